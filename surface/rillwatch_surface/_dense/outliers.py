"""Heights that stand apart from the ground around them."""

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._rasters import block_mean, enlarged, filled

_BLOCK = 6  # cells; the median runs over five blocks
_STRAY_SPREADS = 6.0  # a clod or a rill's bank stands out by about three
_WILD_SIGMAS = 8.0  # of the typical σ nearby: such a cell says nothing


def strays(height: Floats, sigma: Floats) -> Bools:
    """Spikes and small islands far from the local median, such as a pole or a false match.

    A step survives, since the median follows it and the spread is taken beside it too.
    """
    if np.isnan(height).all():
        return np.zeros(height.shape, bool)
    ground = cv2.medianBlur(filled(block_mean(height, _BLOCK)), 5)
    away = abs(height - enlarged(ground, _BLOCK, height.shape))
    noise = cv2.medianBlur(filled(block_mean(np.where(np.isfinite(height), sigma, np.nan), _BLOCK)), 5)
    spread = cv2.blur(filled(block_mean(away, _BLOCK)), (7, 7))
    step = cv2.morphologyEx(ground, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    limit = _STRAY_SPREADS * np.maximum(1.5 * spread, noise) + step
    return (away > enlarged(limit, _BLOCK, height.shape)) | (
        sigma > enlarged(_WILD_SIGMAS * noise, _BLOCK, height.shape)
    )
