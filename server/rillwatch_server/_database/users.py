"""People and their tokens."""

from datetime import datetime

from sqlalchemy.orm import Mapped, mapped_column

from rillwatch_server._database.base import Base, Key


class User(Base):
    __tablename__ = "users"

    id: Mapped[Key]
    name: Mapped[str] = mapped_column(unique=True)


class Token(Base):
    __tablename__ = "tokens"

    id: Mapped[Key]
    name: Mapped[str]
    sha256: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime]
