"""`rillwatch archive`."""

from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import progress_bar, refusing, show_warnings
from rillwatch._figures import Daily, IncludeUnusable, Months, Since, Until, Without, open_campaign


def archive(
    results: Annotated[list[Path], typer.Argument(help="Folders that `process` or `pull` wrote.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty one.")],
    title: Annotated[str | None, typer.Option(help="Of the data set.")] = None,
    author: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Once for each.")] = None,
    licence: Annotated[str | None, typer.Option("--licence", "--license", help="Such as CC-BY-4.0.")] = None,
    include_unusable: IncludeUnusable = False,
    since: Since = None,
    until: Until = None,
    months: Months = None,
    daily: Daily = False,
    without: Without = None,
) -> None:
    """Write rigs as a data set to publish: open formats, checksums, units, methods and works to cite."""
    from rillwatch_surface import InputError, exports

    show_warnings()
    with refusing(InputError), progress_bar() as progress:
        campaigns = [
            open_campaign(result, include_unusable, since, until, months, daily, without)
            for result in {result.resolve(): result for result in results}.values()
        ]
        exports.export_archive(
            campaigns, out, title=title, authors=author or (), licence=licence, progress=progress
        )
    print(f"Wrote {out}. Read its README.md before you publish it.")


def register(app: typer.Typer) -> None:
    app.command()(archive)
