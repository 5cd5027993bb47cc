"""A rain record that knows when its gauge was not recording."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from itertools import pairwise
from operator import itemgetter

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats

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


def _without(
    spans: Iterable[tuple[float, float]], taken: Sequence[tuple[float, float]]
) -> Iterator[tuple[float, float]]:
    """The parts of `spans` outside those `taken`, which are in order."""
    for start, end in spans:
        for since, until in taken[bisect_right(taken, start, key=itemgetter(1)) :]:
            if since >= end:
                break
            if since > start:
                yield start, since
            start = until
        if start < end:
            yield start, end


def _within(seconds: Floats, spans: Sequence[tuple[float, float]]) -> Bools:
    opens, closes = np.reshape(spans, (-1, 2)).T
    return np.searchsorted(opens, seconds, "right") > np.searchsorted(closes, seconds)


@dataclass(frozen=True, eq=False)
class Rain:
    """Depths that fell from `starts` to `ends`, in order. Times are seconds since 1970, equal for a tip.

    `recorded` holds the spans in which the gauge worked, in order. Outside them rain is unknown, not zero.
    `gauges` holds those spans again, each with the name of the gauge that it is from, if that is known.
    """

    starts: Floats
    ends: Floats
    depths_mm: Floats
    recorded: tuple[tuple[float, float], ...]
    zone: tzinfo = UTC
    tips: int | None = None
    gauges: tuple[tuple[float, float, str], ...] = field(default=(), kw_only=True)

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

    @classmethod
    def from_gauges(
        cls,
        entries: Sequence[tuple[float, float, float]] | Floats,
        gauges: Iterable[tuple[float, float, str]],
        *,
        zone: tzinfo = UTC,
        tips: int | None = None,
    ) -> "Rain":
        """Rows of start, end and mm in any order, and the spans in which each named gauge recorded."""
        given, gauges = np.array(entries, float).reshape(-1, 3), tuple(sorted(gauges))
        ends, place = np.unique(given[:, 1], return_inverse=True)
        np.minimum.at(starts := ends.copy(), place, given[:, 0])
        depths = np.bincount(place, given[:, 2], len(ends)).astype(float)
        return cls(starts, ends, depths, _merged(one[:2] for one in gauges), zone, tips, gauges=gauges)

    def of_gauge(self, name: str) -> "Rain":
        """The same, as all from the gauge of this name."""
        return replace(self, gauges=tuple((start, end, name) for start, end in self.recorded))

    def gauges_between(self, since: float, until: float) -> tuple[str, ...]:
        """The names of the gauges that recorded in that time, which is in seconds."""
        met = [one for one in self.gauges if one[0] <= until and one[1] >= since]
        inner = [one for one in met if one[0] < until and one[1] > since]
        return tuple(dict.fromkeys(name for _, _, name in inner or met[:1] if name))

    def filled_from(self, other: "Rain") -> "Rain":
        """With the other's rain wherever this one did not record.

        Of an interval that is partly recorded here, the gap gets what this gauge did not catch.
        """
        theirs = other.gauges or other.of_gauge("").gauges
        holes = [
            (*hole, name) for *span, name in theirs for hole in _without([(span[0], span[1])], self.recorded)
        ]
        if not holes:
            return self
        filled = _merged(hole[:2] for hole in holes)
        entries = np.column_stack([self.starts, self.ends, self.depths_mm])
        entries = entries[_within(self.ends, self.recorded) | ~_within(self.ends, filled)]
        own, is_tip = Rain.from_gauges(entries, ()), other.starts == other.ends
        tips = is_tip & _within(other.ends, filled) & ~_within(other.ends, self.recorded)
        pieces = [entries, np.column_stack([other.starts, other.ends, other.depths_mm])[tips]]
        starts, ends = other.starts[~is_tip], other.ends[~is_tip]
        missed = (other.depths_mm[~is_tip] - own.fallen_mm(ends) + own.fallen_mm(starts)).clip(0)
        edges = np.ravel(filled)
        unrecorded = np.cumsum(np.diff(edges, prepend=edges[0]) * (np.arange(len(edges)) % 2))
        open_s = np.interp(ends, edges, unrecorded) - np.interp(starts, edges, unrecorded)
        for since, until in filled:
            met = slice(np.searchsorted(ends, since, "right"), np.searchsorted(starts, until))
            first, last = starts[met].clip(since), ends[met].clip(None, until)
            depths = missed[met] * (last - first) / np.maximum(open_s[met], 1e-9)
            pieces.append(np.column_stack([first, last, depths])[depths > 1e-9])
        gauges = [*(self.gauges or self.of_gauge("").gauges), *holes]
        return Rain.from_gauges(np.concatenate(pieces), gauges, zone=self.zone)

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
