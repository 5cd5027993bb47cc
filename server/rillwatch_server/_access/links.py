"""Addresses that let someone in who has no password yet."""

from datetime import datetime, timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from rillwatch_server._access.callers import digest, new_secret
from rillwatch_server._access.passwords import set_password
from rillwatch_server._access.users import add_user, find_user, has_admin, lock_users
from rillwatch_server._backend import Backend
from rillwatch_server._database import Link, User
from rillwatch_server._errors import RefusedError

_PATHS = {"password": "/welcome", "sign in": "/sign-in"}
_LIFETIMES = {"password": timedelta(days=7), "sign in": timedelta(days=1)}


def first_admin_link(backend: Backend) -> str | None:
    """A one-time address that makes an admin, while there is none. It voids the one before."""
    with backend.transaction() as session:
        return None if has_admin(session) else _new_link(backend, session, "password", None)


def password_link(backend: Backend, session: Session, user: User) -> str:
    """A one-time address at which the user chooses a password."""
    return _new_link(backend, session, "password", user.id)


def sign_in_link(backend: Backend, name: str) -> str:
    """An address that, for a day, opens the pages signed in as `name`. A new name becomes an admin."""
    with backend.transaction() as session:
        user = find_user(session, name) or add_user(session, name, "admin")
        return _new_link(backend, session, "sign in", user.id)


def find_link(session: Session, purpose: str, secret: str, now: datetime) -> Link:
    valid = Link.sha256 == digest(secret), Link.purpose == purpose, Link.expires > now
    link = session.scalar(select(Link).where(*valid))
    if link is None or (link.user_id is None and has_admin(session)):
        raise RefusedError("this link has been used or has expired. An admin can make a new one.")
    return link


def use_password_link(session: Session, secret: str, name: str, password: str, now: datetime) -> User:
    """`name` counts only for the first admin."""
    find_link(session, "password", secret, now)  # a stranger must not get as far as the lock
    lock_users(session)
    link = find_link(session, "password", secret, now)
    if link.user_id is None:
        user = find_user(session, name) or add_user(session, name, "admin")
        user.role = "admin"
        session.delete(link)
    else:
        user = session.get_one(User, link.user_id)
    set_password(session, user, password)
    return user


def _new_link(backend: Backend, session: Session, purpose: str, user_id: int | None) -> str:
    session.execute(delete(Link).where(Link.user_id.is_not_distinct_from(user_id), Link.purpose == purpose))
    secret, expires = new_secret(), backend.now() + _LIFETIMES[purpose]
    session.add(Link(sha256=digest(secret), purpose=purpose, user_id=user_id, expires=expires))
    return f"{backend.addresses().url}{_PATHS[purpose]}?key={secret}"
