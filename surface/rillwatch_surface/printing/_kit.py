"""Writes the PDF together with its control files."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats import write_constraints, write_targets
from rillwatch_surface.printing import _layouts as layouts
from rillwatch_surface.printing._pdf import draw

_FRAME_SIDE, _TRIANGLE_SIDE = 1.0, 0.13
_SINGLES = 12


def _files(layout: layouts.Layout) -> dict[str, bytes]:
    with TemporaryDirectory() as scratch:
        if layout.targets:
            write_targets(Path(scratch, "targets.csv"), layout.targets)
        write_constraints(Path(scratch), layout.constraints)
        files = {path.name: path.read_bytes() for path in Path(scratch).iterdir()}
    return files | ({"site.toml": layout.settings.encode()} if layout.settings else {})


def print_targets(
    kind: Literal["single", "frame", "triangle", "sheet"],
    out: Path,
    *,
    paper: str = "a4",
    first: int = 1,
    count: int | None = None,
    diameter: float | None = None,
    side: float | None = None,
) -> list[Path]:
    """Write KIND.pdf and its control into the folder `out`, or beside `out` if that names a PDF.

    `diameter` is the disc's, and `side` the frame's or triangle's, in metres. Raises `ValueError` for what
    cannot be printed, and `InputError` rather than replace a control file, which may hold measurements.
    """
    if (size := layouts.PAPERS.get(paper.casefold())) is None:
        raise ValueError(f"the paper must be one of {', '.join(layouts.PAPERS)}")
    if (count is not None and kind != "single") or (side is not None and kind not in ("frame", "triangle")):
        raise ValueError("only single targets have a count, and only a frame or triangle has a side")
    if kind == "single":
        layout = layouts.single(size, first, _SINGLES if count is None else count, diameter)
    elif kind == "frame":
        layout = layouts.frame(size, first, _FRAME_SIDE if side is None else side, diameter)
    elif kind == "triangle":
        layout = layouts.triangle(size, first, _TRIANGLE_SIDE if side is None else side, diameter)
    elif kind == "sheet":
        layout = layouts.sheet(size, first, diameter)
    else:
        raise ValueError("the kind must be single, frame, triangle or sheet")
    pdf = Path(out) if Path(out).suffix.casefold() == ".pdf" else Path(out, f"{kind}.pdf")
    control = {pdf.with_name(name): content for name, content in _files(layout).items()}
    try:
        for path, content in control.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(
                    path, "is there already, with other contents. Move it, or choose another folder"
                )
        pdf.parent.mkdir(parents=True, exist_ok=True)
        for path, content in {pdf: draw(layout), **control}.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(error.filename or pdf, f"cannot be written ({error.strerror})") from None
    return [pdf, *control]
