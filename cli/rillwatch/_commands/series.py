"""`rillwatch series`: what happened over time."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rillwatch._console import progress_bar, refusing, show_warnings
from rillwatch._figures import (
    AsJson,
    ColumnOption,
    Daily,
    DateOrderOption,
    Energy,
    EnergyOption,
    IncludeUnusable,
    KindOption,
    Months,
    PolygonOption,
    RainFile,
    Since,
    TemperatureFile,
    TipOption,
    UnitOption,
    Until,
    Without,
    ZoneOption,
    check_table_out,
    load_rain,
    load_temperatures,
    open_campaign,
    print_json,
    print_rows,
    said,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rillwatch_surface import Campaign, EpochResult, Polygon, Roughness
    from rillwatch_surface.analysis import Series


class Topic(StrEnum):
    CHANGE = "change"
    TOTALS = "totals"
    STORMS = "storms"
    CORRELATION = "correlation"
    VARIOGRAM = "variogram"
    PRECISION = "precision"
    DAYS = "days"
    ROUGHNESS = "roughness"


_WIDENED = Topic.CHANGE, Topic.TOTALS, Topic.STORMS


def _roughness(place: "Series") -> list[dict[str, object]]:
    from rillwatch_surface.analysis import epoch_roughness, roughness_series

    rig = place.campaign
    with progress_bar() as progress:

        def measure(rig: "Campaign", epoch: "EpochResult", polygon: "Polygon | None") -> "Roughness":
            progress(
                f"roughness on {epoch.time:%Y-%m-%d %H:%M}", rig.analysed.index(epoch) / len(rig.analysed)
            )
            return epoch_roughness(rig, epoch, polygon)

        return [
            {"time": rig.local(epoch.time)} | asdict(figures) | {"flags": epoch.flags, "usable": epoch.usable}
            for epoch, figures in roughness_series(rig, polygon=place.polygon, measure=measure)
        ]


def _rows(topic: Topic, place: "Series", energy: Energy, from_maps: bool, zone: str | None) -> Sequence[Any]:
    from rillwatch_surface import analysis

    rig, polygon = place.campaign, place.polygon
    if place.point and topic not in (Topic.CHANGE, Topic.CORRELATION, Topic.VARIOGRAM):
        raise ValueError(f"--of {topic} cannot be given at a --point")
    if not rig.rain and topic in (Topic.STORMS, Topic.CORRELATION):
        raise ValueError(
            f"--of {topic} needs a gauge's record: give --rain FILE, or put it in the site's weather/"
        )
    answers: dict[Topic, Callable[[], Sequence[Any]]] = {
        Topic.CHANGE: lambda: place.rows,
        Topic.TOTALS: lambda: analysis.total_changes(rig, polygon=polygon),
        Topic.STORMS: lambda: [
            one.as_row() for one in place.storms(energy=energy.value, from_maps=from_maps)
        ],
        Topic.CORRELATION: lambda: place.correlations,
        Topic.VARIOGRAM: lambda: place.variogram,
        Topic.PRECISION: lambda: analysis.precision_series(
            rig, {zone or "polygon": polygon} if polygon else None
        ),
        Topic.DAYS: lambda: [analysis.usable_days(rig)],
        Topic.ROUGHNESS: lambda: _roughness(place),
    }
    return answers[topic]()


def _chart(topic: Topic, places: dict[str, "Series"], found: dict[str, Sequence[Any]]) -> "Figure":
    from rillwatch_surface import exports

    first = next(iter(places))
    match topic:
        case Topic.CHANGE:
            return exports.draw_series(found, places[first].campaign.settings.tillage)
        case Topic.CORRELATION:
            return exports.draw_responses([one for place in places.values() for one in place.responses])
        case Topic.VARIOGRAM:
            return exports.draw_variogram(found[first])
        case Topic.PRECISION:
            return exports.draw_precision(found[first])
    raise ValueError(f"--of {topic} has no chart")


def series(
    results: Annotated[list[Path], typer.Argument(help="Folders that `process` wrote, one for each rig.")],
    of: Annotated[Topic, typer.Option(help="What to list.")] = Topic.CHANGE,
    point: Annotated[
        tuple[float, float] | None, typer.Option(metavar="X Y", help="Follow one place.")
    ] = None,
    polygon: PolygonOption = None,
    rain: RainFile = None,
    temperature: TemperatureFile = None,
    tip: TipOption = None,
    date_order: DateOrderOption = None,
    column: ColumnOption = None,
    unit: UnitOption = None,
    kind: KindOption = None,
    energy: EnergyOption = Energy.RUSLE,
    out: Annotated[Path | None, typer.Option(metavar="FILE.csv", help="Write the table too.")] = None,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw it, as PNG, SVG or PDF.")
    ] = None,
    as_json: AsJson = False,
    include_unusable: IncludeUnusable = False,
    since: Since = None,
    until: Until = None,
    months: Months = None,
    daily: Daily = False,
    without: Without = None,
    zone: ZoneOption = None,
    from_maps: Annotated[
        bool,
        typer.Option("--from-maps", help="Measure each storm's change on its two DEMs, as `budget` does."),
    ] = False,
) -> None:
    """Change, totals, storms, precision, usable days or roughness over time, for one rig or several."""
    import rillwatch_surface as surface
    from rillwatch_surface.analysis import Series, choose_ground

    show_warnings()
    with refusing(ValueError):
        check_table_out(out, rain, temperature, polygon)
        places: dict[str, Series] = {}
        with surface.readings() as read:
            outline = surface.read_polygon(polygon) if polygon else None
            for folder in results:
                rig = open_campaign(folder, include_unusable, since, until, months, daily, without)
                if not places:  # the first rig's zone is that of the files
                    timezone = rig.settings.timezone
                    record = load_rain(rain, timezone, tip, date_order, column, unit, kind) if rain else None
                    temperatures = load_temperatures(temperature, timezone, date_order)
                place = Series(
                    rig.with_weather(record, temperatures),
                    point=point,
                    polygon=choose_ground(rig.site, zone, outline),
                )
                places[str(folder) if rig.settings.name in places else rig.settings.name] = place
        found = {name: _rows(of, place, energy, from_maps, zone) for name, place in places.items()}
        if of == Topic.CORRELATION and len(places) > 1:
            found["all rigs"] = surface.correlate(
                [one for place in places.values() for one in place.responses]
            )
        rows = table = [
            {"rig": name} | (row if isinstance(row, dict) else asdict(row))
            for name, own in found.items()
            for row in own
        ]
        if of == Topic.TOTALS:
            table = [
                {"rig": name} | row for name, own in found.items() for one in own for row in one.as_rows()
            ]
        checks = {
            name: place.dry_scatter for name, place in places.items() if of in _WIDENED and place.dry_scatter
        }
        checked = {"dry_scatter": checks} if checks else {}
        provenances = [
            surface.provenance(place.campaign) | ({"zone": zone} if zone else {}) for place in places.values()
        ]
        if chart:
            surface.save_figure(_chart(of, places, found), chart)
        if out:
            facts = {"rigs": provenances, "of": of, "rain": rain}
            where = {"point": point, "polygon": outline, "unit": "metres unless a name says otherwise"}
            surface.export_table(table, out, facts | where | checked)
    if as_json:
        print_json(
            {of.value: rows} | checked | {"provenance": {"rigs": provenances}} | (said(read) if read else {})
        )
    else:
        print_rows(table, "Lengths are metres and soil loss t/ha, and brackets hold 95 % intervals")
        for name, check in checks.items():
            print(f"{name}: {check.verdict}")


def register(app: typer.Typer) -> None:
    app.command()(series)
