"""Which photos of a survey are blurred."""

from collections.abc import Sequence

import cv2
import numpy as np

from rillwatch_surface._compiled import in_threads
from rillwatch_surface._orientation.lenses import lens_groups
from rillwatch_surface._view import View

_LONGEST_PX = 2200
_COARSE_PX = 4
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_BLURRED = 0.5  # of what is usual for the camera


def fineness(view: View) -> float:
    """Fine detail over coarse, in the direction that has least. Unlike contrast, it varies little by soil."""
    image = cv2.GaussianBlur(view.levels[view.level_within(_LONGEST_PX)].astype(np.float32), (3, 3), 0.7)
    (height, width), rim = image.shape, _COARSE_PX

    def bend(down: int, across: int) -> float:
        before, at, after = (
            image[rim + n * down : height - rim + n * down : 3, rim + n * across : width - rim + n * across]
            for n in (-1, 0, 1)
        )
        return float(abs(before + after - 2 * at).mean())

    ratios = [bend(down, across) / (bend(rim * down, rim * across) + 1) for down, across in _DIRECTIONS]
    # A diagonal step is longer, which raises its ratio.
    return min(*ratios[:2], *(ratio / np.sqrt(2) for ratio in ratios[2:]))


def blurred(views: Sequence[View]) -> set[int]:
    values = np.array(in_threads(fineness, views))
    groups = (list(group) for group in lens_groups(views))
    return {n for group in groups for n in group if values[n] < _BLURRED * np.percentile(values[group], 60)}
