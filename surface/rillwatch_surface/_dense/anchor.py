"""Change measured with the reference epoch's shape held fixed.

A matcher fills in what it cannot see, and the light decides what that is: in low sun it reads a cloddy soil
millimetres too high. So today's photos are also asked a narrower question. How far must the reference's own
shape be raised, over a patch of many clods, for them to agree? Shadows then only weigh less.

The answer corrects the free heights' mean over each patch. Ground that has plainly taken a new shape, such
as a rill, has no part in it and keeps its free heights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface._dense.normal_equations import FIT, GRADIENT, HESSIAN, PIXELS, NormalEquations
from rillwatch_surface._dense.reshaping import sort_changes
from rillwatch_surface._dense.shape import Shape
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._plot import Plot
from rillwatch_surface.geometry._rasters import block_mean, block_sum, bridged, enlarged, filled
from rillwatch_surface.model._view import View

_CELL_PX, _PATCH_CELLS = 3.0, 22.0  # the side of a cell in pixels, and the σ of a patch in cells
_STEPS = 3
_FIRST_GAIN, _GAINS = 0.6, (0.4, 1.0)  # the share of a height error that one Gauss-Newton step finds
_ENOUGH_PIXELS = 0.3  # of a patch's; with less, the correction fades out
_FITS = 0.35  # a correlation that a wrong shape does not reach


@dataclass(frozen=True)
class Anchored:
    """On the plot's grid, `correction` is to be added to the free heights, and `sigma` to their σ.

    On the coarse grid, `needed` is its mean and `share` how far it rests on the photos, from 0 to 1.
    `disagreement` is what the photos on one side measure minus what those on the other do.
    """

    correction: Floats
    sigma: Floats
    needed: Floats
    share: Floats
    disagreement: Floats


def anchor(
    shapes: Sequence[Shape],
    views: Sequence[View],
    cameras: Sequence[Camera],
    plot: Plot,
    change: Floats,
    pixel_cells: float,
    contrast_ratio: float,
) -> Anchored:
    """`change` is the free heights minus the reference's, and a pixel is `pixel_cells` long on the ground.

    `contrast_ratio` is that of today's light over the reference's.
    """
    factor = max(1, round(_CELL_PX * pixel_cells))
    count, total = block_sum(np.isfinite(change), factor), block_sum(np.nan_to_num(change), factor)
    soil = _blurred(count, 0.8) > 0.1 * factor**2
    local = np.where(soil, cv2.divide(_blurred(total, 0.8), _blurred(count, 0.8)), np.float32(np.nan))
    kept, dents, filling = sort_changes(local, contrast_ratio)
    equations = NormalEquations(shapes, views, cameras, plot.grid.coarser(factor), plot.origin, soil)
    total -= dents * count
    free = _ratio(total, count, kept)
    lift, sums = _converged(equations, np.nan_to_num(filled(free)), dents, kept)
    support = np.nan_to_num(_ratio(sums[PIXELS] * kept, sums[PIXELS], soil)) / _ENOUGH_PIXELS
    fits = np.nan_to_num(_ratio(sums[FIT], sums[PIXELS], kept)) / _FITS
    share = support.clip(0, 1) * (2 * fits - 1).clip(0, 1)

    def fine(values: Floats) -> Floats:
        return enlarged(values, factor, change.shape)

    # The filled hollows give what they can of the correction, and the rest is spread evenly.
    available = np.nan_to_num(_ratio(filling * count, count, kept))
    part = (np.nan_to_num(share * (free - lift)) * available / (available**2 + 1e-30)).clip(0, 1)
    emptied = fine(-part * filling)
    whole = bridged(change + emptied, plot.region)  # as the mean change will count it
    counted = block_sum(np.isfinite(whole), factor)
    left = _ratio(block_sum(np.nan_to_num(whole), factor) - dents * counted, counted, kept)
    correction = emptied + fine(np.nan_to_num(share * (lift - left)))
    return Anchored(
        correction=correction,
        sigma=fine(abs(filling)),
        needed=block_mean(fine(np.nan_to_num(share * (lift - free))), plot.factor),
        share=block_mean(fine(share), plot.factor),
        disagreement=_disagreement(sums, kept, factor, plot),
    )


def own_disagreement(
    shapes: Sequence[Shape], views: Sequence[View], cameras: Sequence[Camera], plot: Plot, pixel_cells: float
) -> Floats:
    """`Anchored.disagreement` of the photos that the shapes were made from. Later ones repeat it."""
    factor = max(1, round(_CELL_PX * pixel_cells))
    soil = block_sum(plot.region, factor) > 0
    equations = NormalEquations(shapes, views, cameras, plot.grid.coarser(factor), plot.origin, soil)
    sums = equations.at(np.zeros(soil.shape, np.float32), halves=True)
    return _disagreement(sums, soil, factor, plot)


def _disagreement(sums: Floats, kept: Bools, factor: int, plot: Plot) -> Floats:
    left, right = (np.nan_to_num(_ratio(sums[at + 1], sums[at], kept)) for at in (4, 6))
    return block_mean(enlarged((left - right) / _FIRST_GAIN, factor, plot.grid.shape), plot.factor)


def _converged(equations: NormalEquations, lift: Floats, dents: Floats, kept: Bools) -> tuple[Floats, Floats]:
    """The lift at which the photos agree, and the last sums. The first step's outcome shows the gain."""
    gain, last = _FIRST_GAIN, np.zeros_like(lift)
    for step in range(_STEPS):
        sums = equations.at(lift + dents, halves=step == _STEPS - 1)
        residual = np.nan_to_num(_ratio(sums[GRADIENT], sums[HESSIAN], kept))
        if step == 1:
            weight = (sums[PIXELS] * kept * _blurred(last, _PATCH_CELLS)).astype(float)
            found = gain * ((last - residual) * weight).sum() / max((last * weight).sum(), 1e-30)
            gain = float(np.clip(found, *_GAINS))
        lift, last = lift + residual / np.float32(gain), residual
    return lift, sums


def _blurred(values: Floats, sigma: float) -> Floats:
    return cv2.GaussianBlur(values.astype(np.float32), (0, 0), sigma, borderType=cv2.BORDER_CONSTANT)


def _ratio(above: Floats, below: Floats, where: Bools) -> Floats:
    """Of two sums over each patch. NaN where the patch is empty."""
    above, below = (_blurred(values * where, _PATCH_CELLS) for values in (above, below))
    return above / np.where(below > 0, below, np.float32(np.nan))
