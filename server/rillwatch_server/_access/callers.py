"""Whoever is behind a request, and the secrets by which they are known."""

import hashlib
import secrets
from dataclasses import dataclass

from rillwatch_server._errors import RefusedError

ROLES = ("viewer", "technician", "admin")  # each may do all that those before it may
_NAME_CHARACTERS = 100


@dataclass(frozen=True)
class Caller:
    name: str
    role: str
    user_id: int | None = None  # None for a token, which has no account
    login: str | None = None  # the secret in the browser's cookie

    def may(self, role: str) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


def checked_role(role: str) -> str:
    if role not in ROLES:
        raise RefusedError(f"a role is one of {', '.join(ROLES)}")
    return role


def checked_name(name: str) -> str:
    if not 0 < len(name := name.strip()) <= _NAME_CHARACTERS or not name.isprintable():
        raise RefusedError(f"a name has 1 to {_NAME_CHARACTERS} printable characters")
    return name


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def digest(secret: str) -> str:
    """A fast hash will do for 256 random bits. Passwords take Argon2."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
