"""A quick search for bright spots with dark on nearly every side."""

from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface.model._view import View

_REACH_PX = 8  # at each level; it spans discs of 2 to 6 pixels' radius
_DIRECTIONS = ((1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1))
_LEAST_CONTRAST = 1.8  # in encoded grey; print on matt plastic gives about 3
_BLACK_NOISE = 4  # grey levels added to both sides of the ratio
_LONGEST_SEARCHED_PX = 4200  # a larger photo's targets are still plain at half its size


@dataclass(frozen=True)
class Spot:
    """`reach_px` is how far from the spot the dark was looked for."""

    u: int
    v: int
    reach_px: int
    contrast: float


def find_spots(view: View, most: int) -> list[Spot]:
    """The `most` strongest spots of all sizes, strongest first."""
    spots = []
    for level in range(view.level_within(_LONGEST_SEARCHED_PX), len(view.levels)):
        contrast = _contrast(view.grey(level))
        peaks = (contrast > _LEAST_CONTRAST) & (contrast >= cv2.dilate(contrast, np.ones((5, 5), np.uint8)))
        rows, columns = np.divmod(np.flatnonzero(peaks), peaks.shape[1])
        for n in np.argsort(-contrast[rows, columns], kind="stable")[: 4 * most]:
            u, v = int(columns[n]), int(rows[n])
            spots.append(Spot(u << level, v << level, _REACH_PX << level, float(contrast[v, u])))
    kept: list[Spot] = []
    taken = np.zeros((most, 3), int)
    for spot in sorted(spots, key=lambda spot: -spot.contrast):
        apart = abs(taken[: len(kept)] - [spot.u, spot.v, spot.reach_px])
        if not np.any((apart[:, 2] == 0) & (apart.sum(1) < spot.reach_px)):
            taken[len(kept)] = spot.u, spot.v, spot.reach_px
            kept.append(spot)
            if len(kept) == most:
                break
    return kept


def _contrast(grey: np.ndarray) -> np.ndarray:
    """Each pixel over the third-palest of the darkest values in eight directions, so a leaf may block two."""
    height, width = grey.shape
    padded = cv2.copyMakeBorder(grey, *[_REACH_PX] * 4, cv2.BORDER_CONSTANT, value=255)
    palest = [np.zeros_like(grey) for _ in range(3)]
    for du, dv in _DIRECTIONS:
        darkest = np.full_like(grey, 255)
        for step in range(2, 1 + round(_REACH_PX / np.hypot(du, dv))):
            top, left = _REACH_PX + step * dv, _REACH_PX + step * du
            np.minimum(darkest, padded[top : top + height, left : left + width], out=darkest)
        for rank in range(3):
            palest[rank], darkest = np.maximum(palest[rank], darkest), np.minimum(palest[rank], darkest)
    centre = cv2.add(cv2.blur(grey, (3, 3)), _BLACK_NOISE)
    return cv2.divide(centre, cv2.add(palest[2], _BLACK_NOISE), dtype=cv2.CV_32F)
