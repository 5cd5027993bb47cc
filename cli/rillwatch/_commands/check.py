"""`rillwatch check`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rillwatch._console import refusing, show_warnings
from rillwatch._figures import AsJson, print_json

if TYPE_CHECKING:
    from rillwatch_surface.planning import Check


def check(
    site: Annotated[Path, typer.Argument(help="A site folder. It needs only images/CAMERA/.")],
    as_json: AsJson = False,
) -> None:
    """Judge the newest photos' focus, exposure and aim, and the survey. The status is 1 if any is wrong."""
    from rillwatch_surface import InputError
    from rillwatch_surface.planning import check_site

    show_warnings()
    with refusing(InputError):
        found = check_site(site)
    if as_json:
        print_json(found.model_dump(mode="json"))
    else:
        print(*_lines(found), sep="\n")
    raise typer.Exit(1 if found.problems else 0)


def _lines(found: "Check") -> Iterator[str]:
    for one in found.cameras:
        facts = (
            one.photo or "no photo",
            one.exposure and f"brightness {one.exposure.brightness:.2f}",
            one.focus and one.focus.blur_px and f"blur {one.focus.blur_px:.1f} px",
            one.photo and (f"targets {' '.join(one.targets)}" if one.targets else f"{len(one.discs)} discs"),
            one.region_share is not None and f"{one.region_share:.0%} of the region",
        )
        yield f"{one.camera}: " + ", ".join(str(fact) for fact in facts if fact)
    if found.overlap is not None:
        yield f"Two cameras or more see {found.overlap:.0%} of the region."
    if found.survey and found.survey.rms:
        yield f"The survey fits to {1000 * found.survey.rms:.1f} mm."
    for name, figures in (("To expect", found.expected), ("Planned", found.planned)):
        if figures:
            yield (
                f"{name}: sigma {1000 * figures.median_sigma:.1f} mm, level of detection "
                f"{1000 * figures.median_lod:.1f} mm, mean change +/- {1000 * figures.mean_change_95:.2f} mm."
            )
    yield from (f"note: {note}" for note in found.notes)
    yield from (f"{problem.kind}: {problem.advice}" for problem in found.problems)
    if not found.problems:
        yield "No problem was found."


def register(app: typer.Typer) -> None:
    app.command()(check)
