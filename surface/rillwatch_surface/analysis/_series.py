"""Change over time beside rain, temperature, snow and tillage."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import lru_cache
from math import isfinite

import numpy as np

from rillwatch_surface._errors import Status
from rillwatch_surface.analysis._budget import cells_of
from rillwatch_surface.analysis._campaign import Campaign
from rillwatch_surface.analysis._dry_days import dry_scatter
from rillwatch_surface.analysis._estimate import Estimate
from rillwatch_surface.analysis._smoothing import smooth_change
from rillwatch_surface.change import Difference
from rillwatch_surface.change._difference import Z_95, subtract
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.formats._surfaces.geotiff import read_cell
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult, Rain

DAY_S = 86400.0
NO_CHANGE = Estimate(0.0, 0.0, 0.0)
_SNOWY_SHARE = 0.1  # of the region; less is frost or pale stones


@dataclass(frozen=True, kw_only=True)
class SeriesRow:
    """One epoch. Changes are metres since its reference, and whatever is not known is None.

    One that is not usable has no change, unless the campaign includes such epochs.
    """

    time: datetime
    status: Status
    reference_time: datetime | None
    days_since_tillage: float | None  # since the period's first usable epoch, if no tillage was entered
    change: Estimate | None
    smoothed: Estimate | None
    rain_mm: float | None  # since the epoch before
    rain_since_reference_mm: float | None  # None before the reference
    temperature_c: float | None  # the mean of the day before
    snow: bool
    flags: tuple[str, ...] = ()
    usable: bool = True
    widened_by: float = 1.0  # the factor on its intervals that the days without rain called for


def mean_change(change: Difference, polygon: Polygon | None) -> Estimate | None:
    """None if none of the ground was seen."""
    with suppress(ValueError):
        mean, sigma = change.mean_with_sigma(cells_of(change, polygon)[0])
        return Estimate.around(mean, Z_95 * sigma)
    return None


def stated_change(epoch: EpochResult) -> Estimate | None:
    """The region's mean change as the epoch's own figures give it."""
    if epoch.is_reference:
        return NO_CHANGE
    if epoch.mean_change is None or epoch.mean_change_95 is None:
        return None
    return Estimate.around(epoch.mean_change, epoch.mean_change_95)


def _changes(
    campaign: Campaign, point: tuple[float, float] | None, polygon: Polygon | None
) -> Iterator[Estimate | None]:
    load_reference = lru_cache(1)(HeightModel.load)
    for epoch in campaign.epochs:
        if not campaign.takes(epoch):
            yield None
        elif epoch.reference_time is None or not (point or polygon):
            yield stated_change(epoch)
        elif point:
            distance, lod = read_cell(campaign.file(epoch, "m3c2"), *point)
            yield Estimate.around(distance, lod) if isfinite(distance + lod) else None
        else:
            reference = load_reference(campaign.folder(campaign.reference_of(epoch)))
            yield mean_change(subtract(reference, HeightModel.load(campaign.folder(epoch))), polygon)


def _with_smoothing(rows: list[SeriesRow]) -> tuple[SeriesRow, ...]:
    periods = defaultdict(list)
    for n, row in enumerate(rows):
        if row.change and row.reference_time:
            if days := (row.time.timestamp() - row.reference_time.timestamp()) / DAY_S:
                periods[row.reference_time].append((n, days, row.change.value, row.change.half_width / Z_95))
            else:
                rows[n] = replace(row, smoothed=NO_CHANGE)
    for entries in periods.values():
        places, *measured = zip(*entries, strict=True)
        for n, level, sigma in zip(places, *smooth_change(*measured), strict=True):
            rows[n] = replace(rows[n], smoothed=Estimate.around(level, Z_95 * sigma))
    return tuple(rows)


def change_series(
    campaign: Campaign,
    *,
    point: tuple[float, float] | None = None,
    polygon: Polygon | None = None,
    rain: Rain | None = None,
    temperatures: Sequence[tuple[datetime, float]] = (),
) -> tuple[SeriesRow, ...]:
    """A row for every epoch: the region's mean change, a polygon's, or the M3C2 distance at a point.

    The region needs no maps, a point reads one cell of each epoch, and a polygon reads each epoch's DEM.
    With `rain`, the intervals are widened if `dry_scatter` finds them too narrow.
    """
    if point and polygon:
        raise ValueError("give a point or a polygon, not both")
    read_at, celsius = np.array(sorted((time.timestamp(), c) for time, c in temperatures)).reshape(-1, 2).T
    settings, before, rows = campaign.settings, None, []
    widened_by = dry_scatter(campaign, rain).widened_by if rain else 1.0
    began: dict[datetime, datetime] = {}
    for epoch, change in zip(campaign.epochs, _changes(campaign, point, polygon), strict=True):
        now, period = epoch.time.timestamp(), settings.period(epoch.time)
        reference = epoch.time if epoch.is_reference else epoch.reference_time
        first = reference and began.setdefault(reference, min(reference, epoch.time))
        tilled = settings.tillage[period - 1] if period else first
        day = celsius[slice(*np.searchsorted(read_at, [now - DAY_S, now], side="right"))]
        rows.append(
            SeriesRow(
                time=campaign.local(epoch.time),
                status=epoch.status,
                reference_time=reference and campaign.local(reference),
                days_since_tillage=(now - tilled.timestamp()) / DAY_S if tilled else None,
                change=change and change.widened(widened_by),
                smoothed=None,
                rain_mm=rain.depth_mm(before, epoch.time) if rain and before else None,
                rain_since_reference_mm=rain.depth_mm(reference, epoch.time)
                if rain and reference and reference <= epoch.time
                else None,
                temperature_c=float(day.mean()) if len(day) else None,
                snow=epoch.status == "snow" or epoch.cover.get("snow", 0) > _SNOWY_SHARE,
                flags=epoch.flags,
                usable=epoch.status == "ok" and epoch.usable,
                widened_by=widened_by,
            )
        )
        before = epoch.time
    return _with_smoothing(rows)
