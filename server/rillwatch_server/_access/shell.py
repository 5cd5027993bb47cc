"""Users and tokens, for whoever has a shell on the server."""

from dataclasses import dataclass
from datetime import datetime

from rillwatch_server._access import users
from rillwatch_server._access.links import password_link
from rillwatch_server._access.tokens import tokens_with_owners
from rillwatch_server._backend import Backend
from rillwatch_server._errors import RefusedError


@dataclass(frozen=True, kw_only=True)
class TokenInfo:
    """An API token, without its secret. `owner` is None for one made with `add_token`."""

    name: str
    role: str
    owner: str | None
    used_at: datetime | None


def list_tokens(backend: Backend) -> list[TokenInfo]:
    """Every API token, oldest first."""
    with backend.transaction() as session:
        return [
            TokenInfo(name=token.name, role=token.role, owner=owner, used_at=token.used_at)
            for token, owner in tokens_with_owners(session)
        ]


def revoke_token(backend: Backend, name: str) -> None:
    """Revoke every token of this name, at once."""
    with backend.transaction() as session:
        if not (named := [token for token, _ in tokens_with_owners(session) if token.name == name]):
            raise RefusedError(f"there is no token named {name!r}. `rillwatch token list` shows them.")
        for token in named:
            session.delete(token)


def add_user(backend: Backend, name: str, *, role: str = "viewer") -> str:
    """Add a user, and give the one-time link at which they choose a password."""
    with backend.transaction() as session:
        return password_link(backend, session, users.add_user(session, name, role))


def reset_user(backend: Backend, name: str) -> str:
    """A one-time link at which the user chooses a new password."""
    with backend.transaction() as session:
        if (user := users.find_user(session, name)) is None:
            raise RefusedError(f"there is no user named {name!r}")
        return password_link(backend, session, user)
