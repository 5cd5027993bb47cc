"""API tokens."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from rillwatch_server._access.callers import ROLES, Caller, checked_name, checked_role, digest, new_secret
from rillwatch_server._access.users import find_user
from rillwatch_server._backend import Backend
from rillwatch_server._database import Token, User

_USE_NOTED_EVERY = timedelta(hours=1)  # so that reading costs no write


def add_token(backend: Backend, name: str, *, role: str = "viewer") -> str:
    """A new token, which cannot be shown again. `role` is "viewer", "technician" or "admin"."""
    with backend.transaction() as session:
        return make_token(session, name, role, None, backend.now())


def make_token(session: Session, name: str, role: str, user_id: int | None, now: datetime) -> str:
    token, name, role = f"rw_{new_secret()}", checked_name(name), checked_role(role)
    session.add(Token(name=name, sha256=digest(token), role=role, user_id=user_id, created_at=now))
    return token


def tokens_with_owners(session: Session) -> Sequence[tuple[Token, str | None]]:
    return [*session.execute(select(Token, User.name).outerjoin(User).order_by(Token.id))]


def token_caller(session: Session, secret: str, now: datetime) -> Caller | None:
    query = select(Token, User).outerjoin(User).where(Token.sha256 == digest(secret))
    if (found := session.execute(query).first()) is None:
        return None
    token, owner = found
    if token.used_at is None or now - token.used_at > _USE_NOTED_EVERY:
        session.execute(update(Token).where(Token.id == token.id).values(used_at=now))
    role = min(token.role, owner.role if owner else token.role, key=ROLES.index)
    return Caller(_signature(session, token, owner), role)


def _signature(session: Session, token: Token, owner: User | None) -> str:
    """Anyone may give a token any name, so what it does must not pass for a person's doing."""
    if owner:
        return f"{token.name} (token of {owner.name})"
    return f"{token.name} (token)" if find_user(session, token.name) else token.name
