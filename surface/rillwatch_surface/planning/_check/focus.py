"""Focus. Soil's own texture changes with the light, so it is only compared between cameras.

A target's rim is a true step in any light, and its width is the blur itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface._cover.quality import quality_of
from rillwatch_surface._targets.discs import edge_blur_px
from rillwatch_surface._targets.marks import Detections
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.model._view import View
from rillwatch_surface.planning._check.findings import SOFT, Focus, Problem

_ROWS, _COLUMNS = 4, 6
_LEAST_DISCS = 3
# A sharp photo's edges have a σ of about a pixel, and up to two on a fine sensor behind a kit lens.
_MOST_BLUR_PX, _MOST_BLUR_SHARE = 1.8, 1 / 2000  # whichever is more; the second is of the frame's width
_MOST_BLUR_RATIO, _SHARP_PX = 1.55, 1.35  # beside the other cameras, unless it is this sharp
_MOST_SOFT_SHARE = 0.3  # of the frame
_BLANK = 0.12  # of their coarsest detail, which no lens blurs away
_SOFT_STEPS = 0.45  # see `_steepness`


@dataclass(frozen=True)
class Judged:
    """`is_soft` is of the whole frame."""

    focus: Focus
    is_soft: bool


def judge_focus(photos: Mapping[str, Detections]) -> dict[str, Judged]:
    detail = {name: _tiles(photo.view) for name, photo in photos.items()}
    blur = {name: _blur_px(photo) for name, photo in photos.items()}
    coarse = {name: _coarse_detail(photo.view) for name, photo in photos.items()}

    def judge(name: str) -> Judged:
        view, own = photos[name].view, blur[name]
        size = _size(view)
        alike = [other for other in photos if other != name and _size(photos[other].view) == size]
        usual = np.median([detail[other] for other in alike or [name]], axis=0)
        tiles = detail[name] / (
            np.minimum(usual, np.median(usual)) + 1e-9 if alike else np.median(usual) + 1e-9
        )
        if own is None and alike and coarse[name] < _BLANK * np.median([coarse[other] for other in alike]):
            is_soft = False  # it shows the sky or a wall, which is a matter of aim
        elif own is None:
            is_soft = np.percentile(tiles, 85) < SOFT or _steepness(view) < _SOFT_STEPS
        else:
            others = [value for other in alike if (value := blur[other])]
            limit = max(_MOST_BLUR_PX, _MOST_BLUR_SHARE * size[1])
            if others:
                limit = min(limit, max(_SHARP_PX, _MOST_BLUR_RATIO * float(np.median(others))))
            is_soft = own > limit
        return Judged(Focus(blur_px=own, tiles=tiles.round(2).tolist()), bool(is_soft))

    return {name: judge(name) for name in photos}


def _size(view: View) -> list[int]:
    return sorted((view.lens.width, view.lens.height))


def _tiles(view: View) -> Floats:
    rows = np.array_split(quality_of(view).contrast, _ROWS)
    return np.array([[np.median(tile) for tile in np.array_split(row, _COLUMNS, axis=1)] for row in rows])


def _coarse_detail(view: View) -> float:
    image = view.levels[-1].astype(np.float32)
    return float(np.median(abs(image - cv2.blur(image, (7, 7)))) / (np.median(image) + 1))


def _blur_px(photo: Detections) -> float | None:
    """Of the starkest discs, since a pale stone may pass for one."""
    stark = [disc for disc in photo.discs if disc.contrast > photo.discs[0].contrast / 2]
    if len(stark) < _LEAST_DISCS:
        return None
    return float(np.median([edge_blur_px(photo.view, disc) for disc in stark]))


def _steepness(view: View) -> float:
    """The steepest edges over those at a quarter of the size: near 1 for steps, and 0.25 for ramps."""
    fine = view.level_within(1600)
    steepest = []
    for level in (fine, min(fine + 2, len(view.levels) - 1)):
        slopes = cv2.magnitude(*(cv2.Sobel(view.levels[level], cv2.CV_32F, x, 1 - x) for x in (0, 1)))
        steepest.append(np.quantile(slopes, 0.9999) + 1)
    return float(steepest[0] / steepest[1])


def focus_problem(camera: str, judged: Judged, is_aimed: bool) -> Problem | None:
    """A part of the frame is held against the other cameras only if it shows what they do."""
    soft = np.array(judged.focus.soft)
    if judged.is_soft:
        blur = f", by {judged.focus.blur_px:.1f} px" if judged.focus.blur_px else ""
        advice = (
            f"{camera} is blurred{blur}. Wipe its window, focus on a target a third of the way into the "
            "plot, switch to manual focus and tape the ring."
        )
    elif is_aimed and soft.mean() > _MOST_SOFT_SHARE:
        row, column = np.argwhere(soft).mean(0) / np.subtract(soft.shape, 1) - 0.5
        part = (
            ("top", "bottom")[int(row > 0)] if abs(row) > abs(column) else ("left", "right")[int(column > 0)]
        )
        where = f", mostly at the {part}" * bool(max(abs(row), abs(column)) > 0.15)
        advice = (
            f"{camera} is blurred or blocked over {soft.mean():.0%} of its frame{where}. Clean and dry its "
            "window. If that does not help, focus again and close the aperture to f/8."
        )
    else:
        return None
    return Problem(camera=camera, kind="focus", advice=advice)
