"""Dates and times as loggers and spreadsheets write them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Literal, NamedTuple

DateOrder = Literal["dmy", "mdy", "ymd"]

YEARS = range(1901, 2200)  # any other is a slip, or a clock that was never set

_MONTHS = {
    name: number
    for names in (
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "jän feb mär apr mai jun jul aug sep okt nov dez",
    )
    for number, name in enumerate(names.split(), 1)
}
_STAMP = re.compile(
    r"(?:[a-z]{3,9},? (?=\S+ \S+ \d{4}))?"  # a weekday
    r"(\d{1,4}|[a-zä]{3,9})([-/. ]) ?(\d{1,2}|[a-zä]{3,9})[-/., ]+(\d{1,4})"
    r"(?:(?:t|,? +)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?)?"
    r" ?(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?"
)
_UNIX = re.compile(r"1\d{9}(\.\d+)?")
# As weather services write it: 202107241205.
_COMPACT = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[t ]?([0-2]\d)([0-5]\d)([0-5]\d)?(z?)")
_YEARLY = timedelta(days=300)  # a step this long is a day of the month taken for a year
_CENTURY_TURN = 70


class Stamp(NamedTuple):
    """A time whose three date fields are still in the order written."""

    fields: tuple[int, int, int]
    orders: tuple[DateOrder, ...]  # those that the spelling allows
    clock: timedelta
    zone: tzinfo | None
    is_dotted: bool = False
    has_clock: bool = True

    def time(self, order: DateOrder) -> datetime | None:
        """The time if the fields make a date. `order` counts only where the spelling leaves a choice."""
        order = order if order in self.orders else self.orders[0]
        year, month, day = (self.fields[order.index(part)] for part in "ymd")
        year += 0 if year > 99 else 2000 if year < _CENTURY_TURN else 1900
        try:
            return datetime(year, month, day, tzinfo=self.zone) + self.clock if year in YEARS else None
        except ValueError:
            return None


def parse_stamp(text: str) -> Stamp | None:
    text = " ".join(text.casefold().split())
    if _UNIX.fullmatch(text):
        return Stamp((1970, 1, 1), ("ymd",), timedelta(seconds=float(text)), UTC)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{:0>2}{}".format(*compact.groups(""))
    found = _STAMP.fullmatch(text)
    if not found:
        return None
    first, separator, second, third, hour, minute, seconds, half, utc, sign, zone_h, zone_min = found.groups(
        ""
    )
    if any(word.isalpha() and word[:3] not in _MONTHS for word in (first, second)):
        return None
    orders: tuple[DateOrder, ...]
    if first.isalpha():
        orders = ("mdy",)
    elif len(first) == 4:
        orders = ("ymd",)
    elif second.isalpha():
        orders = ("dmy",)
    else:
        orders = ("dmy", "mdy") if len(third) == 4 else ("dmy", "mdy", "ymd")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour or 0)
    if hours > 24 or int(minute or 0) > 59 or int(zone_h or 0) > 14:
        return None
    clock = timedelta(hours=hours, minutes=int(minute or 0), seconds=float(seconds.replace(",", ".") or 0))
    offset = timedelta(hours=int(zone_h or 0), minutes=int(zone_min or 0)) * (-1 if sign == "-" else 1)
    a, b, c = (_MONTHS.get(word[:3]) or int(word) for word in (first, second, third))
    return Stamp(
        (a, b, c), orders, clock, timezone(offset) if utc or sign else None, separator == ".", bool(hour)
    )


def possible_orders(stamps: Sequence[Stamp]) -> list[DateOrder]:
    """The date orders that a column of times leaves open, one for each different result."""
    days = list(
        dict.fromkeys(Stamp(s.fields, s.orders, timedelta(), None) for s in stamps if len(s.orders) > 1)
    )
    if not days:
        return ["ymd"]
    readings: dict[DateOrder, list[datetime]] = {}
    for order in min((day.orders for day in days), key=len):
        dates = [date for day in days if (date := day.time(order))]
        if len(dates) == len(days) and dates not in readings.values():
            readings[order] = dates

    def disorder(order: DateOrder) -> tuple[bool, bool]:
        steps = [later - earlier for earlier, later in pairwise(readings[order])]
        return len({step > timedelta() for step in steps}) > 1, any(abs(step) > _YEARLY for step in steps)

    least = min(map(disorder, readings), default=None)
    likely = [order for order in readings if disorder(order) == least]
    # Those who write dates with dots put the day first.
    return ["dmy"] if "dmy" in likely and all(stamp.is_dotted for stamp in stamps) else likely


def in_zone(times: Sequence[datetime], zone: tzinfo) -> list[float]:
    """Seconds since 1970. The hour that repeats when summer time ends is known by the clock going back."""
    seconds: list[float] = []
    for time in times:
        local = time if time.tzinfo else time.replace(tzinfo=zone)
        early, late = local.timestamp(), local.replace(fold=1).timestamp()
        seconds.append(late if seconds and early < seconds[-1] <= late else early)
    return seconds
