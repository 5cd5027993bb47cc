"""`rillwatch pull`."""

from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import progress_bar, refusing, show_warnings
from rillwatch._figures import AsJson, print_json
from rillwatch._remote import pull_rig


def pull(
    url: Annotated[str, typer.Argument(help="The server's address, such as https://example.org.")],
    out: Annotated[Path, typer.Option(metavar="RESULT", help="A new folder, or one that `pull` wrote.")],
    rig: Annotated[str | None, typer.Argument(help="Its name, unless URL is the rig's own page.")] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority of the server's own certificate.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Bring a server's rig into a result folder, or up to date. The token is in RILLWATCH_TOKEN."""
    from rillwatch_surface import InputError

    show_warnings("rillwatch")
    with refusing(InputError), progress_bar() as progress:
        done = pull_rig(url, rig, out, ca_file=ca_file, progress=progress)
    if done.stale or done.pending:
        busy = f"the server is measuring {done.pending} new epochs, and {done.stale} again"
        typer.echo(f"warning: {busy}. Pull once more when that is done", err=True)
    if as_json:
        print_json(done)
    else:
        print(
            f"{done.rig}: {done.epochs} epochs, of which {done.fetched} new or changed; "
            f"{done.removed} removed. Fetched {done.files} files, {done.size_bytes / 1e6:.1f} MB."
        )


def register(app: typer.Typer) -> None:
    app.command()(pull)
