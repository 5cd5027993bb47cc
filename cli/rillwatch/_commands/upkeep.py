"""`backup`, `restore`, `verify`, `thin` and `import`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rillwatch._commands.serve import Data
from rillwatch._console import progress_bar, refusing, show_warnings

if TYPE_CHECKING:
    from rillwatch_server import Backend, Outcome

Existing = Annotated[Path, typer.Option("--data", metavar="DIR", help="The server's folder.")]
Backup = Annotated[Path, typer.Argument(metavar="BACKUP", help="The backup's folder.")]
_LONGEST_DAYS = 100 * 366


@contextmanager
def opened(data: Path) -> Iterator["Backend"]:
    """A slip in the path must not make a new, empty server and report that all is well with it."""
    from rillwatch_server import RefusedError, is_server_folder, open_backend

    with refusing(RefusedError, PermissionError):
        if not is_server_folder(data):
            raise RefusedError(f"{data}: no server has run in this folder")
        with open_backend(data) as backend:
            yield backend


def conclude(outcome: "Outcome", summary: str) -> None:
    for problem in outcome.problems:
        print(f"error: {problem}", file=sys.stderr)
    print(summary)
    raise typer.Exit(1 if outcome.problems else 0)


def backup(backup: Backup, data: Existing) -> None:
    """Copy the database, the files and the key to a folder, while the server runs. Run again, it updates."""
    from rillwatch_server import back_up

    with opened(data) as backend, progress_bar() as progress:
        outcome = back_up(backend, backup, progress)
    conclude(outcome, f"{backup} holds the database and {outcome.files} files.")


def restore(backup: Backup, data: Data) -> None:
    """Fill a new server from a backup."""
    import rillwatch_server as server

    with refusing(server.RefusedError), progress_bar() as progress:
        outcome = server.restore(backup, data, progress)
    conclude(outcome, f"Restored the database and {outcome.files} files.")


def verify(
    data: Annotated[Path | None, typer.Option(metavar="DIR", help="Check this server's files.")] = None,
    backup: Annotated[Path | None, typer.Option(metavar="DIR", help="Check this backup.")] = None,
    repair_from: Annotated[
        Path | None, typer.Option(metavar="BACKUP", help="Replace the server's unsound files from a backup.")
    ] = None,
) -> None:
    """Check the hash of every photo and result."""
    import rillwatch_server as server

    with refusing(server.RefusedError), progress_bar() as progress:
        if data and not backup:
            with opened(data) as backend:
                outcome = server.verify(backend, repair_from, progress)
        elif backup and not (data or repair_from):
            outcome = server.verify_backup(backup, progress)
        else:
            raise server.RefusedError("give either --data, with or without --repair-from, or --backup")
    conclude(outcome, f"{outcome.files} files are sound and {len(outcome.problems)} are not.")


def thin(
    data: Existing,
    older_than: Annotated[
        int, typer.Option(metavar="DAYS", min=1, max=_LONGEST_DAYS, help="Spare newer epochs.")
    ],
    photos: Annotated[
        bool, typer.Option("--photos", help="Delete the epochs and their photos for good.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count.")] = False,
) -> None:
    """Drop the maps of epochs in the middle of old storms. Their figures and photos stay."""
    import rillwatch_server as server

    with opened(data) as backend:
        outcome = server.thin(backend, timedelta(days=older_than), photos=photos, dry_run=dry_run)
    conclude(
        outcome,
        f"{'Would drop' if dry_run else 'Dropped'} {outcome.files} files of {outcome.records} epochs.",
    )


def import_site(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="A site folder with images/CAMERA/.")],
    rig: Annotated[str, typer.Option(metavar="NAME", help="The rig that took the photos.")],
    data: Existing,
) -> None:
    """Load a site's photos into a rig, to be measured behind live work. Run again, it carries on."""
    import rillwatch_server as server

    show_warnings()
    with opened(data) as backend, progress_bar() as progress:
        outcome = server.import_site(backend, rig, site, progress)
    conclude(outcome, f"{rig} has the folder's {outcome.files} photos, in {outcome.records} epochs.")


def register(app: typer.Typer) -> None:
    for command in (backup, restore, verify, thin):
        app.command()(command)
    app.command("import")(import_site)
