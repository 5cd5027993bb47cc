"""`rillwatch feed` and `rillwatch score`: one storm as a test for an event model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rillwatch._console import refusing, show_warnings
from rillwatch._figures import (
    AsJson,
    ColumnOption,
    DateOrderOption,
    IncludeUnusable,
    KindOption,
    PolygonOption,
    RainFile,
    ResultFolder,
    TipOption,
    UnitOption,
    Without,
    ZoneOption,
    load_rain,
    open_campaign,
    print_fields,
    print_json,
    print_rows,
)

if TYPE_CHECKING:
    from rillwatch_surface.analysis import Campaign, ModelCase


class Format(StrEnum):
    TIF = "tif"
    ASC = "asc"


class Holds(StrEnum):
    CHANGE = "change"
    LOSS = "loss"
    DEM = "dem"


class Unit(StrEnum):
    M = "m"
    CM = "cm"
    MM = "mm"


StormOption = Annotated[
    str | None,
    typer.Option("--storm", metavar="TIME", help="Its date or time. Default: that with most rain."),
]
Earlier = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Default: the epoch before it.")]
Later = Annotated[str | None, typer.Option("--to", metavar="TIME", help="Default: the epoch after it.")]
_FLAGS = {"--earlier": "--from", "--later": "--to"}


@contextmanager
def _refusing() -> Iterator[None]:
    from rillwatch_surface import InputError

    show_warnings()
    with refusing(InputError):
        try:
            yield
        except InputError as error:
            raise error.worded(lambda part: _FLAGS.get(str(part), str(part))) from None


def _case(
    campaign: "Campaign",
    storm: str | None,
    ends: tuple[str | None, ...],
    polygon: str | None,
    zone: str | None,
) -> "ModelCase":
    from rillwatch_surface import analysis, formats

    earlier, later = (campaign.find(text) if text else None for text in ends)
    outline = analysis.choose_ground(campaign.site, zone, formats.read_polygon(polygon) if polygon else None)
    case = analysis.model_case(campaign, storm, earlier=earlier, later=later, polygon=outline)
    for warning in case.warnings:
        typer.echo(f"warning: {warning}", err=True)
    return case


def feed(
    result: ResultFolder,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty one.")],
    storm: StormOption = None,
    earlier: Earlier = None,
    later: Later = None,
    cell: Annotated[float | None, typer.Option(help="Metres. Default: the site's.")] = None,
    step: Annotated[float, typer.Option(help="Seconds in each row of the hyetograph.")] = 60.0,
    least_area: Annotated[float | None, typer.Option(help="m² that drain into a flow path's start.")] = None,
    format: Annotated[Format, typer.Option(help="GeoTIFF or ESRI ASCII grids.")] = Format.TIF,
    polygon: PolygonOption = None,
    zone: ZoneOption = None,
    rain: RainFile = None,
    tip: TipOption = None,
    date_order: DateOrderOption = None,
    column: ColumnOption = None,
    unit: UnitOption = None,
    kind: KindOption = None,
    include_unusable: IncludeUnusable = False,
    without: Without = None,
    as_json: AsJson = False,
) -> None:
    """Write one storm for a model: the DEM before it, its rain, flow paths, and the observed change."""
    from rillwatch_surface.exports import export_model_input

    with _refusing():
        campaign = open_campaign(result, include_unusable, None, None, None, False, without)
        if rain:
            timezone = campaign.settings.timezone
            campaign = campaign.with_weather(load_rain(rain, timezone, tip, date_order, column, unit, kind))
        case = _case(campaign, storm, (earlier, later), polygon, zone)
        record = export_model_input(
            case, out, cell=cell, step_s=step, least_area_m2=least_area, format=format.value
        )
    if as_json:
        print_json(record)
    else:
        shown = {name: record[name] for name in ("rain_mm", "area_m2", "rills")}
        size = f"{record['grid']['width']} × {record['grid']['height']} of {record['grid']['cell']:g} m"
        print_fields(_ends(case) | shown | {"cells": size, "files": list(record["files"])})


def _ends(case: "ModelCase") -> dict[str, object]:
    pair = case.pair
    return {"from": pair.campaign.local(pair.earlier.time), "to": pair.campaign.local(pair.later.time)}


def score(
    result: ResultFolder,
    output: Annotated[Path, typer.Argument(help="The model's map, as a GeoTIFF or ESRI ASCII grid.")],
    storm: StormOption = None,
    earlier: Earlier = None,
    later: Later = None,
    holds: Annotated[
        Holds, typer.Option(help="The change (a loss is negative), the depth of loss, or the DEM after.")
    ] = Holds.CHANGE,
    unit: Annotated[Unit | None, typer.Option(help="Of its values, if it states none. Default: m.")] = None,
    polygon: PolygonOption = None,
    zone: ZoneOption = None,
    include_unusable: IncludeUnusable = False,
    without: Without = None,
    as_json: AsJson = False,
) -> None:
    """Score a model's map of one storm against the observed change, above the level of detection."""
    from rillwatch_surface.analysis import read_model_output, score_model

    with _refusing():
        campaign = open_campaign(result, include_unusable, None, None, None, False, without)
        case = _case(campaign, storm, (earlier, later), polygon, zone)
        found = asdict(
            score_model(case, read_model_output(output, unit.value if unit else None), holds=holds.value)
        )
    if as_json:
        print_json({"score": found, "warnings": case.warnings, "provenance": case.pair.provenance})
    else:
        print_rows([{"change": name, **found.pop(name)} for name in ("erosion", "deposition")])
        print_fields(_ends(case) | found | {"unit": "metres unless a name says otherwise"})


def register(app: typer.Typer) -> None:
    app.command()(feed)
    app.command()(score)
