"""`rillwatch group`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import refusing, show_warnings


def group(site: Annotated[Path, typer.Argument(help="A site folder with images/CAMERA/.")]) -> None:
    """Sort a site's photos into epochs, and print them as JSON."""
    from rillwatch_surface import InputError, group_photos

    show_warnings()
    with refusing(InputError):
        grouping = group_photos(site)
    epochs = [
        {"time": epoch.time.isoformat(), "images": [photo.name for photo in epoch.photos]}
        for epoch in grouping.epochs
    ]
    print(
        json.dumps({"epochs": epochs, "unassigned": [photo.name for photo in grouping.unassigned]}, indent=1)
    )


def register(app: typer.Typer) -> None:
    app.command()(group)
