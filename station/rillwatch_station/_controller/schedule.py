"""When the controller fires, and the limits of what it can be told."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta, tzinfo

# These mirror firmware/controller/settings.h; the tests run model and binary side by side.
MOST_DAILY_TIMES = 8
CAMERA_CHANNELS = 6
LONGEST_HOLD = 30
LARGEST_SETTING = 0xFFFF
MINUTES_A_DAY = 24 * 60


@dataclass(frozen=True)
class Schedule:
    """The empty schedule, which a new board has, fires on command only."""

    daily: tuple[int, ...] = ()
    """Minutes after midnight UTC."""
    every_tips: int = 0
    """Fire after this many tips; 0 for never."""
    least_interval: int = 0
    """Seconds after any shot in which tips fire nothing."""
    after_rain: int = 0
    """Fire once when no tip has come for so many seconds; 0 for never."""

    def __post_init__(self) -> None:
        if len(self.daily) > MOST_DAILY_TIMES:
            raise ValueError(f"the controller keeps at most {MOST_DAILY_TIMES} daily times")
        if not all(0 <= minute < MINUTES_A_DAY for minute in self.daily):
            raise ValueError(f"daily times are minutes from 0 to {MINUTES_A_DAY - 1}, not {self.daily}")
        for name in ("every_tips", "least_interval", "after_rain"):
            if not 0 <= getattr(self, name) <= LARGEST_SETTING:
                raise ValueError(f"{name} must be from 0 to {LARGEST_SETTING}, not {getattr(self, name)}")


def utc_minutes(local_times: Iterable[time], zone: tzinfo, now: datetime) -> tuple[int, ...]:
    """Local times as the controller should have them now. Upload again whenever the answer changes.

    Each is taken at its occurrence nearest to now. So a change of daylight saving is uploaded half a day
    away from the shot, and neither doubles nor skips it.
    """
    today = now.astimezone(zone).date()
    minutes = set()
    for local in local_times:
        around = (datetime.combine(today + timedelta(days), local, zone) for days in (-1, 0, 1))
        nearest = min((moment.astimezone(UTC) for moment in around), key=lambda moment: abs(moment - now))
        minutes.add(nearest.hour * 60 + nearest.minute)
    return tuple(sorted(minutes))
