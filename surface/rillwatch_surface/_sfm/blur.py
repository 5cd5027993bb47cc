"""Which photos of a survey are blurred."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rillwatch_surface._sfm.lenses import lens_groups
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.model._view import View

_LONGEST_PX = 1100  # at finer levels, noise passes for detail
_OCTAVES = 2  # from fine detail to coarse
_DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
_BLURRED = 0.6  # of what is usual for the camera


def fineness(view: View) -> float:
    """Fine detail over coarse, in the direction that has least. Unlike contrast, it varies little by soil."""
    fine = view.level_within(_LONGEST_PX)
    coarse = min(fine + _OCTAVES, len(view.levels) - 1)
    return float((_detail(view.levels[fine]) / _detail(view.levels[coarse])).min())


def _detail(level: NDArray[np.uint16]) -> Floats:
    """The usual second difference along each direction. A median, since targets' edges survive any blur."""
    image, (height, width) = level.astype(np.float32), level.shape

    def along(down: int, across: int) -> float:
        before, at, after = (
            image[1 + n * down : height - 1 + n * down : 2, 1 + n * across : width - 1 + n * across : 2]
            for n in (-1, 0, 1)
        )
        return float(np.median(abs(before + after - 2 * at))) + 1

    return np.array([along(*direction) for direction in _DIRECTIONS])


def blurred(views: Sequence[View]) -> set[int]:
    values = np.array(in_threads(fineness, views))
    groups = (list(group) for group in lens_groups(views))
    return {n for group in groups for n in group if values[n] < _BLURRED * np.percentile(values[group], 60)}
