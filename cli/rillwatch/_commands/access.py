"""`token` and `user`: access for whoever has a shell on the server."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rillwatch._commands.serve import Data
from rillwatch._console import refusing

if TYPE_CHECKING:
    from rillwatch_server import Backend

Name = Annotated[str, typer.Argument(metavar="NAME")]
Role = Annotated[str, typer.Option(help="viewer, technician or admin.")]


@contextmanager
def _opened(data: Path) -> Iterator["Backend"]:
    from rillwatch_server import RefusedError, open_backend

    with refusing(RefusedError), open_backend(data) as backend:
        yield backend


def add_token(name: Name, data: Data, role: Role = "viewer") -> None:
    """Print a new API token. Only its hash is kept, so it cannot be shown again."""
    import rillwatch_server as server

    with _opened(data) as backend:
        print(server.add_token(backend, name, role=role))


def list_tokens(data: Data) -> None:
    """Print each token's name, role, maker and day of last use."""
    import rillwatch_server as server

    with _opened(data) as backend:
        for token in server.list_tokens(backend):
            used = token.used_at.date() if token.used_at else "-"
            print(token.name, token.role, token.owner or "-", used, sep="\t")


def revoke_token(name: Name, data: Data) -> None:
    """Revoke every token of this name, at once."""
    import rillwatch_server as server

    with _opened(data) as backend:
        server.revoke_token(backend, name)


def add_user(name: Name, data: Data, role: Role = "viewer") -> None:
    """Add a user, and print the one-time link at which they choose a password."""
    import rillwatch_server as server

    with _opened(data) as backend:
        print(server.add_user(backend, name, role=role))


def reset_user(name: Name, data: Data) -> None:
    """Print a one-time link at which the user chooses a new password."""
    import rillwatch_server as server

    with _opened(data) as backend:
        print(server.reset_user(backend, name))


def register(app: typer.Typer) -> None:
    token = typer.Typer(no_args_is_help=True, help="Make, list and revoke API tokens.")
    token.command("add")(add_token)
    token.command("list")(list_tokens)
    token.command("revoke")(revoke_token)
    app.add_typer(token, name="token")
    user = typer.Typer(no_args_is_help=True, help="Add users and reset their passwords.")
    user.command("add")(add_user)
    user.command("reset")(reset_user)
    app.add_typer(user, name="user")
