"""`rillwatch rig`: a server's rigs from and to site folders, and their older results."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rillwatch._commands.serve import Data
from rillwatch._commands.upkeep import Existing, conclude, opened
from rillwatch._console import refusing, show_warnings

Name = Annotated[str, typer.Argument(metavar="NAME")]


def add_rig(
    name: Name,
    data: Data,
    site: Annotated[Path, typer.Option(metavar="SITE", help="The folder with its survey and lenses.")],
    config: Annotated[Path, typer.Option(metavar="FILE", help="Where to write its station's settings.")],
) -> None:
    """Register a rig, or give it a new version of its site, and write its station's settings."""
    import rillwatch_server as server

    show_warnings()
    show_warnings("rillwatch_server")
    with refusing(server.RefusedError), server.open_backend(data) as backend:
        server.add_rig(backend, name, site, config)
        print(f"Wrote {config}. The station will call {backend.addresses().broker_url}.", file=sys.stderr)


def export_rig(
    name: Name,
    data: Existing,
    site: Annotated[Path, typer.Option(metavar="SITE", help="A new folder.")],
    photos: Annotated[bool, typer.Option(help="Copy its photos too.")] = True,
) -> None:
    """Write a rig as a site folder, with its history and weather."""
    import rillwatch_server as server

    with opened(data) as backend:
        outcome = server.export_rig(backend, name, site, photos=photos)
    conclude(outcome, f"Wrote {site}, with {outcome.files} photos.")


def remeasure(
    data: Existing,
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Default: every rig.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count them.")] = False,
) -> None:
    """Queue the results that another version of the engine made."""
    import rillwatch_server as server

    with opened(data) as backend:
        counts = server.measure_older(backend, name, dry_run=dry_run)
    for rig, count in counts.items():
        print(f"{rig}: {count}")
    print(f"{'Would queue' if dry_run else 'Queued'} {sum(counts.values())} older results.")


def register(app: typer.Typer) -> None:
    rig = typer.Typer(
        no_args_is_help=True, help="Register a server's rigs, write them out, or measure again."
    )
    rig.command("add")(add_rig)
    rig.command("export")(export_rig)
    rig.command()(remeasure)
    app.add_typer(rig, name="rig")
