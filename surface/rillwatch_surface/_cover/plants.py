"""Leaves and straw, in a photo or an orthophoto.

Both are greener than the soil that they lie on, be that red, grey or pale, in sun as in shade. So the soil's
own greenness is learnt from each picture, and what exceeds it in narrow streaks is a plant.
A leaf is also known by its excess green (Woebbecke and others, 1995).
"""

import cv2
import numpy as np

from rillwatch_surface._cover.light import logarithms
from rillwatch_surface.geometry._arrays import Bools, Bytes, Floats
from rillwatch_surface.geometry._rasters import block_mean, enlarged, grown, local_mean

MARGIN, RESIDUE, VEGETATION = 1, 2, 3  # in a map of plants, where 0 is bare

_SAMPLES, _LEAST_SAMPLES, _BANDS = 40_000, 500, 10
_SURE_SIGMAS, _LEAST_EXCESS = 4.5, 0.03  # in the logarithm of encoded values, where straw has 0.04 to 0.1
_FRINGE = 0.55  # of that, beside what is sure
_WIDEST_PX = 25  # a wider patch of another colour is another soil
_SHADE_GREEN = 0.15  # the most greenness that shade adds, for the redness that it takes
_CLIPPED = 250
_MARGIN_PX = 1.0
_SUNKEN_SIGMAS, _STANDING_SIGMAS = 0.6, 0.15


def find_plants(
    colour: Bytes, ground: Bools, white: Floats | None, leaf_green: float, expected: bool
) -> Bytes:
    """`ground` is where the picture shows the plot. `white` is the targets' colour, which undoes a cast.

    A leaf's excess green, (2G - R - B) / (R + G + B), is above `leaf_green`; a soil's is near 0.
    Where plants are `expected`, a fainter tinge is enough.
    """
    soft = cv2.GaussianBlur(colour, (5, 5), 0.9)
    gains = np.ones(3) if white is None else white[1] / white
    leaves = cv2.transform(soft, (np.array([[-1, 2, -1]]) - leaf_green) * gains) > 1
    red, green, blue = cv2.split(soft)
    clipped = grown(cv2.max(cv2.max(red, green), blue) > _CLIPPED, 2)
    excess = _excess(soft, ground & ~leaves & ~clipped)
    excess[clipped] = 0
    excess = np.minimum(
        excess, cv2.morphologyEx(excess, cv2.MORPH_TOPHAT, np.ones((_WIDEST_PX,) * 2, np.uint8))
    )
    sure = (
        cv2.blur((excess > (_FRINGE if expected else 1)).view(np.uint8) * np.uint8(9), (3, 3)) >= 5
    )  # a lone pixel is noise
    found = leaves | (grown(sure, 3) & (excess > _FRINGE * (0.75 if expected else 1)))
    # Among leaves, a faint tinge is a small leaf.
    among = [
        cv2.blur(cells.view(np.uint8) * np.uint8(255), (4 * _WIDEST_PX,) * 2) for cells in (leaves, found)
    ]
    living = leaves | (among[0] > among[1] // 5)
    plants = grown(found, _MARGIN_PX).view(np.uint8) * np.uint8(MARGIN)
    plants[found] = np.where(living[found], VEGETATION, RESIDUE)
    return plants


def _excess(colour: Bytes, soil: Bools) -> Floats:
    """Greenness above the soil's, in units of what is surely a plant."""
    brightness, redness, greenness = logarithms(colour)
    at = np.flatnonzero(soil)
    if len(at) < _LEAST_SAMPLES:
        return np.zeros_like(greenness)
    at = at[:: 1 + len(at) // _SAMPLES]
    bright, red, green = (values.ravel()[at] for values in (brightness, redness, greenness))
    bands = np.array_split(np.argsort(red), _BANDS)
    # Plants only add greenness, so the soil is the lower side however many there are.
    low, quartile = np.transpose([np.percentile(green[band], [5, 25]) for band in bands])
    usual = np.float32(np.median(bright))
    sigma = float(np.median((quartile - low) * np.exp([np.median(bright[band]) - usual for band in bands])))
    # Blue shade is a little greener than sunshine. What is far greener, or redder too, is straw.
    reds = np.array([np.median(red[band]) for band in bands])
    shade = np.min(quartile + _SHADE_GREEN * np.maximum(reds - reds[:, None], 0), axis=1)
    soil_green = np.minimum(np.minimum.accumulate(quartile), shade) + 0.67 * sigma
    table = np.interp(np.linspace(-1, 1, 256), reds, soil_green)
    greenness -= cv2.LUT(
        cv2.convertScaleAbs(np.maximum(redness, -1), alpha=127.5, beta=127.5), np.float32(table)
    )
    noise = np.float32(_SURE_SIGMAS * sigma) * np.exp(np.maximum(usual - brightness, 0))
    return greenness / np.maximum(noise, np.float32(_LEAST_EXCESS))


def standing(residue: Bools, height: Floats, sigma: Floats) -> Bools:
    """Of the cells that have the colour of straw, those that do not lie below the soil beside them.

    Subsoil of another colour shows on the floor of a rill, and masking it would hide the rill. None are left
    unless on the whole they stand above the soil, which the noise of a camera's colours does not.
    """
    if not residue.any():
        return residue
    beside = local_mean(np.where(grown(residue, 2), np.float32(np.nan), height), _WIDEST_PX / 5)
    above = np.where(residue, ((height - beside) / sigma).clip(-3, 3), np.float32(np.nan))
    if not np.isfinite(above).any():
        return residue
    around = enlarged(np.nan_to_num(local_mean(block_mean(above, 4), 3.0)), 4, residue.shape)
    residue = residue & (around > -_SUNKEN_SIGMAS)
    known = above[residue & np.isfinite(above)]
    return residue & (len(known) > 0 and known.mean() > _STANDING_SIGMAS)
