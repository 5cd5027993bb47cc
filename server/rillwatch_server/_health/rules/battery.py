"""The battery, judged by its nightly lows: by day the panel hides its state."""

from collections.abc import Iterator, Sequence
from statistics import linear_regression

from rillwatch_server._health.facts import Facts
from rillwatch_server._health.finding import Finding

_WARN_DAYS = 3
_WARN_DAYS_ONCE_OPEN = 6
_RECOVERED_V = 0.15  # above the threshold, for a whole day
_NEARLY_EMPTY_V = 0.3
_LEAST_NIGHTS = 3
_ADVICE = "Clean and aim the panel, check its cable, and bring a charged battery."


def days_left(lows_v: Sequence[float], empty_v: float) -> float | None:
    """Until the trend of the nightly lows, newest first, reaches `empty_v`. None if they are not falling."""
    # The steepest trend over the last nights: a long healthy spell must not hide a fall that began lately.
    counts = range(_LEAST_NIGHTS, len(lows_v) + 1)
    fall = max((linear_regression(range(count), lows_v[:count]).slope for count in counts), default=0)
    return max(0, (lows_v[0] - empty_v) / fall) if fall > 1e-6 and lows_v[0] <= min(lows_v[1:3]) else None


def battery(facts: Facts) -> Iterator[Finding]:
    if not (facts.live and facts.nightly_lows_v):
        return
    limits, low, already = facts.limits, facts.nightly_lows_v[0], ("battery", "") in facts.open
    left = days_left(facts.nightly_lows_v, limits.battery_empty_v)
    if low < limits.battery_low_v + _RECOVERED_V * already:
        urgent = low < limits.battery_empty_v + _NEARLY_EMPTY_V
        what = f"The battery is low: it fell to {low:.2f} V."
        yield Finding(
            "battery", "critical" if urgent else "warning", "Battery low", what, _ADVICE, facts.reported
        )
    elif left is not None and left <= (_WARN_DAYS_ONCE_OPEN if already else _WARN_DAYS):
        what = (
            f"The battery will run out in about {left:.1f} days: its nightly low has fallen to {low:.2f} V."
        )
        yield Finding("battery", "warning", "Battery running out", what, _ADVICE, facts.reported)
