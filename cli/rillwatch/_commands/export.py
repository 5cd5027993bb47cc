"""`rillwatch export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import refusing, show_warnings
from rillwatch._figures import (
    ColumnOption,
    Daily,
    DateOrderOption,
    IncludeUnusable,
    KindOption,
    Months,
    RainFile,
    ResultFolder,
    Since,
    TemperatureFile,
    TipOption,
    UnitOption,
    Until,
    Without,
    heed_flags,
    load_rain,
    load_temperatures,
    open_campaign,
)


class Layer(StrEnum):
    DEM = "dem"
    PRECISION = "precision"
    ORTHO = "ortho"
    DOD = "dod"
    M3C2 = "m3c2"


def export(
    result: ResultFolder,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Its suffix chooses the format.")],
    epoch: Annotated[
        str | None, typer.Option(metavar="TIME", help="A date or time. Default: the latest usable.")
    ] = None,
    layer: Annotated[Layer, typer.Option(help="Which map a raster holds.")] = Layer.DEM,
    fill_holes: Annotated[
        bool, typer.Option("--fill-holes", help="Interpolate a DEM, for erosion models.")
    ] = False,
    rain: RainFile = None,
    temperature: TemperatureFile = None,
    tip: TipOption = None,
    date_order: DateOrderOption = None,
    column: ColumnOption = None,
    unit: UnitOption = None,
    kind: KindOption = None,
    include_unusable: IncludeUnusable = False,
    since: Since = None,
    until: Until = None,
    months: Months = None,
    daily: Daily = False,
    without: Without = None,
) -> None:
    """Write an epoch as .tif, .asc, .csv or .laz, or all epochs as a .nc cube, a .gif or an .html report."""
    import rillwatch_surface as surface

    show_warnings()
    with refusing(surface.InputError):
        campaign = open_campaign(result, include_unusable, since, until, months, daily, without)
        if out.resolve().is_relative_to(result.resolve() / "epochs"):
            raise surface.InputError(out, "is among the results themselves. Give --out another folder")
        match out.suffix.lower():
            case ".tif" | ".tiff" | ".asc" | ".csv" | ".laz" | ".las":
                heed_flags(chosen := campaign.find(epoch))
                surface.export_epoch(campaign, chosen, out, layer.value, fill_holes=fill_holes)
            case ".nc":
                surface.export_cube(campaign, out)
            case ".gif":
                surface.export_animation(campaign, out)
            case ".html":
                zone = campaign.settings.timezone
                record = load_rain(rain, zone, tip, date_order, column, unit, kind) if rain else None
                surface.export_report(
                    campaign, out, rain=record, temperatures=load_temperatures(temperature, zone, date_order)
                )
            case _:
                raise surface.InputError(out, "must end in .tif, .asc, .csv, .laz, .las, .nc, .gif or .html")


def register(app: typer.Typer) -> None:
    app.command()(export)
