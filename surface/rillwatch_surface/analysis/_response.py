"""How the surface answers rain: storm by storm, as correlations, and as a variogram in time.

These follow Grothum and others (Figs. 17 to 20). The semivariance of N pairs of days is Σ (Δz)² / 2N, and
r is Pearson's.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import cache
from itertools import pairwise, zip_longest
from math import ceil, inf
from typing import Literal

import numpy as np

from rillwatch_surface.analysis._campaign import DAY_S, Campaign, period_of
from rillwatch_surface.analysis._dry_days import widening
from rillwatch_surface.analysis._estimate import Estimate
from rillwatch_surface.analysis._filters import Filters
from rillwatch_surface.analysis._pair import Pair
from rillwatch_surface.analysis._series import SeriesRow
from rillwatch_surface.analysis._storms import Energy, Storm, chosen_storms
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult, Rain

# Days since tillage. Fresh soil settles in the first week, and after a month rain explains little.
_AGES = {"0-7": (-inf, 7), "8-15": (7, 15), "16-30": (15, 30), "over 30": (30, inf), "all": (-inf, inf)}
_RAIN_CLASSES = ("low", "medium", "high", "very high")
_FEWEST_FOR_CORRELATION = 3
_WET_FLAGS = frozenset({"rain", "wet", "glare"})  # wet soil reads about a millimetre off
_DRYING_S = 4 * DAY_S  # the longest wait for dry soil, since settling goes on meanwhile


@dataclass(frozen=True, kw_only=True)
class StormChange:
    """The mean change from the last usable epoch before a storm to the first after it, on dry soil if it can.

    It is None if either is missing or tillage lies between. `storms_between` storms share that change.
    `flags` are those of both epochs, and it is `usable` unless one of them is not.
    """

    storm: Storm
    before: datetime | None
    after: datetime | None
    change: Estimate | None
    storms_between: int | None
    flags: tuple[str, ...] = ()
    usable: bool = True
    widened_by: float = 1.0  # the factor on its interval that the days without rain called for
    soil_loss: Estimate | None = None  # `change` in t/ha, positive for a loss

    def as_row(self) -> dict[str, object]:
        """The storm's fields and its own side by side, for a table."""
        row = asdict(self)
        return row.pop("storm") | row


@dataclass(frozen=True, kw_only=True)
class Response:
    """Rain and change up to one day's last measured epoch: since the day measured before, and in all."""

    time: datetime
    days_since_tillage: float
    rain_mm: float | None
    change: float
    accumulated_rain_mm: float | None
    accumulated_change: float


@dataclass(frozen=True, kw_only=True)
class Correlation:
    """Pearson's r and its two-sided p. Both are None with under three pairs, or if nothing varies."""

    kind: Literal["step", "accumulated"]
    days_since_tillage: str
    n: int
    r: float | None
    p: float | None


@dataclass(frozen=True, kw_only=True)
class Semivariance:
    """Half the mean square change between days up to `lag_days` apart, for a class of the rain between."""

    rain_class: str
    lag_days: float
    pairs: int
    semivariance_m2: Estimate


def _first_dry(epochs: Sequence[EpochResult], start: int, until_s: float) -> int:
    """The place of the first usable epoch of dry soil from `start` on, or `start` if none comes in time."""
    for n in range(start, len(epochs)):
        if epochs[n].time.timestamp() > until_s or period_of(epochs[start]) != period_of(epochs[n]):
            break
        if epochs[n].usable and _WET_FLAGS.isdisjoint(epochs[n].flags):
            return n
    return start


def storm_changes(
    campaign: Campaign,
    rain: Rain,
    *,
    polygon: Polygon | None = None,
    from_maps: bool = False,
    energy: Energy = "rusle",
) -> tuple[StormChange, ...]:
    """Every storm in the campaign's dates and months, with the change across it.

    By default that is the difference of the epochs' own figures, with an interval on the safe side.
    With `from_maps` or a polygon it is measured on the ground that both epochs saw.
    Intervals are widened if `dry_scatter` finds them too narrow. The epochs around a storm may lie outside
    the dates, and one that a date cuts has the change of all of it.
    """
    campaign = campaign.with_maps if polygon or from_maps else campaign
    measured = replace(campaign, filters=campaign.filters.undated).analysed
    storms = list(
        chosen_storms(
            replace(rain, zone=campaign.timezone) if campaign.filters.months else rain,
            campaign.filters,
            energy,
        )
    )
    times, starts = [epoch.time for epoch in measured], [whole.start for whole, _ in storms]
    widened_by = widening(campaign, rain)

    @cache
    def across(first: int, last: int) -> tuple[Estimate | None, tuple[str, ...], bool]:
        pair = (
            Pair(campaign, measured[first], measured[last]) if first >= 0 and last < len(measured) else None
        )
        if (
            pair
            and period_of(pair.earlier) == period_of(pair.later)
            and not pair.tilled
            and (change := pair.mean_change(polygon, from_maps=from_maps))
        ):
            return change.widened(widened_by), pair.flags, pair.usable
        return None, (), True

    rows = []
    for (whole, storm), following in zip_longest(storms, starts[1:]):
        if storm is None:
            continue
        first = bisect_right(times, whole.start) - 1
        until_s = min(whole.end.timestamp() + _DRYING_S, following.timestamp() if following else inf)
        last = _first_dry(measured, max(bisect_left(times, whole.end), first + 1), until_s)
        before, after = times[first] if first >= 0 else None, times[last] if last < len(times) else None
        change, flags, usable = across(first, last)
        rows.append(
            StormChange(
                storm=storm,
                before=before and campaign.local(before),
                after=after and campaign.local(after),
                change=change,
                soil_loss=Pair(campaign, measured[first], measured[last]).soil_loss(change)
                if change
                else None,
                storms_between=bisect_left(starts, after) - bisect_left(starts, before)
                if before and after
                else None,
                flags=flags,
                usable=usable,
                widened_by=widened_by,
            )
        )
    return tuple(rows)


def _days(series: Sequence[SeriesRow]) -> Iterator[list[tuple[SeriesRow, float]]]:
    """For each period, its first change and each day's last without snow. A storm's epochs count once."""
    periods: defaultdict[datetime, dict[object, tuple[SeriesRow, float]]] = defaultdict(dict)
    for row in series:
        if row.change and row.reference_time and not row.snow:
            days = periods[row.reference_time]
            is_first = not days and row.time <= row.reference_time
            days[None if is_first else row.time.date()] = row, row.change.value
    return (list(days.values()) for days in periods.values())


def _outset(first: SeriesRow, change: float) -> tuple[datetime, float]:
    """When a period's sums start, and its change then: at the reference, or at an epoch before it."""
    reference = first.reference_time or first.time
    return (first.time, change) if first.time < reference else (reference, 0.0)


def rain_responses(
    series: Sequence[SeriesRow], rain: Rain, *, filters: Filters | None = None
) -> tuple[Response, ...]:
    """The points of a scatter plot of change against rain. Those of several rigs may be joined.

    A step across time that the `filters` of the series leave out has no `rain_mm`, and so is not correlated.
    """
    filters = filters or Filters()
    return tuple(
        Response(
            time=row.time,
            days_since_tillage=row.days_since_tillage or 0.0,
            rain_mm=rain.depth_mm(before.time, row.time) if filters.spans(before.time, row.time) else None,
            change=change - earlier,
            accumulated_rain_mm=rain.depth_mm(since, row.time),
            accumulated_change=change - by_then,
        )
        for days in _days(series)
        for since, by_then in [_outset(*days[0])]
        for (before, earlier), (row, change) in pairwise(days)
        if filters.covers(row.time)
    )


def _correlation(
    kind: Literal["step", "accumulated"], age: str, responses: Sequence[Response]
) -> Correlation:
    from scipy.stats import pearsonr

    pairs = [
        (r.rain_mm, r.change) if kind == "step" else (r.accumulated_rain_mm, r.accumulated_change)
        for r in responses
    ]
    known = np.array([pair for pair in pairs if pair[0] is not None], float).reshape(-1, 2)
    if len(known) < _FEWEST_FOR_CORRELATION or np.ptp(known, axis=0).min() < 1e-9:
        return Correlation(kind=kind, days_since_tillage=age, n=len(known), r=None, p=None)
    r, p = map(float, pearsonr(*known.T))
    return Correlation(kind=kind, days_since_tillage=age, n=len(known), r=r, p=p)


def correlate(responses: Sequence[Response]) -> tuple[Correlation, ...]:
    """Change against rain for each class of days since tillage. Pairs with a gap in the rain are left out."""
    kinds: tuple[Literal["step", "accumulated"], ...] = "step", "accumulated"
    return tuple(
        _correlation(kind, age, [r for r in responses if low < round(r.days_since_tillage) <= high])
        for kind in kinds
        for age, (low, high) in _AGES.items()
    )


def _semivariance(
    rain_class: str, lag_days: float, pairs: Sequence[tuple[float, float, float]]
) -> Semivariance:
    """Pairs are start, end and change. Only those that do not overlap in time count as independent."""
    from scipy.special import chdtri

    freedom, free_from = 0, -inf
    for start, end, _ in sorted(pairs, key=lambda pair: pair[1]):
        if start >= free_from:
            freedom, free_from = freedom + 1, end
    value = sum(change**2 for _, _, change in pairs) / len(pairs) / 2
    low, high = (float(value * freedom / chdtri(freedom, tail)) for tail in (0.025, 0.975))
    return Semivariance(
        rain_class=rain_class, lag_days=lag_days, pairs=len(pairs), semivariance_m2=Estimate(value, low, high)
    )


def temporal_variogram(
    series: Sequence[SeriesRow],
    rain: Rain | None = None,
    *,
    lag_days: float = 3,
    longest_days: float = 45,
    filters: Filters | None = None,
) -> tuple[Semivariance, ...]:
    """For `all` pairs of days with one reference, and given rain, for each quartile of the rain between.

    A pair across time that the `filters` of the series leave out does not count.
    """
    pairs = []
    for days in _days(series):
        for n, (first, earlier) in enumerate(days):
            for second, later in days[n + 1 :]:
                start, end = first.time.timestamp(), second.time.timestamp()
                if (apart := max(round((end - start) / DAY_S), 1)) > longest_days:
                    break
                if filters and not filters.spans(first.time, second.time):
                    continue
                depth_mm = rain.depth_mm(first.time, second.time) if rain else None
                pairs.append((ceil(apart / lag_days) * lag_days, depth_mm, (start, end, later - earlier)))
    depths = [depth_mm for _, depth_mm, _ in pairs if depth_mm is not None]
    quartiles = np.quantile(depths, [0.25, 0.5, 0.75]).tolist() if depths else []
    classes = defaultdict(list)
    for lag, depth_mm, pair in pairs:
        classes[-1, lag].append(pair)
        if depth_mm is not None:
            classes[bisect_left(quartiles, depth_mm - 1e-9), lag].append(pair)
    return tuple(
        _semivariance((*_RAIN_CLASSES, "all")[rank], lag, members)
        for (rank, lag), members in sorted(classes.items())
    )
