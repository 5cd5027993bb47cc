"""How an error that moves the whole surface shows in its heights."""

import numpy as np

from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._plot import coarse_factor
from rillwatch_surface.geometry._rasters import block_mean, enlarged, filled, local_mean, slopes


def reduced(height: Floats) -> Floats:
    """Heights about their own middle, which float32 holds to a micrometre."""
    return (
        height - np.fmax.reduce(height[::4, ::4], axis=None, initial=np.fmin.reduce(height, axis=None))
    ).astype(np.float32)


def height_modes(modes: Floats, height: Floats, grid: Grid) -> Floats:
    """The modes as errors of height on the coarse grid: on a slope, a sideways shift is one too."""
    factor = coarse_factor(grid)
    east, north = slopes(local_mean(filled(block_mean(height, factor)), 2.0), grid.cell * factor)
    return modes[:, :, 2] - east[..., None] * modes[:, :, 0] - north[..., None] * modes[:, :, 1]


def shared_variance(modes: Floats, height: Floats, grid: Grid) -> Floats:
    """The variance that the modes give each cell's height, with that cell's own slope."""
    factor = coarse_factor(grid)
    covariance = modes @ modes.swapaxes(-1, -2)
    east, north = (np.nan_to_num(slope, copy=False) for slope in slopes(height, grid.cell))

    def term(row: int, column: int) -> Floats:
        return enlarged(covariance[..., row, column], factor, height.shape)

    variance = term(2, 2) + east * (east * term(0, 0) + 2 * (north * term(0, 1) - term(0, 2)))
    variance += north * (north * term(1, 1) - 2 * term(1, 2))
    return np.maximum(variance, 0, out=variance)
