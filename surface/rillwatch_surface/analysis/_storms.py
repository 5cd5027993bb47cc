"""Storms and their erosivity, by the rules of the Revised Universal Soil Loss Equation.

After Renard and others (1997): EI30 = I30 Σ e d, over depths d in mm that fall at intensities i in mm/h with
the unit energy e = 0.29 (1 − 0.72 exp(−k i)) in MJ/ha/mm. I30 is twice the depth of the wettest half hour.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from operator import itemgetter
from typing import Literal

import numpy as np

from rillwatch_surface.analysis._filters import Filters
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.model import Rain
from rillwatch_surface.model._rain import HALF_HOUR

Energy = Literal["rusle", "rusle2"]

# k in e = 0.29 (1 − 0.72 exp(−k i)). RUSLE's is Brown and Foster's (1987), and RUSLE2's McGregor's (1995).
_ENERGY_RISE: dict[Energy, float] = {"rusle": 0.05, "rusle2": 0.082}
_QUIET_S, _QUIET_MM = 6 * 3600.0, 1.27  # a storm ends when less than this falls in that time
_EROSIVE_MM, _EROSIVE_IN_15_MIN_MM = 12.7, 6.35
_ROUNDING_MM = 1e-6  # five tips of 0.254 mm must count as 1.27


@dataclass(frozen=True, kw_only=True)
class Storm:
    """`i30` is in mm/h and `ei30` in MJ mm/ha/h. Both are None if the record is coarser than 30 minutes."""

    start: datetime
    end: datetime
    duration_h: float
    depth_mm: float
    i30: float | None
    ei30: float | None
    erosive: bool
    complete: bool  # False if a gap in the record touches it or a filter cuts it: it may have been larger
    energy: Energy = "rusle"  # whose formula for the energy of rain is in `ei30`
    gauges: tuple[str, ...] = ()  # the names of those that recorded it


def _split(rain: Rain) -> Iterator[slice]:
    """Each storm's entries. It ends at the longest pause in the first six quiet hours."""
    following = rain.fallen_mm(rain.ends + _QUIET_S) - rain.fallen_mm(rain.ends)
    quiet = np.flatnonzero(following < _QUIET_MM - _ROUNDING_MM)
    pauses = np.append(rain.starts[1:] - rain.ends[:-1], np.inf)
    first = 0
    while first < len(rain.ends):
        lull = int(quiet[np.searchsorted(quiet, first)])
        beyond = int(np.searchsorted(rain.starts, rain.ends[lull] + _QUIET_S))
        last = beyond - 1 - int(np.argmax(pauses[lull:beyond][::-1]))
        yield slice(first, last + 1)
        first = last + 1


def _durations(starts: Floats, ends: Floats) -> Floats:
    """How long each depth took to fall.

    A tip's rain fell since the tip before. After a pause it is taken to have fallen as fast as the next.
    """
    since = np.diff(ends, prepend=-np.inf)
    until = np.minimum(np.diff(ends, append=np.inf), HALF_HOUR)
    return np.where(ends > starts, ends - starts, np.where(since > HALF_HOUR, until, since))


def tips_spread(rain: Rain) -> Rain:
    """The same rain, with each tip as an interval in which it fell evenly."""
    return replace(rain, starts=rain.ends - _durations(rain.starts, rain.ends))


def _wettest_mm(spread: Rain, seconds: float) -> float:
    opens = np.concatenate([spread.starts, spread.ends - seconds])
    return float(np.max(spread.fallen_mm(opens + seconds) - spread.fallen_mm(opens)))


def _has_gap(rain: Rain, since: float, until: float) -> bool:
    resumed = max(1, bisect_right(rain.recorded, since, key=itemgetter(0)))  # the first span after `since`
    return resumed < len(rain.recorded) and bool(rain.recorded[resumed - 1][1] < until)


def _storm(rain: Rain, entries: slice, formula: Energy) -> Storm:
    starts, ends, depths = rain.starts[entries], rain.ends[entries], rain.depths_mm[entries]
    durations = _durations(starts, ends)
    spread = Rain(ends - durations, ends, depths, ())
    i30 = 2 * _wettest_mm(spread, HALF_HOUR)
    energy = float(depths @ (0.29 * (1 - 0.72 * np.exp(-_ENERGY_RISE[formula] * depths / durations * 3600))))
    is_fine = durations.max() <= HALF_HOUR
    return Storm(
        start=rain.time(starts[0]),
        end=rain.time(ends[-1]),
        duration_h=float(ends[-1] - starts[0]) / 3600,
        depth_mm=float(depths.sum()),
        i30=i30 if is_fine else None,
        ei30=energy * i30 if is_fine else None,
        erosive=spread.total_mm > _EROSIVE_MM - _ROUNDING_MM
        or _wettest_mm(spread, HALF_HOUR / 2) > _EROSIVE_IN_15_MIN_MM - _ROUNDING_MM,
        complete=not _has_gap(rain, starts[0] - _QUIET_S, ends[-1] + _QUIET_S),
        energy=formula,
        gauges=rain.gauges_between(starts[0], ends[-1]),
    )


def find_storms(rain: Rain, *, energy: Energy = "rusle") -> tuple[Storm, ...]:
    """All the rain, oldest first, as storms however small. `energy` names the formula for EI30."""
    return tuple(whole for whole, _ in chosen_storms(rain, Filters(), energy))


def chosen_storms(rain: Rain, filters: Filters, energy: Energy) -> Iterator[tuple[Storm, Storm | None]]:
    """Every storm, with as much of it as lies within the dates and months, if any does."""
    if energy not in _ENERGY_RISE:
        raise ValueError(f"the formula for the energy of rain is one of {', '.join(_ENERGY_RISE)}")
    covered = _covered(rain, filters)
    for entries in _split(rain):
        whole, within = _storm(rain, entries, energy), entries.start + np.flatnonzero(covered[entries])
        if len(within) in (0, entries.stop - entries.start):
            yield whole, whole if len(within) else None
        else:
            yield whole, replace(_storm(rain, slice(within[0], within[-1] + 1), energy), complete=False)


def _covered(rain: Rain, filters: Filters) -> Bools:
    if filters == filters.undated:
        return np.ones(len(rain.ends), bool)
    return np.array([filters.covers(rain.time(middle)) for middle in (rain.starts + rain.ends) / 2], bool)


def rain_within(rain: Rain, filters: Filters) -> Rain:
    """The record without what fell outside the filters' dates and months, for its total and its gaps."""
    kept = _covered(rain, filters)
    since, until = (
        filters.since.timestamp() if filters.since else -np.inf,
        filters.until.timestamp() if filters.until else np.inf,
    )
    spans = tuple((max(a, since), min(b, until)) for a, b in rain.recorded if a < until and b >= since)
    return Rain(
        rain.starts[kept],
        rain.ends[kept],
        rain.depths_mm[kept],
        spans,
        rain.zone,
        rain.tips if kept.all() else None,
    )
