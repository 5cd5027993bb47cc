"""The errors of height that neighbouring cells share, beyond those of the cameras' adjustment.

Each is a set of modes on the coarse grid: fields that, times independent unit deviates, give the error. So it
is carried exactly into any cylinder and any mean.
"""

import numpy as np

from rillwatch_surface.geometry._arrays import Floats

_WAVES = 4  # along each side, from a constant to one and a half periods


def whole(sigma: Floats) -> Floats:
    """An error that all of the plot shares."""
    modes = np.zeros((*sigma.shape, 3, 1), np.float32)
    modes[..., 2, 0] = sigma
    return modes


def patchy(sigma: Floats) -> Floats:
    """An error that tilts, bends and waves the plot, with about this σ everywhere."""
    down, across = (
        np.cos(np.pi * np.outer((np.arange(size) + 0.5) / size, np.arange(_WAVES))) for size in sigma.shape
    )
    down, across = (waves / np.sqrt((waves**2).sum(1, keepdims=True)) for waves in (down, across))
    return whole(sigma) * np.einsum("ri,cj->rcij", down, across).reshape(*sigma.shape, 1, -1).astype(
        np.float32
    )
