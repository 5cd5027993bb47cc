"""Texture with exposure, vignetting and light taken out, so that photos can be compared."""

from collections.abc import Sequence

import cv2
import numpy as np

from rillwatch_surface._dense.window import Source, Window
from rillwatch_surface.geometry._arrays import Floats

_NOISE = 0.7 * 256  # in the units of `View.levels`; below it, there is no texture to raise
_DETAIL_PX, _SPREAD_PX, _WINDOW_PX = 1.5, 2.0, 1.5
_MOST_COST = np.float32(0.7)  # the cost of a photo that does not see, or plainly sees something else


def smooth(image: Floats, sigma_px: float) -> Floats:
    size = 2 * round(2 * sigma_px) + 1
    return cv2.GaussianBlur(image, (size, size), sigma_px)


def texture(image: Floats) -> Floats:
    """Locally of mean 0 and variance 1."""
    detail = image - smooth(image, _DETAIL_PX)
    spread = smooth(detail * detail, _SPREAD_PX)
    spread += np.float32(_NOISE**2)
    detail /= np.sqrt(spread, out=spread)
    return detail


def mismatch(window: Window, others: Sequence[Source], own: Floats, parallax: Floats) -> Floats:
    """How badly the other photos fit the texture `own` at this parallax, from 0 to about 1."""
    total, best = np.zeros_like(own), np.full_like(own, _MOST_COST)
    for source in others:
        warped, inside = source.warp(window, parallax)
        cost = np.minimum(1 - smooth(texture(warped) * own, _WINDOW_PX) * inside, _MOST_COST)
        total += cost
        np.minimum(best, cost, out=best)
    # The best photo counts extra, since beside a step the others look at the wrong surface.
    return total / len(others) + best / 2
