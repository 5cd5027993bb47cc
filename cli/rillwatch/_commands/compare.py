"""`rillwatch compare`."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from rillwatch._console import refusing, show_warnings
from rillwatch._figures import AsJson, check_table_out, print_fields, print_json, said


class Method(StrEnum):
    M3C2 = "m3c2"
    C2C = "c2c"
    DOD = "dod"


class Normals(StrEnum):
    FITTED = "fitted"
    VERTICAL = "vertical"


def compare(
    a: Annotated[Path, typer.Argument(help="The first surface: LAS, LAZ, E57, PLY, XYZ text or GeoTIFF.")],
    b: Annotated[Path, typer.Argument(help="The second. Distances are positive where it lies above.")],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="Its map and provenance go beside it.")],
    core_points: Annotated[Path | None, typer.Option(help="Where to measure. Default: A's points.")] = None,
    method: Annotated[Method, typer.Option(help="M3C2, cloud to cloud, or DEM of difference.")] = Method.M3C2,
    normals: Annotated[Normals, typer.Option(help="The direction of M3C2's cylinders.")] = Normals.FITTED,
    normal_radius: Annotated[
        float | None, typer.Option(help="Of the fitted planes. Default: 5 radii.")
    ] = None,
    radius: Annotated[float | None, typer.Option(help="Of the cylinders. Default: 3 point spacings.")] = None,
    max_distance: Annotated[
        float | None, typer.Option(help="Half a cylinder's length. Default: 10 radii.")
    ] = None,
    cell: Annotated[float | None, typer.Option(help="Of the DEM of difference.")] = None,
    precisions: Annotated[bool, typer.Option(help="Use the files' precisions, as M3C2-PM does.")] = True,
    registration_error: Annotated[float | None, typer.Option(help="Widens the level of detection.")] = None,
    icp: Annotated[bool, typer.Option("--icp", help="Align B to A first.")] = False,
    stable: Annotated[
        list[str] | None, typer.Option(help="A polygon of unchanged ground to align on.")
    ] = None,
    to_metres: Annotated[
        bool, typer.Option("--to-metres", help="Convert the units that the files state.")
    ] = False,
    draw: Annotated[bool, typer.Option("--map/--no-map", help="Draw FILE.csv.png.")] = True,
    as_json: AsJson = False,
) -> None:
    """Measure the distances between two clouds or DEMs, and report bias, MAE, RMSE and SDE."""
    import rillwatch_surface as surface

    show_warnings()
    sources = {"a": a, "b": b} | ({"core_points": core_points} if core_points else {})
    choices: dict[str, Any] = {"method": method.value, "normals": normals.value}
    with refusing(surface.InputError), surface.readings() as read:
        check_table_out(out, *sources.values(), *(stable or ()))
        options = surface.CompareOptions(
            normal_radius=normal_radius,
            radius=radius,
            max_distance=max_distance,
            cell=cell,
            use_precisions=precisions,
            registration_error=registration_error,
            icp=icp,
            stable=[surface.read_polygon(polygon) for polygon in stable or ()],
            to_metres=to_metres,
            **choices,
        )
        first, second, *cores = map(surface.read_cloud, sources.values())
        try:
            comparison = surface.compare_clouds(
                first, second, options, core_points=cores[0].points if cores else None
            )
        except ValueError as error:
            raise surface.InputError(f"{a} and {b}", str(error)) from None
        surface.export_comparison(comparison, out, sources)
        if draw:
            surface.draw_comparison(comparison, Path(f"{out}.png"))
    figures = asdict(comparison.agreement) | {"unit": comparison.unit}
    (print_json if as_json else print_fields)(figures | (said(read) if as_json else {}))


def register(app: typer.Typer) -> None:
    app.command()(compare)
