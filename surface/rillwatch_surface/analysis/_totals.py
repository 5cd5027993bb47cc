"""Change and soil loss added up across periods.

The total is Σ Δᵢ over the parts of the time that were measured, and its interval √(Σ uᵢ²), since each part
has epochs of its own. A part's loss in t/ha is −10 000 ρ Δ, with the bulk density ρ of its last day.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import cache
from itertools import pairwise
from math import hypot
from typing import Literal

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis._campaign import DAY_S, Campaign, period_of
from rillwatch_surface.analysis._dry_days import widening
from rillwatch_surface.analysis._estimate import Estimate
from rillwatch_surface.analysis._filters import STALE, Filters
from rillwatch_surface.analysis._pair import Pair, stated_change
from rillwatch_surface.change._tillage import looks_tilled
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult


@dataclass(frozen=True, kw_only=True)
class TotalPart:
    """A stretch of a total's time. `change` is in metres, and `soil_loss` in t/ha and positive for a loss.

    A `period` runs between epochs with one reference, and a `bridge` from one period to the next. A `gap` is
    not covered, and says `why`.
    """

    kind: Literal["period", "bridge", "gap"]
    start: datetime
    end: datetime
    change: Estimate | None = None
    soil_loss: Estimate | None = None
    why: str | None = None
    flags: tuple[str, ...] = ()
    usable: bool = True


@dataclass(frozen=True, kw_only=True)
class Total:
    """The sum of a calendar year's `parts`, or with no `year`, of all. Whatever is not known is None.

    What happened in the `uncovered_days` is not in it. `rain_mm` is that of the `covered_days`.
    """

    year: int | None
    start: datetime
    end: datetime
    change: Estimate | None
    soil_loss: Estimate | None
    rain_mm: float | None
    covered_days: float
    uncovered_days: float
    flags: tuple[str, ...]
    usable: bool
    widened_by: float  # the factor on its intervals that the days without rain called for
    parts: tuple[TotalPart, ...]

    def as_rows(self) -> list[dict[str, object]]:
        """For a table: a row for each part, and one of the kind `total`."""
        whole = {name: value for name, value in asdict(self).items() if name != "parts"}
        blank = dict.fromkeys(("year", "kind", *whole, "why")) | {"year": self.year or "all"}
        return [
            *(blank | asdict(part) for part in self.parts),
            blank | whole | {"year": blank["year"], "kind": "total"},
        ]


def _summed(parts: Sequence[Estimate | None]) -> Estimate | None:
    known = [part for part in parts if part]
    if not known or len(known) < len(parts):
        return None
    return Estimate.around(sum(one.value for one in known), hypot(*(one.half_width for one in known)))


def _runs(campaign: Campaign, filters: Filters) -> list[list[EpochResult]]:
    """Epochs that follow each other with one reference, and with no month between that is left out."""
    runs: list[list[EpochResult]] = []
    for epoch in campaign.analysed:
        if stated_change(epoch) and filters.covers(now := campaign.local(epoch.time)):
            last = runs[-1][-1] if runs else None
            if (
                last
                and period_of(last) == period_of(epoch)
                and filters.spans(campaign.local(last.time), now)
                and not Pair(campaign, last, epoch).tilled
            ):
                runs[-1].append(epoch)
            else:
                runs.append([epoch])
    return runs


def _part(pair: Pair, polygon: Polygon | None, widened_by: float) -> TotalPart:
    campaign = pair.campaign
    start, end = campaign.local(pair.earlier.time), campaign.local(pair.later.time)
    gap, is_bridge = (
        TotalPart(kind="gap", start=start, end=end),
        period_of(pair.earlier) != period_of(pair.later),
    )
    if pair.tilled:
        return replace(gap, why="the soil was tilled")
    if not campaign.filters.spans(start, end):
        return replace(gap, why="months that are left out")
    try:
        change = pair.mean_change(polygon)
    except InputError as error:
        return replace(gap, why=error.worded().cause)
    if change is None:
        return replace(
            gap, why="it is being measured again" if STALE in pair.flags else "no ground was seen twice"
        )
    if is_bridge:
        before, after = (campaign._heights(campaign.folder(one)) for one in (pair.earlier, pair.later))
        if looks_tilled(before.height, after.height, after.sigma):
            return replace(gap, why="the soil looks tilled, though no tillage was entered")
    change = change.widened(widened_by)
    between = (one for one in campaign.analysed if start < one.time <= end)
    return TotalPart(
        kind="bridge" if is_bridge else "period",
        start=start,
        end=end,
        change=change,
        soil_loss=pair.soil_loss(change),
        flags=tuple(dict.fromkeys((*pair.flags, *("tillage" for one in between if one.apparent_tillage)))),
        usable=pair.usable,
    )


def total_changes(campaign: Campaign, *, polygon: Polygon | None = None) -> tuple[Total, ...]:
    """A total for each calendar year of the campaign's time, and last that of the whole.

    A year runs from its first analysed epoch to its last, so the whole also holds the steps between years.
    """
    campaign = campaign.with_maps if polygon else campaign
    if not campaign.chosen:
        return ()
    filters, rain, widened_by = campaign.filters, campaign.rain, widening(campaign, campaign.rain)
    first, last = (campaign.local(campaign.epochs[end].time) for end in (0, -1))
    first, last = max(first, filters.since or first), min(last, filters.until or last)
    by_time = {epoch.time: epoch for epoch in campaign.analysed}

    @cache
    def part(start: datetime, end: datetime) -> TotalPart:
        return _part(Pair(campaign, by_time[start], by_time[end]), polygon, widened_by)

    def parts(start: datetime, end: datetime, within: Filters) -> Iterator[TotalPart]:
        ends = list(dict.fromkeys(run[side].time for run in _runs(campaign, within) for side in (0, -1)))
        edges = [start, *map(campaign.local, ends[:1] + ends[-1:]), end]
        gaps = [
            TotalPart(kind="gap", start=a, end=b, why="no usable epoch")
            for a, b in zip(edges[::2], edges[1::2], strict=True)
        ]
        every = (*gaps[:1], *(part(*two) for two in pairwise(ends)), *gaps[1:])
        return (one for one in every if one.start < one.end)

    def total(year: int | None, start: datetime, end: datetime, within: Filters) -> Total:
        own = tuple(parts(start, end, within))
        covered = [one for one in own if one.change]
        depths = [rain.depth_mm(one.start, one.end) if rain else None for one in covered]
        days = sum(one.end.timestamp() - one.start.timestamp() for one in covered) / DAY_S
        return Total(
            year=year,
            start=start,
            end=end,
            change=_summed([one.change for one in covered]),
            soil_loss=_summed([one.soil_loss for one in covered]),
            rain_mm=sum(filter(None, depths)) if depths and None not in depths else None,
            covered_days=days,
            uncovered_days=sum(one.end.timestamp() - one.start.timestamp() for one in own if not one.change)
            / DAY_S,
            flags=tuple(dict.fromkeys(flag for one in covered for flag in one.flags)),
            usable=all(one.usable for one in covered),
            widened_by=widened_by,
            parts=own,
        )

    totals = []
    for year in sorted({campaign.local(epoch.time).year for epoch in campaign.chosen}):
        since, until = (datetime(n, 1, 1, tzinfo=first.tzinfo) for n in (year, year + 1))
        totals.append(
            total(year, max(first, since), min(last, until), replace(filters, since=since, until=until))
        )
    return (*totals, total(None, first, last, filters))
