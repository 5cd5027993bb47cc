"""`rillwatch targets`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import refusing


class Kind(StrEnum):
    SINGLE = "single"
    FRAME = "frame"
    TRIANGLE = "triangle"
    SHEET = "sheet"


def targets(
    kind: Annotated[
        Kind, typer.Argument(help="Loose targets, a set for a frame, a triangle, or a calibration sheet.")
    ],
    out: Annotated[Path, typer.Option(help="A folder, or the PDF. The control files go beside it.")],
    paper: Annotated[str, typer.Option(help="a4, a3, a2, a1, a0 or letter.")] = "a4",
    first: Annotated[int, typer.Option(help="The first target's number, from 1 to 161.")] = 1,
    count: Annotated[int | None, typer.Option(help="How many loose targets. Default: 12.")] = None,
    diameter: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Of the central disc. It should span 12 pixels in the photos."),
    ] = None,
    side: Annotated[
        float | None, typer.Option(metavar="METRES", help="Of the frame (default 1) or triangle (0.13).")
    ] = None,
) -> None:
    """Print ring-coded targets to scale as a PDF, with their control files."""
    from rillwatch_surface import print_targets

    with refusing(ValueError):
        written = print_targets(
            kind.value, out, paper=paper, first=first, count=count, diameter=diameter, side=side
        )
    print(*written, sep="\n")


def register(app: typer.Typer) -> None:
    app.command()(targets)
