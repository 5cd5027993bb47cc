"""`token add`."""

from typing import Annotated

import typer

from rillwatch._commands.serve import Data
from rillwatch._console import refusing


def add_token(name: Annotated[str, typer.Argument(metavar="NAME")], data: Data) -> None:
    """Print a new API token. Only its hash is kept, so it cannot be shown again."""
    import rillwatch_server as server

    with refusing(server.RefusedError), server.open_backend(data) as backend:
        print(server.add_token(backend, name))


def register(app: typer.Typer) -> None:
    token = typer.Typer(no_args_is_help=True, help="Make API tokens.")
    token.command("add")(add_token)
    app.add_typer(token, name="token")
