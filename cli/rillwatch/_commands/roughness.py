"""`rillwatch roughness`."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import refusing, show_warnings
from rillwatch._figures import AsJson, PolygonOption, heed_flags, print_fields, print_json, said


def roughness(
    dem: Annotated[Path, typer.Argument(help="A GeoTIFF or ESRI ASCII grid of heights in metres.")],
    tillage_direction: Annotated[
        float | None,
        typer.Option(
            metavar="DEG", min=-360, max=360, help="Clockwise from north. Default: from the ridges."
        ),
    ] = None,
    polygon: PolygonOption = None,
    as_json: AsJson = False,
) -> None:
    """Roughness indices, inclinations and depression storage of a surface, with lengths in metres."""
    from rillwatch_surface import (
        InputError,
        measure_roughness,
        read_campaign,
        read_polygon,
        read_raster,
        read_result,
        readings,
    )

    show_warnings()
    with refusing(InputError), readings() as read:
        raster, outline = read_raster(dem), read_polygon(polygon) if polygon else None
        try:
            figures = measure_roughness(raster, tillage_direction_deg=tillage_direction, polygon=outline)
        except ValueError as error:
            raise InputError(dem, str(error)) from None
    flagged = {}
    with suppress(InputError):  # the DEM need not be an epoch's
        if (epoch := read_result(dem.parent)).dem == dem.name:
            with suppress(InputError):  # only the summary knows of exclusions
                listed = read_campaign(dem.resolve().parent.parent.parent).epochs
                epoch = next((one for one in listed if one.time == epoch.time), epoch)
            flagged = heed_flags(epoch)
    (print_json if as_json else print_fields)(asdict(figures) | flagged | (said(read) if as_json else {}))


def register(app: typer.Typer) -> None:
    app.command()(roughness)
