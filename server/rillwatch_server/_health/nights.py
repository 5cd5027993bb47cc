"""The last nights of a rig, and what they say of its battery. By day the panel hides its state."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from statistics import linear_regression
from typing import Literal

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._database import Rig, Telemetry
from rillwatch_server._health.facts import DAY
from rillwatch_server._health.thresholds import Thresholds, thresholds_of
from rillwatch_server._rigs.state import Health

_NIGHTS, _LEAST_NIGHTS = 5, 3
_WIRED_V = 3  # an input with nothing on it reads about zero
_HORIZON_DAYS = 30  # a slower fall over five nights is the weather's noise


@dataclass
class Nights:
    lows_v: list[float] = field(default_factory=list)  # of each 24 hours back from now, while there is one
    coldest_c: float | None = None


@dataclass(frozen=True)
class Outlook:
    """Whether the battery will last. It is "early" until there are three nights."""

    state: Literal["unknown", "early", "holding", "low", "falling"]
    low_v: float | None = None  # of the last 24 hours
    days_left: float | None = None


def nights_of(session: Session, rigs: Sequence[Rig], now: datetime) -> dict[int, Nights]:
    """By rig's id."""
    found = {rig.id: Nights() for rig in rigs}
    ago = func.floor(func.date_part("epoch", now - Telemetry.time) / DAY.total_seconds()).label("ago")
    low = func.min(Telemetry.battery_v).filter(Telemetry.battery_v > _WIRED_V)
    query = select(Telemetry.rig_id, ago, low, func.min(Telemetry.temperature_c)).where(
        Telemetry.rig_id.in_(found), Telemetry.time > now - _NIGHTS * DAY, Telemetry.time <= now
    )
    for key, days_ago, volts, celsius in session.execute(
        query.group_by(Telemetry.rig_id, "ago").order_by("ago")
    ):
        nights = found[key]
        if volts is not None and days_ago == len(nights.lows_v):
            nights.lows_v.append(volts)
        if celsius is not None and (nights.coldest_c is None or celsius < nights.coldest_c):
            nights.coldest_c = celsius
    return found


def days_left(lows_v: Sequence[float], empty_v: float) -> float | None:
    """Until the trend of the nightly lows, newest first, reaches `empty_v`. None if they are not falling."""
    # The steepest trend over the last nights: a long healthy spell must not hide a fall that began lately.
    counts = range(_LEAST_NIGHTS, len(lows_v) + 1)
    fall = max((linear_regression(range(count), lows_v[:count]).slope for count in counts), default=0)
    return max(0, (lows_v[0] - empty_v) / fall) if fall > 1e-6 and lows_v[0] <= min(lows_v[1:3]) else None


def battery_outlooks(session: Session, healths: Sequence[Health], now: datetime) -> dict[int, Outlook]:
    """By rig's id. Nothing is foretold of a station that is silent."""
    nights = nights_of(session, [health.rig for health in healths], now)
    return {
        one.rig.id: _outlook([] if one.silent else nights[one.rig.id].lows_v, thresholds_of(one.rig))
        for one in healths
    }


def _outlook(lows_v: Sequence[float], limits: Thresholds) -> Outlook:
    if not lows_v:
        return Outlook("unknown")
    if (left := days_left(lows_v, limits.battery_empty_v)) is not None and left <= _HORIZON_DAYS:
        return Outlook("falling", lows_v[0], left)
    if lows_v[0] < limits.battery_low_v:
        return Outlook("low", lows_v[0])
    return Outlook("holding" if len(lows_v) >= _LEAST_NIGHTS else "early", lows_v[0])
