"""Weather that does not come from a rig's own station."""

from datetime import datetime

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from rillwatch_server._database.base import Base, Json, Key, RigId


class WeatherFile(Base):
    """A logger's file as it came, and as `record` what was read from it with its `options`."""

    __tablename__ = "weather_files"
    __table_args__ = (UniqueConstraint("rig_id", "name"),)

    id: Mapped[Key]
    rig_id: Mapped[RigId]
    name: Mapped[str]  # its path within a site folder's `weather/`
    created_at: Mapped[datetime]
    author: Mapped[str]
    options: Mapped[Json]
    start: Mapped[datetime]
    end: Mapped[datetime]
    rain_mm: Mapped[float | None]
    temperatures: Mapped[int]  # how many readings
    content: Mapped[bytes] = mapped_column(deferred=True)
    record: Mapped[bytes] = mapped_column(deferred=True)


class GaugeChoice(Base):
    """A rig without a row has a gauge of its own, and takes no other rig's weather."""

    __tablename__ = "gauge_choices"

    rig_id: Mapped[int] = mapped_column(ForeignKey("rigs.id"), primary_key=True)
    own: Mapped[bool]  # a controller with no gauge wired to it would report endless dry weather
    shared_id: Mapped[int | None] = mapped_column(ForeignKey("rigs.id"))
