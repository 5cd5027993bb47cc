"""One storm as a test for an event model: the ground before it, its rain, and the change that was seen."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from math import ceil, floor, isfinite

import numpy as np
import shapely

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.analysis._budget import cells_of
from rillwatch_surface.analysis._campaign import Campaign
from rillwatch_surface.analysis._pair import Pair, choose_pair
from rillwatch_surface.analysis._response import StormChange, storm_changes
from rillwatch_surface.analysis._rills import RillNetwork
from rillwatch_surface.analysis._storms import Storm, find_storms, tips_spread
from rillwatch_surface.change._m3c2 import _excess, cylinder_noise, level_of_detection
from rillwatch_surface.geometry import Grid, Polygon, Raster
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._plot import coarse_factor
from rillwatch_surface.geometry._rasters import enlarged, filled
from rillwatch_surface.geometry._resampling import Resampling
from rillwatch_surface.model import EpochResult, Rain

WHOLE_SHARE = 0.999  # a cell that is partly off a slope would have the height of another place
_LEAST_SHARE = 0.5
_FEWEST_CELLS = 3  # to a side: a model keeps the outer ones for its boundary
_MOST_STEPS = 1_000_000
_MUCH_UNSEEN = 0.25
_PLANE_POINTS = 20_000


@dataclass(frozen=True, kw_only=True)
class RainStep:
    """The rain from `time` until the next step. It is None if it is unknown, in a gap of the record."""

    time: datetime
    elapsed_s: float
    depth_mm: float | None
    intensity_mm_h: float | None


@dataclass(frozen=True)
class ModelCase:
    """What lies between a pair of epochs, within the `polygon` if there is one. `model_case` makes one."""

    pair: Pair
    polygon: Polygon | None = None

    @cached_property
    def rain(self) -> Rain:
        """All that was recorded between the two epochs."""
        campaign, (since, until) = self.pair.campaign, self._span
        whole = campaign.rain or Rain.from_tips((), ())
        kept = (whole.ends > since) & ((whole.ends <= until) | (whole.starts < until))
        starts, ends = whole.starts[kept].clip(since), whole.ends[kept].clip(None, until)
        lasted = (whole.ends - whole.starts)[kept]
        depths = whole.depths_mm[kept] * np.divide(
            ends - starts, lasted, np.ones(len(ends)), where=lasted > 0
        )
        spans = tuple((max(a, since), min(b, until)) for a, b in whole.recorded if a <= until and b >= since)
        return Rain(starts, ends, depths, spans, campaign.timezone, gauges=whole.gauges)

    @property
    def _span(self) -> tuple[float, float]:
        return self.pair.earlier.time.timestamp(), self.pair.later.time.timestamp()

    @cached_property
    def storms(self) -> tuple[Storm, ...]:
        """Those of `rain`. The change is that of all of them together."""
        return find_storms(self.rain)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What makes it a poorer test."""
        pair, change, said = self.pair, self.pair.difference, []
        for epoch in (pair.earlier, pair.later):
            if epoch.flags or not epoch.usable:
                state = f"flagged {', '.join(epoch.flags)}" if epoch.usable else "not usable"
                said.append(f"The epoch of {pair.campaign.local(epoch.time):%Y-%m-%d %H:%M} is {state}.")
        if not self.rain.total_mm:
            said.append("No rain was recorded between the two epochs, so there is no hyetograph.")
        elif self.rain.depth_mm(pair.earlier.time, pair.later.time) is None:
            said.append(
                "The gauge did not record all the time between the two epochs, so rain may be missing."
            )
        if len(self.storms) > 1:
            said.append(
                f"{len(self.storms)} storms fell between the two epochs. The hyetograph has them all."
            )
        if (unseen := np.isnan(change.change[self._domain]).mean()) > _MUCH_UNSEEN:
            said.append(f"{unseen:.0%} of the ground was not seen in both epochs, and is interpolated.")
        return tuple(said)

    def hyetograph(self, step_s: float = 60.0) -> tuple[RainStep, ...]:
        """From the first rain between the epochs to the last, in even steps that add up to all of it.

        A tip's rain falls evenly since the tip before, as it does for a storm's I30.
        """
        if not 1 <= step_s <= 86400:
            raise InputError(Parameter("step"), "must be from 1 to 86400 seconds")
        if not (rain := self.rain).total_mm:
            return ()
        spread = tips_spread(rain)
        spread = replace(spread, starts=spread.starts.clip(self._span[0]))
        first, last = floor(spread.starts[0] / step_s), ceil(spread.ends[-1] / step_s)
        if last - first > _MOST_STEPS:
            raise InputError(Parameter("step"), f"gives over {_MOST_STEPS:,} rows. Give a longer one")
        edges = np.arange(first, last + 1) * float(step_s)
        depths = np.diff(spread.fallen_mm(edges)).clip(0)
        for since, until in rain.gaps:
            depths[(edges[1:] > since.timestamp()) & (edges[:-1] < until.timestamp()) & (depths == 0)] = (
                np.nan
            )
        return tuple(
            RainStep(
                time=rain.time(edge),
                elapsed_s=edge - float(edges[0]),
                depth_mm=depth if isfinite(depth) else None,
                intensity_mm_h=depth * 3600 / step_s if isfinite(depth) else None,
            )
            for edge, depth in zip(edges.tolist(), depths.tolist(), strict=False)
        )

    @cached_property
    def _domain(self) -> Bools:
        """The region or polygon without its holes, since water would drain into them."""
        from scipy.ndimage import binary_fill_holes

        return binary_fill_holes(cells_of(self.pair.difference, self.polygon)[0])

    @property
    def area_m2(self) -> float:
        return int(self._domain.sum()) * self.pair.difference.grid.cell**2

    def grid(self, cell: float | None = None) -> Grid:
        """With cells of this size in metres, by default the site's, from the ground's north-west corner."""
        own = self.pair.difference.grid
        rows, columns = (np.flatnonzero(self._domain.any(axis)).tolist() for axis in (1, 0))
        if not own.cell * (1 - 1e-9) <= (cell := own.cell if cell is None else cell) < np.inf:
            raise InputError(Parameter("cell"), f"is in metres, and no less than the site's {own.cell:g}")
        height, width = (floor((on[-1] + 1 - on[0]) * own.cell / cell + 1e-6) for on in (rows, columns))
        grid = Grid(own.west + columns[0] * own.cell, own.north - rows[0] * own.cell, cell, width, height)
        if min(grid.shape) < _FEWEST_CELLS or self._inside(Resampling(own, grid)).sum() < _FEWEST_CELLS**2:
            raise InputError(
                Parameter("cell"), f"is in metres, and {cell:g} leaves too few cells on this ground"
            )
        return grid

    def _inside(self, onto: Resampling) -> Bools:
        return onto.share(self._domain) >= WHOLE_SHARE

    @cached_property
    def _heights(self) -> Floats:
        campaign = self.pair.campaign
        return campaign._heights(campaign.folder(self.pair.earlier)).height.astype(float)

    @cached_property
    def _closed(self) -> Floats:
        """Holes are filled about the ground's plane, or each would be a terrace."""
        heights = self._heights
        rows, columns = np.nonzero(np.isfinite(heights))
        rows, columns = (axis[:: 1 + len(axis) // _PLANE_POINTS] for axis in (rows, columns))
        level = heights[rows, columns].mean()
        terms = np.column_stack([np.ones(len(rows)), rows, columns])
        offset, down, across = np.linalg.lstsq(terms, heights[rows, columns] - level)[0]
        plane = (
            level + offset + down * np.arange(len(heights))[:, None] + across * np.arange(heights.shape[1])
        )
        return np.where(np.isnan(heights), filled(heights - plane) + plane, heights)

    def dem(self, grid: Grid) -> Raster:
        """The heights before the storm, with no holes, and the share of each cell that was seen.

        Only cells that lie wholly on the ground have one.
        """
        onto = Resampling(self.pair.difference.grid, grid)
        bands = onto.mean(self._closed), onto.share(np.isfinite(self._heights))
        return Raster(grid, np.where(self._inside(onto), bands, np.nan), self.pair.difference.crs)

    def observed(self, grid: Grid) -> Raster:
        """Each cell's mean change, and the 95 % level of detection of that mean.

        Hidden ground takes the change around it, as in a budget. A cell of which less than half was seen has
        no level of detection.
        """
        change, later = self.pair.difference, self.pair.later
        settings = self.pair.campaign.settings_at(later.time)
        onto, wanted = Resampling(change.grid, grid), cells_of(change, self.polygon)[0]
        own = np.where(wanted, change.change, np.nan).astype(float)
        bridged = np.where(wanted, change.bridged, np.nan)
        inside, seen = self._inside(onto), onto.share(np.isfinite(own))
        error_cells = onto.mean(enlarged(change.error_cells, coarse_factor(change.grid), change.grid.shape))
        independent = np.fmax(seen * (grid.cell / change.grid.cell) ** 2 / error_cells, 1)
        typical, scatter = onto.mean(change.local_sigma), (onto.mean(own**2) - onto.mean(own) ** 2).clip(0)
        noise, reach = cylinder_noise(scatter, typical, independent), settings.m3c2_radius / grid.cell
        mean = np.where(seen >= _LEAST_SHARE, onto.mean(bridged), np.nan)
        lod = level_of_detection(
            noise * _excess(mean, noise, max(1, round(reach))),
            typical,
            onto.mean(change.sigma**2 - change.local_sigma**2).clip(0),
            later.errors or settings.errors,
        )
        bands = (
            np.where(inside & (onto.share(np.isfinite(bridged)) >= _LEAST_SHARE), onto.mean(bridged), np.nan),
            np.where(inside & (seen >= _LEAST_SHARE), lod, np.nan),
        )
        return Raster(grid, np.array(bands), change.crs)

    @cached_property
    def rills(self) -> RillNetwork:
        """Found on the site's own grid."""
        return self.pair.rills(polygon=self.polygon)

    def rill_shares(self, grid: Grid) -> Raster:
        """The share of each cell that lies in a rill, by its line and its width at half depth."""
        from rasterio.features import geometry_mask
        from rasterio.transform import Affine

        own, cut = self.pair.difference.grid, np.zeros(self._domain.shape, bool)
        beds = [
            shapely.LineString(rill.line).buffer(max(rill.width, own.cell) / 2, cap_style="flat")
            for rill in self.rills.rills
        ]
        if beds := [bed for bed in beds if not bed.is_empty]:
            cut = geometry_mask(
                beds, own.shape, Affine(own.cell, 0, own.west, 0, -own.cell, own.north), invert=True
            )
        shares = np.where(np.isfinite(self.observed(grid).bands[0]), Resampling(own, grid).share(cut), np.nan)
        return Raster(grid, shares[None], self.pair.difference.crs)


def modelled_storms(campaign: Campaign) -> tuple[StormChange, ...]:
    """The storms that have maps of one period before and after them, oldest first."""
    rows = storm_changes(campaign.with_maps, campaign.rain) if campaign.rain else ()
    return tuple(row for row in rows if row.change)


def _named_storm(campaign: Campaign, text: str | None) -> StormChange:
    name, rows = campaign.settings.name, modelled_storms(campaign)
    if not rows:
        why = (
            "no storm has a usable epoch before and after it" if campaign.rain else "there is no rain record"
        )
        raise InputError(
            name, f"{why}. Name two epochs with ", Parameter("earlier"), " and ", Parameter("later")
        )
    if not (wanted := (text or "").strip().replace(" ", "T")):
        return max(rows, key=lambda row: row.storm.depth_mm)

    def begins(time: datetime) -> str:
        return campaign.local(time).isoformat()[: len(wanted)]

    fitting = [row for row in rows if begins(row.storm.start) == wanted] or [
        row for row in rows if begins(row.storm.start) < wanted <= begins(row.storm.end)
    ]
    if len({(row.before, row.after) for row in fitting}) == 1:
        return fitting[0]
    largest = sorted(fitting or rows, key=lambda row: -row.storm.depth_mm)[:5]
    listed = ", ".join(
        f"{campaign.local(r.storm.start):%Y-%m-%dT%H:%M} ({r.storm.depth_mm:.1f} mm)" for r in largest
    )
    how = (
        f"fits {len(fitting)} storms" if fitting else "fits no storm with a usable epoch before and after it"
    )
    raise InputError(Parameter("storm"), f"'{wanted[:40]}' {how}. The largest start at {listed}")


def model_case(
    campaign: Campaign,
    storm: str | None = None,
    *,
    earlier: EpochResult | None = None,
    later: EpochResult | None = None,
    polygon: Polygon | None = None,
) -> ModelCase:
    """The storm that falls at a date or time such as 2021-07-24, or else the one with the most rain.

    It lies between the epochs that `storm_changes` gives it, unless `earlier` or `later` is named.
    Raises `InputError` if there is no such storm, or if the soil was tilled between the two.
    """
    campaign = campaign.with_maps
    if storm or not (earlier or later):
        row, by_time = (
            _named_storm(campaign, storm),
            {epoch.time.timestamp(): epoch for epoch in campaign.measured},
        )
        assert row.before and row.after
        earlier, later = earlier or by_time[row.before.timestamp()], later or by_time[row.after.timestamp()]
    if (pair := choose_pair(campaign, earlier, later)).tilled:
        raise InputError(campaign.settings.name, "the soil was tilled between these epochs")
    return ModelCase(pair, polygon)
