"""What stations have sent."""

from datetime import datetime

from sqlalchemy import ColumnElement, ForeignKey, Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column

from rillwatch_server._database.base import Base, Json, Key, RigId

SECOND_GAUGE = "second gauge"  # as a tip's `suspect`: the rig had another gauge at that time
SECOND_STATION = ", second station"  # ends the `kind` of an epoch that such a gauge's controller fired


class Recorded:
    """A station's record, known by its rig and its own id. A higher revision replaces it."""

    id: Mapped[Key]
    rig_id: Mapped[RigId]
    record_id: Mapped[str]
    revision: Mapped[int] = mapped_column(default=0)
    time: Mapped[datetime]
    time_uncertain: Mapped[bool] = mapped_column(default=False)
    received_at: Mapped[datetime]


def record_indexes() -> tuple[UniqueConstraint, Index]:
    """Each record once, and a rig's records in pages by time."""
    return UniqueConstraint("rig_id", "record_id"), Index(None, "rig_id", "time", "id")


class Tip(Recorded, Base):
    __tablename__ = "tips"
    __table_args__ = (*record_indexes(), Index(None, "rig_id", "counter", "count"))

    counter: Mapped[str]
    count: Mapped[int]
    depth_mm: Mapped[float]
    suspect: Mapped[str | None]

    @classmethod
    def is_rain(cls) -> ColumnElement[bool]:
        """Not faster than any rain, which is a bouncing switch, and of the rig's own gauge."""
        return cls.suspect.is_(None) | cls.suspect.not_in(("rate", SECOND_GAUGE))


class CounterSpan(Base):
    """A time in which a station followed this counter without a break. The lowest id was heard first."""

    __tablename__ = "counter_spans"
    __table_args__ = (Index(None, "rig_id"),)

    id: Mapped[Key]
    rig_id: Mapped[RigId]
    counter: Mapped[str]
    since: Mapped[datetime]
    until: Mapped[datetime]
    reported: Mapped[bool]  # or else only its tips show it


class Gap(Recorded, Base):
    """A span in which rain may have gone uncounted. It is never a dry spell."""

    __tablename__ = "gaps"
    __table_args__ = record_indexes()

    end: Mapped[datetime]
    cause: Mapped[str]
    untimed_tips: Mapped[int]


class Telemetry(Recorded, Base):
    """The figures that are charted or watched over time, and the whole record as `report`."""

    __tablename__ = "telemetry"
    __table_args__ = record_indexes()

    battery_v: Mapped[float | None]
    panel_v: Mapped[float | None]
    temperature_c: Mapped[float | None]
    humidity_pct: Mapped[float | None]
    soil_moisture: Mapped[float | None]
    backlog_photos: Mapped[int] = mapped_column(default=0)
    report: Mapped[Json | None] = mapped_column(deferred=True)


class Photo(Recorded, Base):
    """One file from a camera. Until it is `stored`, its bytes are still on their way."""

    __tablename__ = "photos"
    __table_args__ = (
        *record_indexes(),
        Index(None, "rig_id", "trigger_id"),
        Index(None, "rig_id", "camera", "time"),
        Index(None, "rig_id", "sha256"),
        Index("photos_awaited_idx", "rig_id", "sha256", postgresql_where=text("NOT stored")),
    )

    camera: Mapped[str]
    name: Mapped[str]
    sha256: Mapped[str]
    size: Mapped[int]
    format: Mapped[str]
    shot: Mapped[str]
    trigger_id: Mapped[str | None]  # the `record_id` of its epoch, which may not have arrived yet
    serial: Mapped[str | None]
    camera_time: Mapped[str | None]
    stored: Mapped[bool] = mapped_column(default=False)
    hand_held: Mapped[bool] = mapped_column(default=False)  # an uploaded survey's photo or video
    problem: Mapped[str | None]  # why the last measurement could not use it

    @property
    def site_path(self) -> str:
        """Its name in results: the path that it would have in a site folder."""
        if self.hand_held:  # its name is unique in its survey, which has no folder
            return self.name
        parts = self.name.split("/")
        if len(parts) > 2 and parts[0].lower() == "images" and parts[1] == self.camera:
            return self.name
        return f"images/{self.camera}/{self.name.lstrip('/').removeprefix(f'{self.camera}/')}"


class OtherRecord(Recorded, Base):
    """As JSON text: a command's answer, a withdrawn trigger, or what only a newer station knows."""

    __tablename__ = "other_records"
    __table_args__ = record_indexes()

    type: Mapped[str]
    text: Mapped[str]


class File(Base):
    """Bytes that this rig has sent, which are hash-checked and in the store."""

    __tablename__ = "files"

    rig_id: Mapped[int] = mapped_column(ForeignKey("rigs.id"), primary_key=True)
    sha256: Mapped[str] = mapped_column(primary_key=True, index=True)
    size: Mapped[int]
    stored_at: Mapped[datetime]


class Reject(Base):
    """A message or record that could not be used, kept aside with the cause."""

    __tablename__ = "rejects"
    __table_args__ = (Index(None, "rig_id", "time", "id"),)

    id: Mapped[Key]
    rig_id: Mapped[int | None] = mapped_column(ForeignKey("rigs.id"))
    time: Mapped[datetime]
    digest: Mapped[str] = mapped_column(unique=True)  # a station repeats what has no receipt
    topic: Mapped[str]
    reason: Mapped[str]
    payload: Mapped[bytes] = mapped_column(deferred=True)
