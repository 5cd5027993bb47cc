"""Sorting the local changes of a DEM of difference into new shapes, and what the light may have made.

Light makes a matcher fill hollows, and never dig them. So under today's harsher light a dent is believed and
a bump is doubted. If the reference's light was the harsher it is the other way round.
"""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._rasters import enlarged, filled, grown, local_mean, without_specks

_HARSHER = 1.4  # in contrast
# How far a change stands out from those around it, in their deviations:
_SURE, _FRINGE = 3.5, 1.5  # a new shape, and its edge
_FAINT, _DENT = (
    1.6,
    1.1,
)  # smoothed: a rill that is known by its length, and where a dent begins to be believed
# Lengths are in cells of about three pixels.
_SMALLEST, _RILL = 14, 54  # the length of a new shape, and of one that is no shadow between clods
_HOLLOW = 4.0  # the radius of the widest hollow that a matcher fills
_SQUARE = 40  # a median spans three of these, so that several rills side by side do not reach it


class Sorted(NamedTuple):
    """`kept` is where the ground has no plainly new shape. There, `dents` are the local changes that are
    believed, and `filling` those that are doubted.
    """

    kept: Bools
    dents: Floats
    filling: Floats


def sort_changes(change: Floats, contrast_ratio: float) -> Sorted:
    """`contrast_ratio` is that of today's light over the reference's."""
    doubted = 1 if contrast_ratio > _HARSHER else -1 if contrast_ratio < 1 / _HARSHER else 0
    away = change - _wide_median(change)
    reshaped, (dents, filling) = np.zeros(change.shape, bool), np.zeros((2, *change.shape), np.float32)
    for sign in (1, -1):
        side = sign * away
        spread = _wide_median(np.where(side > 0, side, np.float32(np.nan))) / np.float32(0.67) + np.float32(
            1e-9
        )
        sure, fringe = _longer(side > _SURE * spread, _SMALLEST), side > _FRINGE * spread
        if sign == doubted:
            sure = without_specks(fringe, _HOLLOW) | (_longer(sure, _RILL) & (sign < 0))
            filling = sign * np.fmax(side - spread / 2, 0)
        else:
            broad = np.nan_to_num(local_mean(side, 1.5))
            dents += sign * broad * (broad / (_DENT * spread) - 1).clip(0, 1)
            sure |= _longer(broad > _FAINT * spread, _RILL) & (sign < 0)
        reshaped |= fringe & grown(sure, 5)
    kept = ~grown(reshaped, 2)
    return Sorted(kept, dents, filling * kept)


def _wide_median(values: Floats) -> Floats:
    """Of the finite values, from every second cell."""
    height, width = (-(-size // _SQUARE) for size in values.shape)
    margins = [(_SQUARE, _SQUARE + -size % _SQUARE) for size in values.shape]
    sparse, step = np.pad(values, margins, constant_values=np.nan)[::2, ::2], _SQUARE // 2
    squares = np.sort(sliding_window_view(sparse, (3 * step,) * 2)[::step, ::step].reshape(height, width, -1))
    middle = np.take_along_axis(squares, np.isfinite(squares).sum(-1, keepdims=True) // 2, -1)[..., 0]
    return enlarged(np.nan_to_num(filled(middle)), _SQUARE, values.shape)


def _longer(cells: Bools, length: int) -> Bools:
    """The parts that are longer than this, counting those that nearly touch as one."""
    _, labels, boxes, _ = cv2.connectedComponentsWithStats(grown(cells, 2).view(np.uint8))
    return cells & (np.hypot(boxes[:, 2], boxes[:, 3]) - 5 > length)[labels]
