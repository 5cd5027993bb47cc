"""The battery, judged by its nightly lows."""

from collections.abc import Iterator

from rillwatch_server._health.facts import Facts
from rillwatch_server._health.finding import Finding
from rillwatch_server._health.nights import days_left

_WARN_DAYS = 3
_WARN_DAYS_ONCE_OPEN = 6
_RECOVERED_V = 0.15  # above the threshold, for a whole day
_NEARLY_EMPTY_V = 0.3
_ADVICE = "Clean and aim the panel, check its cable, and bring a charged battery."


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
