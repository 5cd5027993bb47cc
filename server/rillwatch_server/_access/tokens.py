"""API tokens. Only their hashes are stored."""

import hashlib
import secrets

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import Token
from rillwatch_server._errors import RefusedError


def add_token(backend: Backend, name: str) -> str:
    """A new token, which cannot be shown again."""
    if not 0 < len(name.strip()) <= 100 or not name.isprintable():
        raise RefusedError("a token's name has 1 to 100 printable characters")
    token = f"rw_{secrets.token_urlsafe(32)}"
    with backend.transaction() as session:
        session.add(Token(name=name, sha256=_digest(token), created_at=backend.now()))
    return token


def sign_in_link(backend: Backend, name: str) -> str:
    """An address that opens the pages, signed in as `name`."""
    return f"{backend.addresses().url}/sign-in?token={add_token(backend, name)}"


def is_token(session: Session, token: str) -> bool:
    return session.scalar(select(Token.id).where(Token.sha256 == _digest(token))) is not None


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
