"""What the controller tells the agent."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

Reason = Literal["daily", "command", "after rain", "tips"]
Cause = Literal["power on", "reset pin", "brown-out", "watchdog", "unknown"]

# In the order of their bits on the line, which for reasons is also their rank.
REASONS: tuple[Reason, ...] = ("daily", "command", "after rain", "tips")
CAUSES: tuple[Cause, ...] = ("power on", "reset pin", "brown-out", "watchdog")


@dataclass(frozen=True)
class Cursor:
    """A place in a controller's log. The agent commits it together with the event that it belongs to."""

    log: int
    """Drawn at random for a blank EEPROM, so that a replaced board's numbers cannot collide."""
    sequence: int
    tips: int
    boots: int

    @property
    def counter(self) -> str:
        """The protocol's name for this log's count of tips."""
        return f"{self.log:08x}"

    @property
    def key(self) -> str:
        """Names the event for good, however often it is handed over."""
        return f"{self.counter}-{self.sequence}"


@dataclass(frozen=True)
class Timed:
    """An event that the controller stamped."""

    cursor: Cursor
    time: datetime | None
    """By the controller's clock, or None if that was not set."""
    age: float | None
    """Without a time: seconds before `poll` returned it, unless the controller was reset in between."""


@dataclass(frozen=True)
class Tip(Timed):
    """One tip of the bucket."""

    near_relay: bool
    """It came with a relay pulse, and may be electrical noise."""


@dataclass(frozen=True)
class Fired(Timed):
    """One pulse of the relay. Reasons that fall together share a pulse."""

    reasons: tuple[Reason, ...]
    """Never empty; the weightiest first."""


@dataclass(frozen=True)
class Reset(Timed):
    """The controller started. It counted nothing for an unknown time before: a possible gap."""

    cause: Cause


@dataclass(frozen=True)
class Lost:
    """Events that were overwritten or damaged before they were handed over.

    They lie between the events before and after this one. With these tips the count adds up again.
    """

    cursor: Cursor
    events: int
    tips: int
    resets: int


Event = Tip | Fired | Reset | Lost


@dataclass(frozen=True)
class Status:
    """The controller's state, as of its answer."""

    cursor: Cursor
    """Of its newest event."""
    uptime: int
    clock: datetime | None
    """None until it is set."""
    rtc_answers: bool
    rejected_edges: int
    """Changes of the reed's level that did not last, since the last reset: bounce and noise."""
    cameras_off: tuple[int, ...]


@dataclass(frozen=True)
class Readings:
    """The sensors. Temperature and humidity are None when the DHT does not answer."""

    battery_v: float
    panel_v: float
    soil_v: float
    """The probe's raw output: its relation to water content depends on probe and soil."""
    temperature_c: float | None
    humidity_percent: float | None
