"""How one camera is, and the next thing to try when it fails. Pure."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal
from zoneinfo import ZoneInfo

from rillwatch_protocol import CameraHealth, CameraSettings

Remedy = Literal["reopen", "reset", "power cycle", "wait"]

# Each visit has already retried. The last step gives a camera that was switched off time to start.
_LADDER: tuple[Remedy, ...] = ("reopen", "reset", "power cycle", "wait")
# A camera that answers but does not fire gets its power cut, and then a person.
_MISSES_FOR_POWER, _MISSES_FOR_ALERT = 2, 3
# Power cuts wear a camera, so they come at growing intervals.
_FIRST_CYCLE_GAP_S, _LAST_CYCLE_GAP_S = 1800.0, 86400.0
_WATCHED = {"focal_length_mm": "focal length", "focus_mode": "focus mode", "image_size": "image size"}
FIND_IT = "Check its USB cable and power, and that its Wi-Fi is off: with it on, an EOS has no USB."
_COUNTS = {1: "once", 2: "twice"}


@dataclass
class Condition:
    """Kept in the spool, so that restarting the agent neither clears an alert nor repeats a power cut."""

    failures: int = 0
    cause: str = ""
    absent: bool = False
    since: float | None = None
    defect: str | None = None  # what is wrong with a camera that answers
    misses: int = 0
    well_since: float = 0.0
    power_cycles: int = 0
    last_cycle: float | None = None
    last_seen: float | None = None
    model: str | None = None
    serials: list[str] = field(default_factory=list)  # all that the body has, where it has several
    undeletable: int = 0  # stored files that keep a filling card from being freed
    card: tuple[int | None, int | None] = (None, None)
    settings: dict[str, Any] = field(default_factory=dict)
    accepted: dict[str, Any] = field(default_factory=dict)

    @property
    def is_out(self) -> bool:
        """Whether every remedy has been tried."""
        return self.failures > len(_LADDER)

    @property
    def state(self) -> str:
        if self.is_out:
            return "missing" if self.absent else "failed"
        if self.defect or self.misses >= _MISSES_FOR_ALERT:
            return "failed"
        return "recovering" if self.failures else "unknown" if self.last_seen is None else "ok"

    def fail(self, cause: str, absent: bool, now: float) -> Remedy:
        self.failures += 1
        self.cause, self.absent, self.since = cause, absent, self.since or now
        remedy = "power cycle" if self.is_out else _LADDER[self.failures - 1]
        return "wait" if remedy == "power cycle" and not self._may_cycle(now) else remedy

    def succeed(self, now: float) -> None:
        if self.failures:
            self.failures, self.well_since = 0, now
        if not self.misses and not self.defect:
            self.since, self.power_cycles = None, 0

    def count_misses(self, misses: int, now: float) -> Remedy | None:
        has_grown, self.misses = misses > self.misses, misses
        if misses:
            self.since = self.since or now
        return "power cycle" if has_grown and misses >= _MISSES_FOR_POWER and self._may_cycle(now) else None

    def cycled(self, now: float) -> None:
        self.power_cycles, self.last_cycle = self.power_cycles + 1, now

    def observe(self, settings: CameraSettings) -> None:
        seen = settings.model_dump(exclude_none=True)
        self.settings |= seen
        self.accepted = seen | self.accepted

    def health(self, name: str, serial: str | None, last_photo: float | None, zone: ZoneInfo) -> CameraHealth:
        return CameraHealth(
            name=name,
            state=self.state,
            fault=self._fault(name, serial, zone),
            since=_time(self.since) if self.state != "ok" else None,
            serial=serial,
            model=self.model,
            last_seen=_time(self.last_seen),
            last_photo=_time(last_photo),
            missed_triggers=self.misses,
            power_cycles=self.power_cycles,
            card_free_bytes=self.card[0],
            card_total_bytes=self.card[1],
            settings=CameraSettings(**self.settings),
            settings_changed=tuple(
                f"The {words} changed from {self.accepted[key]} to {self.settings[key]}."
                for key, words in _WATCHED.items()
                if key in self.accepted and self.accepted[key] != self.settings[key]
            ),
        )

    def _may_cycle(self, now: float) -> bool:
        gap = min(_FIRST_CYCLE_GAP_S * 2 ** min(self.power_cycles, 10), _LAST_CYCLE_GAP_S)
        return self.last_cycle is None or not 0 <= now - self.last_cycle < gap

    def _fault(self, name: str, serial: str | None, zone: ZoneInfo) -> str | None:
        who = f"{name} (serial {serial})" if serial else name
        times = _COUNTS.get(self.power_cycles, f"{self.power_cycles} times")
        tried = f"; its power was cycled {times}" if self.power_cycles else ""
        if self.failures:
            since = f"{datetime.fromtimestamp(self.since or 0, zone):%d %b %H:%M}"
            advice = (
                "Switch it off and on by hand."
                if not self.absent
                else FIND_IT
                if serial
                else "Check the folder."
            )
            return f"{who} has not answered since {since}: {self.cause}{tried}. {advice}"
        if self.defect:
            return f"{who} {self.defect}"
        if self.misses >= _MISSES_FOR_ALERT:
            return (
                f"{who} took no photo at the last {self.misses} triggers{tried}. "
                "Check its release cable, and that it is set to manual focus."
            )
        return None


def _time(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
