"""`rillwatch calibrate`."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rillwatch._console import progress_bar, refusing, show_warnings
from rillwatch._figures import AsJson, print_json

if TYPE_CHECKING:
    from rillwatch_surface import Calibration

_NOT_IN_OPENCV = {"b2", "k4"}
_SHADES = ((20, "#"), (5, "+"), (1, "."), (0, " "))  # by the number of measurements in a part of the frame


class LensForm(StrEnum):
    METASHAPE = "metashape"
    OPENCV = "opencv"


def _print_report(found: "Calibration") -> None:
    lens, terms = found.lens, list(found.sigmas)
    print(
        f"{len(found.photos)} photos of {found.field}, {lens.width} x {lens.height} px: "
        f"{found.points} points, {found.measurements} measurements, residual {found.residual_px:.3f} px\n"
    )
    print(f"{'':4}{'value':>13}{'sigma':>10}   correlations")
    print(" " * 28 + "".join(f"{term:>6}" for term in terms[:-1]))
    for row, term in enumerate(terms):
        correlations = "".join(f"{found.correlations[term][other]:z6.2f}" for other in terms[:row])
        print(f"{term:4}{getattr(lens, term):13.6g}{found.sigmas[term]:10.2g} {correlations}".rstrip())
    print("\ncx and cy count from the centre of the top-left pixel, and p1 and p2 are in OpenCV's order.")
    print(f"\nThe field covered {found.coverage:.0%} of the frame (. 1 or more measurements, + 5, # 20):")
    for counts in found.cells:
        shades = (next(shade for least, shade in _SHADES if count >= least) for count in counts)
        print(f"  |{''.join(2 * shade for shade in shades)}|")


def calibrate(
    photos: Annotated[
        Path, typer.Argument(help="A folder of photos, or a video, of coded targets, dots or a chessboard.")
    ],
    out: Annotated[Path, typer.Option(metavar="CAM.xml", help="The lens file to write.")],
    form: Annotated[LensForm, typer.Option("--format", help="The file's form.")] = LensForm.METASHAPE,
    targets: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Rough coordinates of coded targets, to start from.")
    ] = None,
    terms: Annotated[
        str, typer.Option(help="What to fit. Metashape's form also holds b2 and k4.")
    ] = "f,cx,cy,b1,k1,k2,k3,p1,p2",
    as_json: AsJson = False,
) -> None:
    """Find a lens from photos of a target field, with each term's standard deviation."""
    from rillwatch_surface import InputError, calibrate_lens, write_lens

    show_warnings()
    wanted = terms.casefold().replace(",", " ").split()
    with refusing(ValueError):
        if form == LensForm.OPENCV and _NOT_IN_OPENCV & set(wanted):
            raise InputError("--terms", "OpenCV's form cannot hold b2 and k4. Use Metashape's")
        if out.suffix.casefold() != ".xml":  # so that a slip cannot replace a photo
            raise InputError(out, "a lens file's name must end in .xml")
        with progress_bar() as progress:
            found = calibrate_lens(photos, targets=targets, terms=wanted, progress=progress)
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            write_lens(out, found.lens, "opencv" if form == LensForm.OPENCV else "metashape")
        except OSError as error:
            raise InputError(out, f"cannot be written ({error.strerror})") from None
    if as_json:
        print_json(asdict(found))
    else:
        _print_report(found)
    for warning in found.warnings:
        typer.echo(f"warning: {warning}", err=True)


def register(app: typer.Typer) -> None:
    app.command()(calibrate)
