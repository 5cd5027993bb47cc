"""Map layers as colours. Every scale can be read with the common kinds of colour blindness."""

from math import radians

import numpy as np

from rillwatch_surface.geometry._arrays import Bytes, Floats

CHANGE_SCALE = "RdBu"  # red for loss, white for none, blue for gain
MAGNITUDE_SCALE = "viridis"
_SHOWN_PERCENT = 98  # the rest may saturate, so that a few wild cells do not wash the map out
_ROUND_STEPS = np.array([1, 1.5, 2, 3, 5, 7.5, 10])
_SUN_HEIGHT = radians(45)


def colour_limit(values: Floats) -> float:
    """A round magnitude that nearly all the values stay within."""
    finite = np.abs(values[np.isfinite(values)])
    most = float(np.percentile(finite[:: len(finite) // 200_000 + 1], _SHOWN_PERCENT)) if len(finite) else 0
    if most <= 0:
        return 0.001
    decade = 10.0 ** np.floor(np.log10(most))
    return float(f"{_ROUND_STEPS[np.searchsorted(_ROUND_STEPS, min(most / decade, 10))] * decade:.2g}")


def _painted(scale: str, shares: Floats) -> Bytes:
    from matplotlib import colormaps

    return colormaps[scale](np.asarray(shares, np.float32), bytes=True)


def colour_change(change: Floats, limit: float) -> Bytes:
    """RGBA from red at `-limit` through white at zero to blue at `limit`. NaN is transparent."""
    return _painted(CHANGE_SCALE, change / (2 * limit) + 0.5)


def colour_magnitude(values: Floats, limit: float) -> Bytes:
    """RGBA from dark at zero to yellow at `limit`, for precisions. NaN is transparent."""
    return _painted(MAGNITUDE_SCALE, values / limit)


def hillshade(heights: Floats, cell: float) -> Floats:
    """Brightness from 0 to 1 under a sun in the north-west, and NaN where there is no height."""
    if min(heights.shape) < 2:
        return np.full(heights.shape, np.nan)
    southward, eastward = np.nan_to_num(np.gradient(heights, cell))
    light = np.sin(_SUN_HEIGHT) + np.cos(_SUN_HEIGHT) * (eastward + southward) / np.sqrt(2)
    return np.where(np.isnan(heights), np.nan, (light / np.sqrt(1 + eastward**2 + southward**2)).clip(0, 1))
