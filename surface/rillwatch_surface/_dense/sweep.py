"""A first parallax for every pixel: a plane sweep with semi-global matching (Hirschmüller, 2008).

Along four paths, L(p, d) = C(p, d) + min(L(p - 1, d), L(p - 1, d ± 1) + P₁, min L(p - 1) + P₂).
"""

from collections.abc import Sequence

import cv2
import numpy as np

from rillwatch_surface._dense.texture import mismatch, texture
from rillwatch_surface._dense.window import Source, Window
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._compiled import in_threads, kernel

_MOST_SAMPLES = 2.5e7  # pixels times planes
_MOST_PIXELS = 1.6e5
_PLANE_STEP_PX = 0.8
_SLOPE_COST, _STEP_COST = np.float32(0.08), np.float32(1.2)


def sweep(window: Window, sources: Sequence[Source], low: float, high: float) -> tuple[Window, Floats]:
    """Search from `low` to `high` at the finest level that is cheap. The first source is the window's."""
    while True:
        count = int((high - low) / _PLANE_STEP_PX) + 5
        if window.width * window.height <= min(_MOST_PIXELS, _MOST_SAMPLES / count):
            break
        window, low, high = window.at_level(window.level + 1), low / 2, high / 2
    planes, shape = low + _PLANE_STEP_PX * (np.arange(count) - 2), (window.height, window.width)
    own = texture(sources[0].warp(window, np.zeros(shape, np.float32))[0])

    def cost_of(plane: float) -> Floats:
        return mismatch(window, sources[1:], own, np.full(shape, plane, np.float32))

    cost = np.ascontiguousarray(np.reshape(in_threads(cost_of, planes), (count, -1)).T)
    pixel = np.arange(cost.shape[0]).reshape(shape)

    def both_ways(lines: np.ndarray) -> Floats:
        total = np.zeros_like(cost)
        for order in (lines, lines[:, ::-1]):
            aggregate(cost, np.ascontiguousarray(order), _SLOPE_COST, _STEP_COST, total)
        return total

    across, down = in_threads(both_ways, (pixel, pixel.T))
    total = np.add(across, down, out=across)
    best, rows = total.argmin(1).clip(1, count - 2), pixel.reshape(-1)
    before, at, after = total[rows, best - 1], total[rows, best], total[rows, best + 1]
    between = np.clip((before - after) / np.maximum(2 * (before + after - 2 * at), 1e-6), -0.5, 0.5)
    parallax = (planes[best] + _PLANE_STEP_PX * between).reshape(shape).astype(np.float32)
    return window, cv2.medianBlur(parallax, 3)


@kernel
def aggregate(
    cost: Floats, lines: np.ndarray, slope_cost: np.float32, step_cost: np.float32, total: Floats
) -> None:
    """Add to `total` the cost of the cheapest path along each line of pixels to each pixel and plane."""
    count = cost.shape[1]
    before, now = np.empty(count + 2, np.float32), np.empty(count, np.float32)
    for line in range(lines.shape[0]):
        for plane in range(count + 2):
            before[plane] = 0 if 0 < plane <= count else step_cost
        for place in range(lines.shape[1]):
            own, summed = cost[lines[line, place]], total[lines[line, place]]
            for plane in range(count):
                beside = min(before[plane], before[plane + 2]) + slope_cost
                now[plane] = own[plane] + min(min(before[plane + 1], beside), step_cost)
            least = now[0]
            for plane in range(count):
                least = min(least, now[plane])
            for plane in range(count):
                summed[plane] += now[plane]
                before[plane + 1] = now[plane] - least
