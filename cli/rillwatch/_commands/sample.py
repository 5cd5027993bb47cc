"""`rillwatch sample`."""

from pathlib import Path
from typing import Annotated

import typer

from rillwatch._console import refusing


def sample(site: Annotated[Path, typer.Argument(help="A new folder, or an empty one.")]) -> None:
    """Write a site folder of rendered photos to try the other commands on."""
    from rillwatch._demo.sample import write_sample
    from rillwatch_surface import InputError

    with refusing(InputError, OSError):
        loss = write_sample(site)
    print(f"Wrote three mornings' photos to {site}. The simulated storm took {loss:.1f} t/ha.")


def register(app: typer.Typer) -> None:
    app.command()(sample)
