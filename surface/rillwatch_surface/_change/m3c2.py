"""M3C2 with precision maps, between two DEMs."""

from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface._arrays import Floats
from rillwatch_surface._change.difference import LIGHT_SHARE, Z_95, Difference
from rillwatch_surface._change.shared import reduced, slopes
from rillwatch_surface._grid import Grid
from rillwatch_surface._plot import coarse_factor
from rillwatch_surface._rasters import block_mean, block_sum, disc, filled, local_mean

_MOST_FACTOR = 4  # core points stand at most this many cells apart
_NORMAL_RADII = 10
_LEAST_FILL = 0.3  # of a cylinder


@dataclass(frozen=True)
class M3c2:
    grid: Grid
    distance: Floats
    lod: Floats


def m3c2(change: Difference, earlier_height: Floats, radius: float) -> M3c2:
    """Distance along the earlier surface's normal between the two epochs' mean positions in each cylinder.

    A cylinder holds the cells that both epochs saw, so ground hidden in one cannot read as change.
    Errors that neighbours share are not divided by the count. Only the scatter within a cylinder is.
    """
    grid = change.grid
    # The disc is summed in blocks, which must be small beside it.
    factor = int(np.clip(radius / grid.cell / 5, 1, _MOST_FACTOR))
    core, footprint = (
        grid.coarser(factor),
        disc(max(1.0, radius / (grid.cell * factor) + 0.3)).astype(np.float32),
    )
    known = np.isfinite(change.change)

    def summed(values: Floats) -> Floats:
        blocks = block_sum(np.where(known, values, 0), factor).astype(np.float64)
        return cv2.filter2D(blocks, -1, footprint, borderType=cv2.BORDER_CONSTANT)

    def on_core(coarse: Floats) -> Floats:
        scale = coarse_factor(grid) / factor
        return cv2.resize(coarse.astype(np.float32), None, fx=scale, fy=scale)[: core.height, : core.width]

    count = summed(known.astype(np.float32))
    enough = (count > _LEAST_FILL * factor**2 * footprint.sum()) & (block_sum(change.region, factor) > 0)
    count = np.where(enough, count, np.nan)
    mean, typical = summed(change.change) / count, summed(change.local_sigma) / count
    scatter = np.maximum(summed(change.change**2) / count - mean**2, 0)
    independent = np.maximum(count / on_core(change.error_cells), 1)
    # Few errors in a cylinder scatter less than they are large, so their stated σ stands in.
    noise = (scatter + typical**2 / independent) / independent
    variance = noise + (LIGHT_SHARE * typical) ** 2 + on_core((change.modes**2).sum(-1))
    upright = _upright(earlier_height, grid, radius, core)
    return M3c2(core, upright * mean, upright * Z_95 * np.sqrt(variance))


def _upright(height: Floats, grid: Grid, radius: float, core: Grid) -> Floats:
    """The vertical part of the unit normal, from the slope over ten radii."""
    factor = round(core.cell / grid.cell)
    blocks = max(1, int(radius / core.cell))
    ground = filled(block_mean(reduced(height), factor * blocks))
    # A plane fitted over a disc has the slope of a Gaussian mean about 0.4 of its radius wide.
    east, north = slopes(
        local_mean(ground, 0.4 * _NORMAL_RADII * radius / (core.cell * blocks)), core.cell * blocks
    )
    upright = cv2.resize(1 / np.sqrt(1 + east**2 + north**2), None, fx=blocks, fy=blocks)
    return upright[: core.height, : core.width]
