"""All that the rules know of one rig."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import rillwatch_protocol as protocol
from rillwatch_server._database.base import Json
from rillwatch_server._health.finding import Cause
from rillwatch_server._health.thresholds import Thresholds

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
STORM_KINDS = ("rain", "after rain")  # taken at any hour and in the wet, so they say little of a rig's state
WETTING_WINDOW = 6 * HOUR


@dataclass(frozen=True, kw_only=True)
class Fired:
    """A trigger that waits for nothing more."""

    time: datetime
    kind: str
    expected: frozenset[str]
    answered: frozenset[str]


@dataclass(frozen=True, kw_only=True)
class Measured:
    id: int
    time: datetime
    status: str
    reason: str | None = None
    median_precision: float | None = None
    usable: bool = True
    flags: Sequence[str] = ()
    result: Json = field(default_factory=dict)  # of the newest few only


@dataclass(frozen=True, kw_only=True)
class Erosion:
    """The mean lowering from the last epoch before some rain to the latest after it, in metres."""

    epoch_id: int
    start: datetime
    rain_mm: float
    lowering: float
    lowering_95: float
    flags: Sequence[str] = ()  # of both epochs, which are usable


@dataclass(frozen=True, kw_only=True)
class Gauge:
    last_tip: datetime | None = None
    worst_minute: tuple[datetime, float] | None = None  # of the last day, with its depth in mm
    too_fast: Sequence[datetime] = ()  # the tips of the last day that the station flagged
    last_gap: datetime | None = None
    driest_soil: float | None = None  # in the wetting window
    coldest_c: float | None = None  # of the last days
    neighbours_mm: Mapping[str, float] = field(default_factory=dict)  # in the wetting window


@dataclass(frozen=True, kw_only=True)
class Facts:
    """Sequences are newest first."""

    now: datetime
    timezone: str = "UTC"
    limits: Thresholds = field(default_factory=lambda: Thresholds.model_validate({}))
    open: Mapping[Cause, datetime] = field(default_factory=dict)  # open alerts, and since when
    last_heard: datetime | None = None
    hearing_since: datetime | None = None  # the end of its last long silence
    listening_since: datetime | None = None  # None while the server itself cannot hear
    report: protocol.Telemetry | None = None
    report_time: datetime | None = None
    nightly_lows_v: Sequence[float] = ()
    photos_waiting_earlier: int | None = None
    twins_at: datetime | None = None
    resets: Sequence[datetime] = ()
    rejects: Sequence[tuple[datetime, str]] = ()
    missed_daily: datetime | None = None
    triggers: Sequence[Fired] = ()
    days: Sequence[Measured] = ()
    set_aside: Measured | None = None
    gauge: Gauge = Gauge()
    erosion: Erosion | None = None

    @property
    def live(self) -> protocol.Telemetry | None:
        """The newest report, if it is of a station in the field. A replay has no hardware to worry about."""
        return self.report if self.report and self.report.mode != "replay" else None

    @property
    def reported(self) -> datetime:
        return self.report_time or self.now
