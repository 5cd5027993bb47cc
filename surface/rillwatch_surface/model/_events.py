"""What people did or decided at a site, and which epochs their exclusions hold for."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Literal

EventKind = Literal["tillage", "reference", "exclude", "include", "note"]
CHOICES = ("exclude", "include")
NEAR = timedelta(minutes=15)  # a time that was typed names the nearest epoch within this
_ROUNDING = timedelta(minutes=1)  # of a span's ends
_MOMENT = timedelta(microseconds=1)

Nearest = Callable[[datetime], datetime | None]


@dataclass(frozen=True, kw_only=True)
class Event:
    """One row of `events.csv`. Times have a zone.

    `tillage` and `reference` start a period, whose reference is the first usable epoch from `time` on.
    `exclude` and `include` hold for the epoch nearest to `time`, or for all from `time` up to and with `end`.
    """

    time: datetime
    kind: EventKind
    end: datetime | None = None
    text: str = ""
    author: str = ""

    def __post_init__(self) -> None:
        if self.time.tzinfo is None or (self.end and self.end.tzinfo is None):
            raise ValueError("an event's times need a zone")
        if self.end and self.end < self.time:
            raise ValueError("an event cannot end before it starts")

    @classmethod
    def end_of_day(cls, midnight: datetime) -> datetime:
        """The `end` of a span whose last day begins at this time."""
        return midnight + timedelta(days=1) - _MOMENT

    @property
    def summary(self) -> str:
        """In words, for a log."""
        span = self.time.isoformat(" ", "seconds")
        span += f" to {self.end.isoformat(' ', 'seconds')}" if self.end and self.end != self.time else ""
        return f"{self.kind} {span}" + (f": {self.text}" if self.text else "")


def nearest_of(times: Sequence[datetime]) -> Nearest:
    """For epochs' times in order."""

    def nearest(wanted: datetime) -> datetime | None:
        place = bisect_left(times, wanted)
        return min(times[max(0, place - 1) : place + 1], key=lambda one: abs(one - wanted), default=None)

    return nearest


def choice_for(epoch: datetime, events: Iterable[Event], nearest: Nearest) -> Event | None:
    """The `exclude` or `include` that holds for an epoch: the shortest, and of equals the last given."""
    found, shortest = None, timedelta.max
    for event in events:
        if event.kind in CHOICES and event.time - NEAR <= epoch <= (event.end or event.time) + NEAR:
            span = _snapped(event, nearest)
            assert span.end
            if (
                span.time <= epoch <= span.end
                and (length := (event.end or event.time) - event.time) <= shortest
            ):
                found, shortest = event, length
    return found


def _snapped(event: Event, nearest: Nearest) -> Event:
    """With the times of the epochs that were meant, since people round and cameras' clocks are off."""

    def meant(typed: datetime, within: timedelta) -> datetime:
        epoch = nearest(typed)
        return epoch if epoch and abs(epoch - typed) <= within else typed

    if event.end in (None, event.time):
        return replace(event, time=(own := meant(event.time, NEAR)), end=own)
    assert event.end
    start = event.time if event.time.time() == time.min else min(event.time, meant(event.time, _ROUNDING))
    end = event.end if event.end.time() == time.max else max(event.end, meant(event.end, _ROUNDING))
    return replace(event, time=start, end=end)
