"""Which epochs an analysis takes: by date, month, trigger and flag.

Grothum and others leave the winter months and days of swelling out of their correlations in this way.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, tzinfo
from statistics import median_low

from rillwatch_surface._errors import InputError, Parameter

STALE, TIME_UNCERTAIN = "stale", "time-uncertain"  # flags that only a server knows
FLAGS = (
    *("frost", "swelling", "rain", "wet", "glare", "low-sun", "cover", "control", "two-cameras", "lens"),
    *("tillage", "unannounced", "excluded", "included", STALE, TIME_UNCERTAIN),
)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_YEARS = range(1900, 3000)
_DAY_S = 86400
_DAYS_AROUND = 3  # to either side, whose epochs show the time of day at which the timer fires
_ON_TIME_S = 1800


@dataclass(frozen=True, kw_only=True)
class Filters:
    """Epochs from `since` and before `until`, in `months` (1 to 12), and with none of the flags `without`.

    With `daily`, only those that the daily timer fired. Times without a zone are the site's.

    >>> Filters.typed(since="2021-04-01", months="nov-2", without="wet, glare").summary
    'from 2021-04-01 00:00; months 1, 2, 11, 12; without wet, glare'
    """

    since: datetime | None = None
    until: datetime | None = None
    months: tuple[int, ...] = ()
    daily: bool = False
    without: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if any(month not in range(1, 13) for month in self.months):
            raise InputError(Parameter("months"), "a month is a number from 1 to 12")
        for name in ("since", "until"):
            if (time := getattr(self, name)) and time.year not in _YEARS:
                raise InputError(Parameter(name), f"the year {time.year} is out of range")

    @classmethod
    def typed(
        cls,
        *,
        since: str | datetime | None = None,
        until: str | datetime | None = None,
        months: str | Iterable[str] = (),
        daily: bool = False,
        without: str | Iterable[str] = (),
    ) -> "Filters":
        """From text: ISO dates or times, months like `4-10` or `mar,sep`, and flags with commas between."""
        return cls(
            since=_time(since, "since"),
            until=_time(until, "until"),
            months=tuple(sorted({month for word in _words(months) for month in _months(word)})),
            daily=daily,
            without=tuple(dict.fromkeys(_words(without))),
        )

    def in_zone(self, zone: tzinfo) -> "Filters":
        """With its times told in the site's zone."""
        since, until = (
            time and (time.astimezone(zone) if time.tzinfo else time.replace(tzinfo=zone))
            for time in (self.since, self.until)
        )
        if since and until and since >= until:
            raise InputError(Parameter("until"), "must be later than ", Parameter("since"))
        return replace(self, since=since, until=until)

    @property
    def undated(self) -> "Filters":
        """The same for all time."""
        return replace(self, since=None, until=None, months=())

    @property
    def summary(self) -> str:
        """In words, or nothing if all epochs pass."""
        parts = (
            self.since and f"from {self.since.isoformat(' ', 'minutes')}",
            self.until and f"before {self.until.isoformat(' ', 'minutes')}",
            self.months and f"months {', '.join(map(str, self.months))}",
            self.daily and "daily epochs only",
            self.without and f"without {', '.join(self.without)}",
        )
        return "; ".join(part for part in parts if isinstance(part, str))

    def covers(self, local: datetime) -> bool:
        """Whether a time in the site's zone lies within the dates and months."""
        is_within = (not self.since or self.since <= local) and (not self.until or local < self.until)
        return is_within and (not self.months or local.month in self.months)

    def spans(self, start: datetime, end: datetime) -> bool:
        """Whether all the time between two such times does."""
        passed = range(12 * start.year + start.month - 1, 12 * end.year + end.month) if self.months else ()
        return self.covers(start) and self.covers(end) and all(n % 12 + 1 in self.months for n in passed)

    def admits(self, local: datetime, flags: Iterable[str], daily: Collection[datetime]) -> bool:
        """Whether an epoch of this time passes. `daily` holds the times of the daily ones."""
        return (
            self.covers(local) and set(self.without).isdisjoint(flags) and (not self.daily or local in daily)
        )


def _words(typed: str | Iterable[str]) -> list[str]:
    text = typed if isinstance(typed, str) else ",".join(typed)
    return (
        "-".join(part.strip() for part in text.lower().replace("–", "-").split("-")).replace(",", " ").split()
    )


def _time(typed: str | datetime | None, name: str) -> datetime | None:
    try:
        return (datetime.fromisoformat(typed.strip()) if typed else None) if isinstance(typed, str) else typed
    except ValueError:
        raise InputError(
            Parameter(name), "give a date like 2021-07-24, or a time like 2021-07-24T14:30"
        ) from None


def _months(word: str) -> list[int]:
    """A range may run across the new year."""
    ends = [
        next((n for n, name in enumerate(_MONTHS, 1) if end in (str(n), f"{n:02}", name, name[:3])), 0)
        for end in word.split("-")
    ]
    if not all(ends) or len(ends) > 2:
        raise InputError(Parameter("months"), f"'{word[:40]}' is no month. Give them like 4-10 or mar,sep")
    return [(ends[0] + n - 1) % 12 + 1 for n in range((ends[-1] - ends[0]) % 12 + 1)]


def daily_times(local_times: Iterable[datetime]) -> set[datetime]:
    """Of epochs' times in the site's zone, those that a daily timer fired, where no station says so.

    That is each day's epoch whose time of day recurs best on the days around it, if within half an hour.
    """
    by_day: defaultdict[date, list[datetime]] = defaultdict(list)
    for time in sorted(local_times):
        by_day[time.date()].append(time)
    days = [[3600 * one.hour + 60 * one.minute + one.second for one in own] for own in by_day.values()]

    def apart(second: int, day: list[int]) -> int:
        place = bisect_left(day, second)
        gaps = (abs(second - day[near % len(day)]) for near in (place - 1, place))
        return min(min(gap, _DAY_S - gap) for gap in gaps)

    found = set()
    for n, times in enumerate(by_day.values()):
        around = days[max(n - _DAYS_AROUND, 0) : n] + days[n + 1 : n + 1 + _DAYS_AROUND]
        offsets = [median_low([apart(second, day) for day in around] or [0]) for second in days[n]]
        if min(offsets) <= _ON_TIME_S:
            found.add(times[offsets.index(min(offsets))])
    return found
