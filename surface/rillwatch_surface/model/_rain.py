"""A rain record that knows when its gauge was not recording."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from itertools import pairwise
from operator import itemgetter

import numpy as np

from rillwatch_surface.geometry._arrays import Floats

Span = tuple[datetime, datetime]
HALF_HOUR = 1800.0


def _merged(spans: Iterable[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return tuple(merged)


@dataclass(frozen=True, eq=False)
class Rain:
    """Depths that fell from `starts` to `ends`, in order. Times are seconds since 1970, equal for a tip.

    `recorded` holds the spans in which the gauge worked, in order. Outside them rain is unknown, not zero.
    """

    starts: Floats
    ends: Floats
    depths_mm: Floats
    recorded: tuple[tuple[float, float], ...]
    zone: tzinfo = UTC
    tips: int | None = None

    @classmethod
    def from_tips(
        cls,
        times: Iterable[datetime],
        tip_mm: float | Iterable[float],
        *,
        recorded: Iterable[Span] | None = None,
        zone: tzinfo = UTC,
    ) -> "Rain":
        """Tips in any order, with one size or a depth each. By default the record runs from first to last."""
        seconds = np.array([time.timestamp() for time in times], float)
        depths = np.fromiter(tip_mm, float) if isinstance(tip_mm, Iterable) else np.full(len(seconds), tip_mm)
        ends, place = np.unique(seconds, return_inverse=True)
        whole = [(float(ends[0]), float(ends[-1]))] if len(ends) else []
        spans = (
            whole if recorded is None else [(start.timestamp(), end.timestamp()) for start, end in recorded]
        )
        return cls(
            ends,
            ends,
            np.bincount(place, depths, len(ends)).astype(float),
            _merged(spans),
            zone,
            len(seconds),
        )

    @classmethod
    def from_intervals(
        cls, intervals: Iterable[tuple[datetime, datetime, float]], *, zone: tzinfo = UTC
    ) -> "Rain":
        """Start, end and depth in mm of intervals that do not overlap. Time in none of them is a gap."""
        rows = sorted((start.timestamp(), end.timestamp(), depth) for start, end, depth in intervals)
        starts, ends, depths = np.array([row for row in rows if row[2] > 0], float).reshape(-1, 3).T
        return cls(starts, ends, depths, _merged(row[:2] for row in rows if row[2] >= 0), zone)

    @property
    def total_mm(self) -> float:
        return float(self.depths_mm.sum())

    @property
    def gaps(self) -> tuple[Span, ...]:
        return tuple((self.time(before[1]), self.time(after[0])) for before, after in pairwise(self.recorded))

    def time(self, seconds: float) -> datetime:
        return datetime.fromtimestamp(seconds, self.zone)

    @cached_property
    def _running_mm(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.depths_mm)])

    def fallen_mm(self, seconds: Floats) -> Floats:
        """The recorded depth up to and including each time. An interval's rain falls evenly."""
        if not len(self.ends):
            return np.zeros(np.shape(seconds))
        done = np.searchsorted(self.ends, seconds, side="right")
        going = np.minimum(done, len(self.ends) - 1)
        share = (seconds - self.starts[going]) / np.maximum(self.ends[going] - self.starts[going], 1e-9)
        return self._running_mm[done] + np.where(done == going, share.clip(0, 1) * self.depths_mm[going], 0)

    def depth_mm(self, start: datetime, end: datetime) -> float | None:
        """The rain after `start` up to `end`, or None if any of that time was not recorded."""
        since, until = start.timestamp(), end.timestamp()
        begun = bisect_right(self.recorded, since, key=itemgetter(0))
        if not begun or until > self.recorded[begun - 1][1]:
            return None
        return float(np.diff(self.fallen_mm(np.array([since, until])))[0])
