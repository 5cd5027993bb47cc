"""`rillwatch series`: what happened over time."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rillwatch._console import progress_bar, refusing, show_warnings
from rillwatch._figures import (
    AsJson,
    ColumnOption,
    DateOrderOption,
    Energy,
    EnergyOption,
    IncludeUnusable,
    KindOption,
    PolygonOption,
    RainFile,
    TemperatureFile,
    TipOption,
    UnitOption,
    check_table_out,
    load_rain,
    load_temperatures,
    print_json,
    print_rows,
    said,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rillwatch_surface import Campaign, Polygon, Rain, SeriesRow


class Topic(StrEnum):
    CHANGE = "change"
    STORMS = "storms"
    CORRELATION = "correlation"
    VARIOGRAM = "variogram"
    PRECISION = "precision"
    DAYS = "days"
    ROUGHNESS = "roughness"


@dataclass(frozen=True)
class _Question:
    rigs: dict[str, "Campaign"]
    point: tuple[float, float] | None
    polygon: "Polygon | None"
    rain: "Rain | None"
    temperatures: Sequence[tuple[datetime, float]]
    energy: Energy

    def series(self) -> dict[str, Sequence["SeriesRow"]]:
        from rillwatch_surface import change_series

        return {
            name: change_series(
                rig, point=self.point, polygon=self.polygon, rain=self.rain, temperatures=self.temperatures
            )
            for name, rig in self.rigs.items()
        }


def _roughness(rig: "Campaign", polygon: "Polygon | None") -> list[dict[str, object]]:
    from rillwatch_surface import measure_roughness, read_raster

    rows, direction = [], rig.settings.tillage_direction_deg
    with progress_bar() as progress:
        for n, epoch in enumerate(measured := rig.analysed):
            progress(f"roughness on {epoch.time:%Y-%m-%d %H:%M}", n / len(measured))
            dem = read_raster(rig.file(epoch, "dem"))
            try:
                figures = asdict(measure_roughness(dem, tillage_direction_deg=direction, polygon=polygon))
            except ValueError:  # the polygon was hidden that day
                continue
            rows.append(
                {"time": rig.local(epoch.time)} | figures | {"flags": epoch.flags, "usable": epoch.usable}
            )
    return rows


def _storms(rig: "Campaign", rain: "Rain", asked: _Question) -> list[dict[str, object]]:
    from rillwatch_surface import storm_changes

    rows = map(
        asdict, storm_changes(rig, rain, polygon=asked.polygon, from_maps=True, energy=asked.energy.value)
    )
    return [row.pop("storm") | row for row in rows]


def _answer(topic: Topic, asked: _Question) -> tuple[dict[str, Sequence[Any]], Callable[[], "Figure"] | None]:
    """Each rig's rows, and how to draw them if they make a chart."""
    import rillwatch_surface as surface

    rigs, rain, first = asked.rigs, asked.rain, next(iter(asked.rigs))
    if asked.point and topic not in (Topic.CHANGE, Topic.CORRELATION, Topic.VARIOGRAM):
        raise ValueError(f"--of {topic} cannot be given at a --point")
    match topic:
        case Topic.CHANGE:
            rows = asked.series()
            return rows, lambda: surface.draw_series(rows, rigs[first].settings.tillage)
        case Topic.STORMS if rain:
            return {name: _storms(rig, rain, asked) for name, rig in rigs.items()}, None
        case Topic.CORRELATION if rain:
            responses = {name: surface.rain_responses(own, rain) for name, own in asked.series().items()}
            joined = [response for own in responses.values() for response in own]
            responses |= {"all rigs": tuple(joined)} if len(rigs) > 1 else {}
            return {
                name: surface.correlate(own) for name, own in responses.items()
            }, lambda: surface.draw_responses(joined)
        case Topic.VARIOGRAM:
            lags = {name: surface.temporal_variogram(own, rain) for name, own in asked.series().items()}
            return dict(lags), lambda: surface.draw_variogram(lags[first])
        case Topic.PRECISION:
            zones = {"polygon": asked.polygon} if asked.polygon else None
            precisions = {name: surface.precision_series(rig, zones) for name, rig in rigs.items()}
            return dict(precisions), lambda: surface.draw_precision(precisions[first])
        case Topic.DAYS:
            return {name: [surface.usable_days(rig)] for name, rig in rigs.items()}, None
        case Topic.ROUGHNESS:
            return {name: _roughness(rig, asked.polygon) for name, rig in rigs.items()}, None
    raise ValueError(f"--of {topic} needs a gauge's record: give --rain FILE")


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
) -> None:
    """Change, storms, precision, usable days or roughness over time, for one rig or several."""
    import rillwatch_surface as surface

    show_warnings()
    with refusing(ValueError):
        check_table_out(out, rain, temperature, polygon)
        rigs: dict[str, Campaign] = {}
        for folder in results:
            rig = surface.read_campaign(folder, include_unusable=include_unusable)
            rigs[str(folder) if rig.settings.name in rigs else rig.settings.name] = rig
        zone = next(iter(rigs.values())).settings.timezone
        with surface.readings() as read:
            asked = _Question(
                rigs,
                point,
                surface.read_polygon(polygon) if polygon else None,
                load_rain(rain, zone, tip, date_order, column, unit, kind) if rain else None,
                load_temperatures(temperature, zone, date_order),
                energy,
            )
        found, draw = _answer(of, asked)
        rows = [
            {"rig": name} | (row if isinstance(row, dict) else asdict(row))
            for name, own in found.items()
            for row in own
        ]
        checks = {}
        if asked.rain and of in (Topic.CHANGE, Topic.STORMS):
            checks = {name: surface.dry_scatter(rig, asked.rain) for name, rig in rigs.items()}
        checked = {"dry_scatter": checks} if checks else {}
        if chart and draw is None:
            raise ValueError(f"--of {of} has no chart")
        if chart and draw:
            surface.save_figure(draw(), chart)
        if out:
            facts = {"rigs": [surface.provenance(rig) for rig in rigs.values()], "of": of, "rain": rain}
            place = {"point": point, "polygon": asked.polygon, "unit": "metres unless a name says otherwise"}
            surface.export_table(rows, out, facts | place | checked)
    if as_json:
        print_json({of.value: rows} | checked | (said(read) if read else {}))
    else:
        print_rows(rows, "Lengths are metres, and brackets hold 95 % intervals")
        for name, check in checks.items():
            print(f"{name}: {check.verdict}")


def register(app: typer.Typer) -> None:
    app.command()(series)
