"""Change over time beside rain, temperature, snow and tillage, as in the series of Grothum and others."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from math import isfinite

import numpy as np

from rillwatch_surface._errors import InputError, Status
from rillwatch_surface.analysis._budget import as_soil_loss
from rillwatch_surface.analysis._campaign import DAY_S, Campaign, period_of
from rillwatch_surface.analysis._dry_days import widening
from rillwatch_surface.analysis._estimate import NO_CHANGE, Estimate
from rillwatch_surface.analysis._pair import Pair, stated_change
from rillwatch_surface.analysis._smoothing import smooth_change
from rillwatch_surface.change._difference import Z_95
from rillwatch_surface.formats._surfaces.geotiff import read_cell
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import EpochResult, Rain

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
    soil_loss: Estimate | None = None  # `change` in t/ha, positive for a loss, but not at a point


def _listed(campaign: Campaign) -> list[EpochResult]:
    """The chosen epochs, and those of their references that only the dates leave out."""
    references = {period_of(epoch) for epoch in campaign.chosen}
    any_date = replace(campaign, filters=replace(campaign.filters, since=None, until=None))
    return [one for one in any_date.chosen if one.time in references or campaign.admits(one)]


def _change(
    campaign: Campaign, epoch: EpochResult, point: tuple[float, float] | None, polygon: Polygon | None
) -> Estimate | None:
    if not (epoch.is_reference or campaign.takes(epoch)):
        return None
    if epoch.reference_time is None or not (point or polygon):
        return stated_change(epoch)
    if point:
        distance, lod = read_cell(campaign.file(epoch, "m3c2"), *point)
        return Estimate.around(distance, lod) if isfinite(distance + lod) else None
    return Pair(campaign, campaign.reference_of(epoch), epoch).mean_change(polygon)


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
    """A row for each chosen epoch: the region's mean change, a polygon's, or the M3C2 distance at a point.

    The region needs no maps, a point reads one cell of each epoch, and a polygon reads each epoch's DEM.
    `rain` and `temperatures` stand in for the campaign's own. With rain, the intervals are widened if
    `dry_scatter` finds them too narrow.
    """
    if point and polygon:
        raise InputError("", "give a point or a polygon, not both")
    campaign = (campaign.with_maps if point or polygon else campaign).with_weather(rain, temperatures)
    rain, (read_at, celsius) = campaign.rain, campaign.weather.air.T
    settings, before, rows = campaign.settings, None, []
    widened_by = widening(campaign, rain)
    began = {period_of(epoch): min(period_of(epoch), epoch.time) for epoch in reversed(campaign.epochs)}
    for epoch in _listed(campaign):
        change = _change(campaign, epoch, point, polygon)
        change, density = change and change.widened(widened_by), campaign.settings_at(epoch.time).bulk_density
        now, period = epoch.time.timestamp(), settings.period(epoch.time)
        reference = epoch.time if epoch.is_reference else epoch.reference_time
        first = reference and began[reference]
        tilled = settings.tillage[period - 1] if period else first
        day = celsius[slice(*np.searchsorted(read_at, [now - DAY_S, now], side="right"))]
        rows.append(
            SeriesRow(
                time=campaign.local(epoch.time),
                status=epoch.status,
                reference_time=reference and campaign.local(reference),
                days_since_tillage=(now - tilled.timestamp()) / DAY_S if tilled else None,
                change=change,
                soil_loss=None if point else as_soil_loss(change, density),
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
