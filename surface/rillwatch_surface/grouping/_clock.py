"""One camera's photo times, laid out so that a clock that was reset can be followed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from itertools import pairwise

import numpy as np

from rillwatch_surface.geometry._arrays import Floats

HOUR = 3600.0
DAY = 24 * HOUR
LONGEST_PAUSE = 300 * DAY  # a longer step is a new start of the clock, not a pause in the work
_RUN_SPACING = 2e10  # seconds: sets runs further apart than any two dates
_COUNTER_STEP = 20  # file numbers this close were written one after the other
_COUNTER_WRAP = 9999
_SET_BACK = 60.0  # a smaller step back is the order in which a burst was saved
_FACTORY_DAYS = 10  # a clock without power restarts on a 1 January, and a photo follows within days
_LAST_FACTORY_YEAR = 2001  # no rig is older, so such a date was never set


@dataclass(frozen=True)
class Shot:
    """A photo and its camera's clock reading, in seconds since 1970 as if that clock kept UTC."""

    name: str
    camera: str
    reading: float


@dataclass(frozen=True)
class Clock:
    """A camera's shots in order. `times` are their readings, moved far on wherever the clock went back."""

    shots: Sequence[Shot]
    times: Sequence[float]
    unset: Sequence[bool]  # the reading counts from a factory date

    @cached_property
    def readings(self) -> Floats:
        return np.array([shot.reading for shot in self.shots])

    @cached_property
    def intervals(self) -> Floats:
        return np.diff(self.times)


def _card_order(shot: Shot) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", shot.name.casefold())]


def _follows(earlier: Shot, later: Shot) -> bool:
    numbers = [re.search(r"(\d+)\.\w+$", shot.name) for shot in (earlier, later)]
    if numbers[0] is None or numbers[1] is None:
        return False
    return 0 < (int(numbers[1][1]) - int(numbers[0][1])) % _COUNTER_WRAP <= _COUNTER_STEP


def _runs(shots: Sequence[Shot]) -> list[list[Shot]]:
    """Stretches in which the clock ran on, each sorted by time."""
    ordered = sorted(shots, key=_card_order)
    runs = [[ordered[0]]]
    for earlier, later in pairwise(ordered):
        step = later.reading - earlier.reading
        if abs(step) > LONGEST_PAUSE or (step < -_SET_BACK and _follows(earlier, later)):
            runs.append([])
        runs[-1].append(later)
    if len(runs) > 2 + len(shots) / 8:  # the names say nothing of the order
        ordered.sort(key=lambda shot: shot.reading)
        cuts = [
            n for n in range(1, len(ordered)) if ordered[n].reading - ordered[n - 1].reading > LONGEST_PAUSE
        ]
        runs = [ordered[start:end] for start, end in pairwise([0, *cuts, len(ordered)])]
    return [sorted(run, key=lambda shot: shot.reading) for run in runs]


def _is_unset(run: Sequence[Shot], others: Sequence[Floats]) -> bool:
    """Whether a run begins at a factory date, at which most other cameras took no photos."""
    first, last = run[0].reading, run[-1].reading
    start = datetime.fromtimestamp(first, UTC)
    if start.year > _LAST_FACTORY_YEAR and (start.month > 1 or start.day > _FACTORY_DAYS):
        return False
    margin = LONGEST_PAUSE / 2
    present = sum(bool(((other > first - margin) & (other < last + margin)).any()) for other in others)
    later = any(other.max() > last + margin for other in others)
    return later and (start.year <= _LAST_FACTORY_YEAR or present * 2 < len(others))


def lay_out(shots: Sequence[Shot]) -> list[Clock]:
    """A clock for each camera, in the order of their names."""
    cameras = sorted({shot.camera for shot in shots})
    by_camera = [[shot for shot in shots if shot.camera == camera] for camera in cameras]
    readings = [np.array([shot.reading for shot in own]) for own in by_camera]
    clocks = []
    for n, own in enumerate(by_camera):
        runs = _runs(own)
        unset = [_is_unset(run, readings[:n] + readings[n + 1 :]) for run in runs]
        clocks.append(
            Clock(
                [shot for run in runs for shot in run],
                [shot.reading + k * _RUN_SPACING for k, run in enumerate(runs) for shot in run],
                [flag for run, flag in zip(runs, unset, strict=True) for _ in run],
            )
        )
    return clocks
