"""Rigs, and what people tell them or say about them."""

from datetime import datetime

from sqlalchemy import Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column

from rillwatch_server._database.base import Base, Json, Key, RigId


class Rig(Base):
    __tablename__ = "rigs"

    id: Mapped[Key]
    name: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime]
    hand_held: Mapped[bool] = mapped_column(default=False)  # a plot with surveys, and no station
    broker_user: Mapped[str] = mapped_column(unique=True)
    password_salt: Mapped[str]
    password_hash: Mapped[str]
    # From the newest site version and the log of visits.
    timezone: Mapped[str] = mapped_column(default="UTC")
    tillage: Mapped[list[datetime]] = mapped_column(default=list)
    chosen_references: Mapped[list[datetime]] = mapped_column(default=list)
    place: Mapped[Json | None]  # "crs", "x" and "y" of its targets, if they have a map frame
    last_heard: Mapped[datetime | None]
    hearing_since: Mapped[datetime | None]  # the end of its last long silence
    # The newest telemetry record, whole, and its time, which is never later than its arrival.
    report: Mapped[Json | None]
    report_time: Mapped[datetime | None]
    thresholds: Mapped[Json] = mapped_column(default=dict)  # only those that differ from the defaults
    mark: Mapped[int | None]  # of its last receipt
    lost_marks: Mapped[Json | None]  # "spans" of those that a restore took back, each as its two ends
    twins_at: Mapped[datetime | None]  # when two stations were last found to send as this rig
    maintenance_until: Mapped[datetime | None]
    former_names: Mapped[list[str]] = mapped_column(default=list)  # links and programs may still use them
    retired_at: Mapped[datetime | None]


class SiteVersion(Base):
    """A site's settings, survey, lenses, marks and history. Versions are added, never changed."""

    __tablename__ = "site_versions"
    __table_args__ = (UniqueConstraint("rig_id", "number"),)

    id: Mapped[Key]
    rig_id: Mapped[RigId]
    number: Mapped[int]
    created_at: Mapped[datetime]
    author: Mapped[str]
    survey_from: Mapped[datetime | None]  # only in documents of format 1, which had no `changes`
    document: Mapped[Json]


class Visit(Base):
    """An entry in a rig's log. One of the kind "tillage" starts a period."""

    __tablename__ = "visits"
    __table_args__ = (Index(None, "rig_id", "time"),)

    id: Mapped[Key]
    rig_id: Mapped[RigId]
    time: Mapped[datetime]
    kind: Mapped[str]
    author: Mapped[str]
    text: Mapped[str]


class Command(Base):
    """An order to a station. `outcome` is None until its answer comes or it expires."""

    __tablename__ = "commands"
    __table_args__ = (
        Index(None, "rig_id", "created_at"),
        Index("commands_open_idx", "rig_id", postgresql_where=text("outcome IS NULL")),
    )

    id: Mapped[str] = mapped_column(primary_key=True)
    rig_id: Mapped[RigId]
    action: Mapped[str]
    camera: Mapped[str | None]
    schedule: Mapped[Json | None]
    previews: Mapped[bool | None]
    author: Mapped[str]
    created_at: Mapped[datetime]
    expires: Mapped[datetime]
    sent_at: Mapped[datetime | None]
    answered_at: Mapped[datetime | None]
    outcome: Mapped[str | None]
    detail: Mapped[str] = mapped_column(default="")
    trigger_id: Mapped[str | None]
