"""How an error that moves the whole surface shows in its heights."""

import cv2
import numpy as np

from rillwatch_surface._arrays import Floats
from rillwatch_surface._grid import Grid
from rillwatch_surface._plot import coarse_factor
from rillwatch_surface._rasters import block_mean, enlarged, filled, local_mean


def slopes(height: Floats, cell: float) -> tuple[Floats, Floats]:
    """dz/dx and dz/dy of a north-up grid."""
    return (
        cv2.Sobel(height, -1, 1, 0, ksize=1, scale=0.5 / cell, borderType=cv2.BORDER_REPLICATE),
        cv2.Sobel(height, -1, 0, 1, ksize=1, scale=-0.5 / cell, borderType=cv2.BORDER_REPLICATE),
    )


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
    terms = {(2, 2): 1, (0, 0): east * east, (1, 1): north * north, (0, 1): 2 * east * north}
    terms |= {(0, 2): -2 * east, (1, 2): -2 * north}
    variance = np.zeros(height.shape, np.float32)
    for (row, column), weight in terms.items():
        variance += enlarged(covariance[..., row, column], factor, height.shape) * weight
    return np.maximum(variance, 0, out=variance)
