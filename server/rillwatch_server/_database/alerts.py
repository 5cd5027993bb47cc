"""Alerts, their history, and what the server knows of its own state."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index
from sqlalchemy import text as sql
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Mapped, Session, mapped_column, relationship

from rillwatch_server._database.base import Base, Key
from rillwatch_server._database.rigs import Rig

SEVERITIES = ("info", "warning", "critical")


class Alert(Base):
    """One cause, from its first sign until it is gone. Without a rig it is about the server."""

    __tablename__ = "alerts"
    __table_args__ = (
        Index(
            "alerts_one_open_idx",
            sql("coalesce(rig_id, 0)"),
            "kind",
            "subject",
            unique=True,
            postgresql_where=sql("closed_at IS NULL"),
        ),
        Index(None, "rig_id", "opened_at"),
        Index(None, "opened_at", "id"),
    )

    id: Mapped[Key]
    rig_id: Mapped[int | None] = mapped_column(ForeignKey("rigs.id"))
    kind: Mapped[str]
    subject: Mapped[str]  # the camera or target, or empty
    severity: Mapped[str]  # "info", "warning" or "critical"
    title: Mapped[str]
    message: Mapped[str]  # what happened, since when, and what to do
    advice: Mapped[str] = mapped_column(default="")  # that last part alone
    epoch_id: Mapped[int | None] = mapped_column(ForeignKey("epochs.id", ondelete="SET NULL"))
    since: Mapped[datetime]
    opened_at: Mapped[datetime]
    clear_since: Mapped[datetime | None]  # it closes once the cause has stayed away for a while
    closed_at: Mapped[datetime | None]
    acknowledged_at: Mapped[datetime | None]
    acknowledged_by: Mapped[str | None]
    snoozed_until: Mapped[datetime | None]

    rig: Mapped[Rig | None] = relationship(lazy="joined")

    @property
    def path(self) -> str:
        return f"/alerts/{self.id}"

    @property
    def text(self) -> str:
        """What to show of it. Once it is closed there is nothing left to do."""
        return self.message.removesuffix(self.advice).rstrip() if self.closed_at else self.message

    @property
    def recovering(self) -> bool:
        """Its fault is gone, and it stays open only to see that this lasts."""
        return self.clear_since is not None and self.closed_at is None and self.severity != "info"


class AlertEvent(Base):
    """An alert was "opened", "raised", "closed", "acknowledged", "snoozed", "unsnoozed" or "commented" on."""

    __tablename__ = "alert_events"

    id: Mapped[Key]
    alert_id: Mapped[int] = mapped_column(ForeignKey("alerts.id", ondelete="CASCADE"), index=True)
    time: Mapped[datetime]
    action: Mapped[str]
    author: Mapped[str | None]  # None for the server itself
    text: Mapped[str] = mapped_column(default="")


class ServerFact(Base):
    """Something that has been so since `time`, such as "sweep" or "broker"."""

    __tablename__ = "server_facts"

    name: Mapped[str] = mapped_column(primary_key=True)
    time: Mapped[datetime]
    value: Mapped[str]


def note_fact(session: Session, name: str, value: str, time: datetime) -> None:
    row = insert(ServerFact).values(name=name, value=value, time=time)
    session.execute(row.on_conflict_do_update(index_elements=["name"], set_={"value": value, "time": time}))
