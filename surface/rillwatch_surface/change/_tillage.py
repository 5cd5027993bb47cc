"""Noticing that the soil was worked."""

import numpy as np

from rillwatch_surface.change._shared import reduced
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._rasters import block_mean, local_mean

_SAME_CLODS = 0.65  # after rain, nine bumps and hollows in ten are where they were; after a harrow, half
_LEAST_CELLS = 500


def looks_tilled(before: Floats, after: Floats, sigma: Floats) -> bool:
    """Whether the clods of two DEMs on one grid are different clods."""
    coarse = [block_mean(reduced(height), 4) for height in (before, after)]
    old, new = (height - local_mean(height, 2.0) for height in coarse)
    both = np.isfinite(old) & np.isfinite(new)
    if both.sum() < _LEAST_CELLS:
        return False
    # Smooth ground has only noise to compare, and noise never repeats.
    rough = new[both].std() > 0.5 * np.nanmedian(sigma[::4, ::4])
    return bool(rough and np.mean((old[both] > 0) == (new[both] > 0)) < _SAME_CLODS)
