"""Signed-in browsers, and the proof that a form came from one of our pages."""

import hmac
import secrets
from datetime import datetime, timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from rillwatch_server._access.callers import Caller, digest, new_secret
from rillwatch_server._database import Login, User

LIFETIME = timedelta(days=30)  # a technician in a field should seldom have to type a password


def start_login(session: Session, user_id: int, now: datetime) -> str:
    """The secret for the browser's cookie."""
    session.execute(delete(Login).where(Login.expires <= now))
    session.add(Login(sha256=digest(secret := new_secret()), user_id=user_id, expires=now + LIFETIME))
    return secret


def end_login(session: Session, secret: str) -> None:
    session.execute(delete(Login).where(Login.sha256 == digest(secret)))


def login_caller(session: Session, secret: str, now: datetime) -> Caller | None:
    user = session.scalar(select(User).join(Login).where(Login.sha256 == digest(secret), Login.expires > now))
    return Caller(user.name, user.role, user.id, secret) if user else None


def form_key(login: str, salt: str | None = None) -> str:
    """It differs on each page, so that the size of a compressed page tells nothing of it."""
    salt = secrets.token_hex(8) if salt is None else salt
    return f"{salt}.{hmac.new(login.encode(), salt.encode(), 'sha256').hexdigest()[:32]}"


def form_key_fits(login: str, key: str) -> bool:
    return key.isascii() and hmac.compare_digest(key, form_key(login, key.partition(".")[0]))
