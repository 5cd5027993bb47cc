"""Sets and checks passwords, and limits the tries at them."""

import unicodedata
from datetime import datetime, timedelta
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import VerificationError
from sqlalchemy import delete, select, text
from sqlalchemy.orm import Session

from rillwatch_server._access.callers import digest, new_secret
from rillwatch_server._access.users import find_user, folded
from rillwatch_server._backend import Backend
from rillwatch_server._database import Attempt, Link, Login, User
from rillwatch_server._errors import RefusedError

LEAST_CHARACTERS, MOST_CHARACTERS = 10, 200
WINDOW = timedelta(minutes=15)
# The first is low. The others are higher, so that one stranger locks out neither a user nor an office.
_TRIES_AT_A_NAME_FROM_AN_ADDRESS, _TRIES_FROM_AN_ADDRESS, _TRIES_AT_A_NAME = 5, 25, 50
_HASHER = PasswordHasher()  # Argon2id


class TooManyAttemptsError(RefusedError):
    """The password was not looked at."""


def set_password(session: Session, user: User, password: str) -> None:
    """This signs the user out everywhere, and voids their links."""
    if not LEAST_CHARACTERS <= len(password) <= MOST_CHARACTERS:
        raise RefusedError(f"a password has {LEAST_CHARACTERS} to {MOST_CHARACTERS} characters")
    user.password_hash = _HASHER.hash(_as_bytes(password))
    session.execute(delete(Login).where(Login.user_id == user.id))
    session.execute(delete(Link).where(Link.user_id == user.id))
    session.execute(delete(Attempt).where(Attempt.name_digest == _name_digest(user.name)))


def check_password(backend: Backend, name: str, password: str, address: str) -> User | None:
    """The user, if this is their password. An unknown name takes as long as a wrong password."""
    with backend.transaction() as session:  # counted first, so that tries sent at once all count
        _count_attempt(session, _name_digest(name), address, backend.now())
        user = find_user(session, name)
    try:
        _HASHER.verify(user.password_hash if user and user.password_hash else _decoy(), _as_bytes(password))
    except VerificationError:
        return None
    with backend.transaction() as session:
        own = Attempt.name_digest == _name_digest(name), Attempt.address == address
        session.execute(delete(Attempt).where(*own))
    return user


def _count_attempt(session: Session, name_digest: str, address: str, now: datetime) -> None:
    session.execute(text("LOCK TABLE attempts IN EXCLUSIVE MODE"))
    session.execute(delete(Attempt).where(Attempt.time <= now - WINDOW))
    same_name, same_address = Attempt.name_digest == name_digest, Attempt.address == address
    recent = session.execute(select(same_name, same_address).where(same_name | same_address)).all()
    if (
        sum(map(all, recent)) >= _TRIES_AT_A_NAME_FROM_AN_ADDRESS
        or sum(at_name for at_name, _ in recent) >= _TRIES_AT_A_NAME
        or sum(from_address for _, from_address in recent) >= _TRIES_FROM_AN_ADDRESS
    ):
        raise TooManyAttemptsError(f"too many attempts. Try again in {WINDOW.seconds // 60} minutes.")
    session.add(Attempt(time=now, name_digest=name_digest, address=address))


def _name_digest(name: str) -> str:
    """The same for every spelling that could find the same user."""
    letters = unicodedata.normalize("NFKD", folded(name))
    return digest("".join(letter for letter in letters if not unicodedata.combining(letter)))


def _as_bytes(password: str) -> bytes:
    """Keyboards differ in how they compose the same letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


@cache
def _decoy() -> str:
    return _HASHER.hash(new_secret())
