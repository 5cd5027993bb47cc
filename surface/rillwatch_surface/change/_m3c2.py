"""M3C2 (Lague and others, 2013) with precision maps (James and others, 2017), in its form for two DEMs.

The distance is n_z times the mean of the DoD over a disc, for the earlier surface's normal n. So the cylinder
stands upright, and is not along n as that of `compare`. The two agree where change varies little over a disc.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface.change._difference import Z_95, Difference
from rillwatch_surface.change._shared import reduced
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._plot import coarse_factor
from rillwatch_surface.geometry._rasters import (
    block_mean,
    block_sum,
    disc,
    enlarged,
    filled,
    local_mean,
    slopes,
)
from rillwatch_surface.model import ErrorModel, Settings

_MOST_FACTOR = 4  # core points stand at most this many cells apart
_GAP_CELLS = 1.5
_NEIGHBOUR_RADII = 4.0
_KEPT_VARIANCE = 0.6  # of a cylinder's noise, once its neighbours' median is taken off
_WITHIN_ONE_SIGMA, _CAP = 0.683, 6.0


@dataclass(frozen=True)
class M3c2:
    grid: Grid
    distance: Floats
    lod: Floats


def m3c2(change: Difference, earlier_height: Floats, settings: Settings) -> M3c2:
    """The mean change in each upright cylinder, projected on the earlier surface's normal.

    A cylinder holds the cells that both epochs saw, so ground hidden in one cannot read as change.
    Errors that neighbours share are not divided by the count. Only the scatter within a cylinder is.
    """
    grid, radius = change.grid, settings.m3c2_radius
    # The disc is summed in blocks, which must be small beside it.
    factor = int(np.clip(radius / grid.cell / 5, 1, _MOST_FACTOR))
    core, footprint = (
        grid.coarser(factor),
        disc(max(1.0, radius / (grid.cell * factor) + 0.3)).astype(np.float32),
    )
    known = np.isfinite(change.change)
    # The shadow of a clod takes the change beside it. Else a rill's bank would outweigh its hidden floor.
    evened = np.where(known, change.change, local_mean(change.change, _GAP_CELLS))

    def averaged(values: Floats) -> tuple[Floats, Floats]:
        """Each cylinder's mean of the finite values, and their count."""
        there = np.isfinite(values)
        total, count = (
            cv2.filter2D(
                block_sum(cells, factor).astype(float), -1, footprint, borderType=cv2.BORDER_CONSTANT
            )
            for cells in (np.where(there, values, 0), there)
        )
        return total / np.maximum(count, 0.5), count

    def on_core(coarse: Floats) -> Floats:
        scale = coarse_factor(grid) / factor
        return cv2.resize(coarse.astype(np.float32), None, fx=scale, fy=scale)[: core.height, : core.width]

    typical, count = averaged(change.local_sigma)
    enough = (count > settings.engine.m3c2_least_share * factor**2 * footprint.sum()) & (
        block_sum(change.region, factor) > 0
    )
    mean = np.where(enough, averaged(evened)[0], np.nan)
    scatter = np.maximum(averaged(evened**2)[0] - mean**2, 0)
    independent = np.maximum(count / on_core(change.error_cells), 1)
    noise = cylinder_noise(scatter, typical, independent)
    noise *= _excess(mean, noise, len(footprint) // 2)
    lod = level_of_detection(noise, typical, on_core((change.modes**2).sum(-1)), settings.errors)
    upright = _upright(earlier_height, grid, radius, settings.engine.m3c2_normal_radii, core)
    return M3c2(core, upright * mean, upright * lod)


def cylinder_noise(scatter: Floats, typical: Floats, independent: Floats) -> Floats:
    """The variance of a mean. Few errors scatter less than they are large, so their `typical` σ stands in."""
    return (scatter + typical**2 / independent) / independent


def level_of_detection(noise: Floats, typical: Floats, shared: Floats, errors: ErrorModel) -> Floats:
    """At 95 %, from a cylinder's own variance, its cells' σ, and the variance of the shared errors."""
    return Z_95 * np.sqrt(noise + (errors.local_light_share * typical) ** 2 + shared)


def _excess(mean: Floats, noise: Floats, radius: int) -> Floats | float:
    """How much more the cylinders differ from their neighbours than `noise` says they should.

    Real photos' errors reach further than a matching window. Real change as small as a cylinder is taken
    for such noise where it is everywhere, and the cap keeps one rill from raising its own level of detection.
    """
    sparse, sparse_noise = mean[::radius, ::radius].astype(np.float32), noise[::radius, ::radius]
    if not np.isfinite(sparse).any():
        return 1.0
    # A median follows a rill and ignores one nearby, where a mean would spread it over the neighbours.
    squares = (sparse - cv2.medianBlur(filled(sparse), 5)) ** 2 / (_KEPT_VARIANCE * sparse_noise + 1e-18)
    usual = max(1.0, float(np.nanquantile(squares, _WITHIN_ONE_SIGMA)))
    local = np.fmax(usual, local_mean(np.minimum(squares, _CAP * usual), _NEIGHBOUR_RADII))
    return enlarged(local, radius, mean.shape)


def _upright(height: Floats, grid: Grid, radius: float, radii: float, core: Grid) -> Floats:
    """The vertical part of the unit normal, from the slope over so many `radii`."""
    factor = round(core.cell / grid.cell)
    blocks = max(1, int(radius / core.cell))
    ground = filled(block_mean(reduced(height), factor * blocks))
    # A plane fitted over a disc has the slope of a Gaussian mean about 0.4 of its radius wide.
    east, north = slopes(local_mean(ground, 0.4 * radii * radius / (core.cell * blocks)), core.cell * blocks)
    upright = cv2.resize(1 / np.sqrt(1 + east**2 + north**2), None, fx=blocks, fy=blocks)
    return upright[: core.height, : core.width]
