"""People, and the secrets that stand for them. Of each secret only a hash is kept."""

from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from rillwatch_server._database.base import Base, Key


class User(Base):
    __tablename__ = "users"

    id: Mapped[Key]
    name: Mapped[str] = mapped_column(unique=True)
    role: Mapped[str] = mapped_column(default="viewer")
    password_hash: Mapped[str | None]  # None until they have followed their link


class Token(Base):
    """A program's key to the API. One that a user made never outranks or outlives that user."""

    __tablename__ = "tokens"

    id: Mapped[Key]
    name: Mapped[str]
    sha256: Mapped[str] = mapped_column(unique=True)
    role: Mapped[str]
    user_id: Mapped[int | None] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"))
    created_at: Mapped[datetime]
    used_at: Mapped[datetime | None]


class Login(Base):
    """A signed-in browser."""

    __tablename__ = "logins"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"))
    expires: Mapped[datetime]


class Link(Base):
    """An address that sets a "password" or does a "sign in". Without a user it makes the first admin."""

    __tablename__ = "links"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    purpose: Mapped[str]
    user_id: Mapped[int | None] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"))
    expires: Mapped[datetime]


class Attempt(Base):
    """A recent try at a password that has not proved right."""

    __tablename__ = "attempts"

    id: Mapped[Key]
    time: Mapped[datetime]
    name_digest: Mapped[str]  # people type their password into the wrong field
    address: Mapped[str]
