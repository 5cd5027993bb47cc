"""Standing water, be it clear or as brown as the soil."""

import cv2
import numpy as np

from rillwatch_surface._cover.light import logarithms
from rillwatch_surface.geometry._arrays import Bools, Bytes, Floats
from rillwatch_surface.geometry._rasters import (
    block_mean,
    enlarged,
    filled,
    grown,
    local_mean,
    without_specks,
)

_WATER_TEXTURE = 0.5  # of the soil's
_SKY = 1.15  # blue over red, against the soil's
_SHADE = 0.8  # of the brighter soil, as encoded
_SHORE_CELLS = 3  # the edge itself is no texture
_SURE, _LIKELY = 2.2, 1.0  # in deviations of a sum of signs


def find_water(colour: Bytes, soft: Bytes, seen: Bools, unmatched: Bools, radius: float) -> Bools:
    """Water mirrors the sky. It has far less texture than the soil, and is bluer or cannot be matched.

    A shadow is blue too, but dark.
    """
    if not (sample := soft[::8, ::8][seen[::8, ::8]]).size:
        return np.zeros_like(seen)
    bluer = soft[..., 2] > np.float32(_SKY * np.median(sample[:, 2] / (sample[:, 0] + 1.0))) * soft[..., 0]
    lit = soft[..., 1] > _SHADE * np.percentile(sample[:, 1], 85)
    candidates = without_specks(lit & (unmatched | (seen & bluer)), radius)
    if not candidates.any():
        return candidates
    grey = np.log(np.where(seen, colour[..., 1], np.float32(np.nan)) + 8)
    detail = abs(grey - local_mean(grey, 2.0))
    inner = ~grown(~candidates, min(_SHORE_CELLS, radius))
    count, patches = cv2.connectedComponents(candidates.view(np.uint8))
    within = np.bincount(patches[inner], detail[inner], count)
    soil = np.nanmean(detail[~candidates]) if (seen & ~candidates).any() else np.inf
    return (
        candidates & (within < _WATER_TEXTURE * soil * np.bincount(patches[inner], minlength=count))[patches]
    )


def find_puddles(colour: Bytes, ground: Bools, height: Floats, pixel_cells: float) -> Bools:
    """On a wet day: what is smoother, lower and less red than the ground around it, all at once."""
    fine = max(1.0, pixel_cells)
    brightness, redness, _ = (np.where(ground, values, np.float32(np.nan)) for values in logarithms(colour))
    detail = local_mean(abs(local_mean(brightness, fine) - local_mean(brightness, 2.5 * fine)), 2 * fine)

    def sign(values: Floats, reach: float) -> Floats:
        """How far below its surroundings, in deviations."""
        around = enlarged(local_mean(block_mean(values, 8), reach * fine / 8), 8, values.shape)
        below = np.where(ground, around - values, np.float32(np.nan))
        return np.nan_to_num(below / (np.nanmedian(abs(below[::4, ::4])) / 0.67 + 1e-9)).clip(-3, 3)

    smooth = sign(np.log(detail + np.float32(5e-4)), 120)
    low, pale = sign(local_mean(filled(height), 2 * fine), 30), sign(local_mean(redness, 2 * fine), 120)
    signs = cv2.GaussianBlur(smooth + low + pale / 2, (0, 0), 2 * fine) / 1.5
    sure = without_specks((signs > _SURE) & (smooth > 1), 2 * fine)
    return ground & (signs > _LIKELY) & grown(sure, 12 * fine)
