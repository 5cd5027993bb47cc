"""Who wants which notices, and the outbox."""

from datetime import datetime, time

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from rillwatch_server._database.base import Base, Key


class Subscription(Base):
    """A user's choices. Times of day are in `timezone`."""

    __tablename__ = "subscriptions"

    user_id: Mapped[int] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), primary_key=True)
    urls: Mapped[list[str]] = mapped_column(default=list)  # Apprise's; they hold secrets
    rig_ids: Mapped[list[int] | None]  # None for all, and for the server's own alerts
    severity: Mapped[str] = mapped_column(default="warning")  # the least that is sent
    erosion: Mapped[bool] = mapped_column(default=False)
    timezone: Mapped[str] = mapped_column(default="UTC")
    quiet_from: Mapped[time | None]
    quiet_until: Mapped[time | None]
    critical_when_quiet: Mapped[bool] = mapped_column(default=False)
    digest_at: Mapped[time | None]


class Notice(Base):
    """One message for one address. `due_at` is None once it is sent, dropped or given up."""

    __tablename__ = "notices"
    __table_args__ = (
        Index("notices_due_idx", "due_at", postgresql_where=text("due_at IS NOT NULL")),
        Index(None, "user_id", "created_at"),
    )

    id: Mapped[Key]
    key: Mapped[str] = mapped_column(unique=True)  # its occasion, so that none is made twice
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"))
    alert_id: Mapped[int | None] = mapped_column(ForeignKey("alerts.id", ondelete="CASCADE"), index=True)
    occasion: Mapped[str]  # "opened", "repeated", "closed", "digest" or "test"
    url_digest: Mapped[str]
    severity: Mapped[str]
    title: Mapped[str]
    body: Mapped[str]
    path: Mapped[str]
    created_at: Mapped[datetime]
    due_at: Mapped[datetime | None]
    attempts: Mapped[int] = mapped_column(default=0)
    sent_at: Mapped[datetime | None]  # to the first of the address's recipients
    reached: Mapped[list[str] | None]  # digests of the recipients that have it
    error: Mapped[str | None]
