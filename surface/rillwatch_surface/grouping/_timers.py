"""Recognises the shots of a camera's own backup timer, which fires alone at about the same time each day."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from rillwatch_surface.grouping._clock import DAY

_SCATTER = 20.0  # seconds by which a timer may miss its time
_DRIFT = 12.0  # s/day, of a timer against its camera's clock
_DAYS_AROUND = 8
_FEWEST_DAYS = 3  # fewer lone shots at one time of day may be chance


def _nearest(readings: Sequence[float], wanted: float) -> float:
    """The signed distance from `wanted` to the nearest of sorted readings."""
    at = bisect_left(readings, wanted)
    return min((reading - wanted for reading in readings[max(at - 1, 0) : at + 1]), key=abs, default=np.inf)


class Timer:
    """What one camera's lone and shared shots say of its backup timer."""

    def __init__(self, lone: Sequence[float], shared: Sequence[float]) -> None:
        self._lone, shared = sorted(lone), sorted(shared)
        beside_triggers = sum(
            abs(_nearest(self._lone, reading + DAY)) < _SCATTER + _DRIFT
            and abs(_nearest(shared, reading)) < DAY / 2
            for reading in self._lone
        )
        self.exists = beside_triggers >= _FEWEST_DAYS

    def _series(self, reading: float) -> list[tuple[int, float]]:
        """Lone shots at this time of day on the days around, as the day and the difference in seconds."""
        found = (
            (day, _nearest(self._lone, reading + day * DAY)) for day in range(-_DAYS_AROUND, _DAYS_AROUND + 1)
        )
        return [(day, miss) for day, miss in found if day and abs(miss) < _SCATTER + _DRIFT * abs(day)]

    def repeats(self, reading: float) -> bool:
        """Whether a lone shot is one of the timer's."""
        return self.exists and bool(self._series(reading))

    def explains(self, reading: float) -> bool:
        """Whether a shot that met another camera's is the very one that the timer's series lacks that day."""
        if not self.exists or abs(_nearest(self._lone, reading)) < 2 * _SCATTER:
            return False
        series = self._series(reading)
        if len(series) < _FEWEST_DAYS:
            return False
        days, misses = np.transpose(series)
        return bool(abs(np.polyfit(days, misses, 1)[1]) < _SCATTER)
