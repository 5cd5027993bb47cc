"""Times and figures as the pages write them."""

import math
import re
from collections.abc import Iterable
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from rillwatch_server._health.nights import Outlook
from rillwatch_surface import Estimate

NOTHING = "–"
_SPANS = (
    (730 * 86400, 365.25 * 86400, "years"),
    (2 * 86400, 86400, "days"),
    (2 * 3600, 3600, "h"),
    (60, 60, "min"),
)


def as_sentence(text: str) -> str:
    """A refusal begins in lower case. A first word that is a name, such as cam3 or a.csv, stays so."""
    text = text[:1].upper() + text[1:] if re.match(r"[a-z']+ ", text) else text
    return text if text.endswith((".", "?", "!")) else f"{text}."


def short_time(time: datetime, zone: str) -> str:
    local = time.astimezone(ZoneInfo(zone))
    return f"{local.day} {local:%b %Y, %H:%M}"


def ago(time: datetime | None, now: datetime) -> str:
    if time is None:
        return "never"
    seconds = (now - time).total_seconds()
    return next(
        (f"{seconds // unit:.0f} {name} ago" for least, unit, name in _SPANS if seconds >= least), "just now"
    )


def figure(value: float | None, unit: str = "", digits: int = 1, scale: float = 1) -> str:
    if not isinstance(value, int | float) or not math.isfinite(value):
        return NOTHING
    space = "" if unit == "°" else "\xa0"
    return f"{value * scale:z.{digits}f}{space}{unit}".strip().replace("-", "−")


def interval(value: float | None, half: float | None, unit: str = "", scale: float = 1) -> str:
    """A value and its half-width, to the two digits of the half-width that mean something."""
    if not isinstance(half, int | float) or not 0 < half < math.inf or figure(value) == NOTHING:
        return figure(value, unit, 2, scale)
    digits = _digits(half * scale)
    return f"{figure(value, '', digits, scale)}\xa0±\xa0{figure(half, unit, digits, scale)}"


def signed(text: str) -> str:
    """A change, with a plus if it is a gain."""
    return f"+{text}" if re.match(r"[0.]*[1-9]", text) else text


def millimetres(length: float | None) -> str:
    """A precision, to two digits below a millimetre."""
    return figure(length, "mm", 2 if length and length < 0.001 else 1, 1000)


def estimate(found: Estimate | None, unit: str = "", scale: float = 1) -> str:
    """With ± if its interval lies evenly about it, and else with both ends."""
    if found is None:
        return NOTHING
    below, above = found.value - found.low, found.high - found.value
    if math.isclose(below, above, rel_tol=0.05, abs_tol=1e-12):
        return interval(found.value, max(below, above), unit, scale)
    digits = _digits(found.half_width * scale)
    low, high = (figure(end, "", digits, scale) for end in (found.low, found.high))
    return f"{figure(found.value, unit, digits, scale)} ({low}\xa0to\xa0{high})"


def _digits(half_width: float) -> int:
    return min(max(1 - math.floor(math.log10(half_width)), 0), 5)


def by_label(items: Iterable[tuple[str, Any]]) -> list[tuple[str, Any]]:
    """In counting order: 2 before 10."""
    return sorted(items, key=lambda item: (len(item[0]), item[0]))


def percent(share: float | None) -> str:
    return figure(share, "%", 0, 100)


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20 and so on, up or down, that is not below `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(float(f"{step * power:.1g}") for step in (1, 2, 5, 10) if step * power >= least * (1 - 1e-9))


def battery_outlook(outlook: Outlook) -> str:
    if outlook.days_left is None:
        words = {"holding": "Holding its charge", "low": "Low", "early": "Known after three nights"}
        return words.get(outlook.state, "Unknown")
    days = round(outlook.days_left)
    return f"Empty in about {days} days" if days > 1 else "Empty within a day or so"


def flags_note(flagged: Any) -> str:
    """Such as "not usable: frost" for an epoch or a row of an analysis, or nothing if all is well."""
    label = "not usable" if not flagged.usable else "flagged" if flagged.flags else ""
    return f"{label}: {', '.join(flagged.flags)}" if flagged.flags else label
