"""A run of days that are measured, and yet add nothing to the record."""

from collections.abc import Iterator
from itertools import takewhile
from zoneinfo import ZoneInfo

from rillwatch_server._health.facts import Facts
from rillwatch_server._health.finding import Finding, Severity

_WEATHER = {"frost", "rain", "wet", "glare", "low-sun"}
_ADVICE = {
    "cover": "Cut or clear what hides the soil, if the experiment allows it.",
    "control": "Check that the targets stand firm, and survey them again.",
}


def unusable_days(facts: Facts) -> Iterator[Finding]:
    """Days under snow, and those that somebody excluded, neither count nor end the run."""
    judged = (day for day in facts.days if day.status != "snow" and "excluded" not in day.flags)
    run = list(takewhile(lambda day: not (day.status == "ok" and day.usable), judged))
    count = len({day.time.astimezone(ZoneInfo(facts.timezone)).date() for day in run})
    measured = [day for day in run if day.status == "ok"]  # the others are failed days
    if not measured or count < facts.limits.unusable_days:
        if run and (since := facts.open.get(("unusable", ""))):  # only a usable epoch ends it
            yield Finding("unusable", "info", "", "", "", since)
        return
    flags = list(dict.fromkeys(flag for day in measured for flag in day.flags))
    is_weather = bool(flags) and _WEATHER.issuperset(flags)
    what = f"No daily epoch has been usable on the last {count} days"
    what += f". They are flagged: {', '.join(flags)}." if flags else "."
    advice = " ".join(_ADVICE[flag] for flag in flags if flag in _ADVICE) or (
        "It will pass with the weather. If the soil has risen for good, log a tillage."
        if is_weather
        else "Read the newest epoch's warnings, and look at its photos."
    )
    severity: Severity = "info" if is_weather else "warning"
    yield Finding("unusable", severity, "No usable days", what, advice, run[-1].time, epoch_id=measured[0].id)
