"""`rillwatch process`."""

from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import progress_bar, refusing, show_warnings
from rillwatch._figures import flags_note


def process(
    site: Annotated[Path, typer.Argument(help="The site folder. It is only read.")],
    out: Annotated[Path, typer.Option(help="Where the results go. A second run does only what is new.")],
) -> None:
    """Measure every epoch of a site folder, and its change since the reference epoch."""
    from rillwatch_surface import InputError, process_site, write_report

    show_warnings()
    with refusing(InputError), progress_bar() as progress:
        results = process_site(site, out, progress=progress)
        progress("writing the report", 1.0)
        write_report(out)
    for result in results:
        line = f"{result.time:%Y-%m-%d %H:%M}  {result.status}"
        figure = "reference" if result.is_reference else ""
        if result.mean_change is not None and result.mean_change_95 is not None:
            figure = f"mean change {1e3 * result.mean_change:+.2f} +/- {1e3 * result.mean_change_95:.2f} mm"
        note = flags_note(result.flags, result.usable or result.status != "ok")
        parts = (figure, note) if result.usable else (note, figure and f"(apparent {figure})")
        print("  ".join(filter(None, (line, *parts))))


def register(app: typer.Typer) -> None:
    app.command()(process)
