"""Adds, finds, changes and removes users."""

import unicodedata

from sqlalchemy import select, text
from sqlalchemy.orm import Session

from rillwatch_server._access.callers import checked_name, checked_role
from rillwatch_server._database import User
from rillwatch_server._errors import RefusedError


def lock_users(session: Session) -> None:
    """One change at a time, so that two cannot both take a name, or both leave the other as last admin."""
    session.execute(text("LOCK TABLE users IN SHARE ROW EXCLUSIVE MODE"))


def folded(name: str) -> str:
    """The same for each letter case of a name, Turkish dotted and dotless i among them."""
    letters = unicodedata.normalize("NFD", unicodedata.normalize("NFD", name.strip()).casefold())
    return letters.replace("\u0131", "i").replace("i\u0307", "i")


def find_user(session: Session, name: str) -> User | None:
    """In any letter case, since phones capitalise what is typed. PostgreSQL's own idea depends on its locale.

    An earlier release let names differ in the case of a letter beyond ASCII. Then the closest spelling wins.
    """
    typed, wanted = unicodedata.normalize("NFC", name.strip()), folded(name)
    alike = [row for row in session.execute(select(User.id, User.name)) if folded(row.name) == wanted]
    best = min(
        alike,
        key=lambda row: (row.name != typed, row.name.encode().lower() != typed.encode().lower(), row.id),
        default=None,
    )
    return session.get(User, best.id) if best else None


def add_user(session: Session, name: str, role: str) -> User:
    user = User(name=unicodedata.normalize("NFC", checked_name(name)), role=checked_role(role))
    lock_users(session)
    if find_user(session, name):
        raise RefusedError(f"there is a user named '{user.name}' already")
    session.add(user)
    session.flush()
    return user


def set_role(session: Session, user: User, role: str) -> None:
    if checked_role(role) != "admin":
        _keep_an_admin(session, user)
    user.role = role


def remove_user(session: Session, user: User) -> None:
    """Their logins, tokens and notices go with them. What they wrote keeps their name."""
    _keep_an_admin(session, user)
    session.delete(user)


def has_admin(session: Session, besides: int | None = None) -> bool:
    """Whether an admin can sign in with a password."""
    able = User.role == "admin", User.password_hash.is_not(None), User.id.is_distinct_from(besides)
    return session.scalar(select(User.id).where(*able).limit(1)) is not None


def _keep_an_admin(session: Session, leaving: User) -> None:
    lock_users(session)
    if leaving.role == "admin" and leaving.password_hash and not has_admin(session, leaving.id):
        raise RefusedError(f"{leaving.name} is the only admin who can sign in. Make another first.")
