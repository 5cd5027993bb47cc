"""Finds the round dots of a target field, dark on pale or pale on dark, with their rings."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray

from rillwatch_surface._targets.ellipse import Ellipse, fit_ellipse
from rillwatch_surface._targets.rings import RING, ring_number
from rillwatch_surface.geometry._arrays import Bytes, Floats
from rillwatch_surface.geometry._sampling import sample
from rillwatch_surface.model._view import GAMMA, WHITE

_SEARCHED_PX = 3200  # a larger photo's dots are still plain at half its size
_WINDOWS = (1 / 40, 1 / 8)  # of the frame's length: one follows glare, and one spans the largest dot
_LEAST_STEP = 24  # grey levels between a dot and its ground
_LEAST_RADIUS_PX, _LEAST_ASPECT = 2.0, 0.25
_MOST_CANDIDATES = 2500
_SAME_SIZE = 0.93  # a window much smaller than a dot also outlines a halo, which must not hide it
_SPOKES = 48
_LEAST_RIM = 0.85
_ON_RIM_PX = 0.3  # the fit's own tolerance is so tight on a sharp dot that it drops sound arcs
_MOST_MISFIT_PX, _MOST_MISFIT_SHARE = 0.08, 0.012  # the two add up, the second as a share of the radius
_MOST_UNEVENNESS = 0.2  # of the light inside a dot and around it, as a share of the step between them
_SURROUND = np.array([2.0, 2.7, 3.4, 4.1])  # in radii: where any maker's ring lies
_HARMONICS = 7


@dataclass(frozen=True)
class Dot:
    """`surround` describes what lies around it, the same from any side, and is zero for a plain dot."""

    ellipse: Ellipse
    is_dark: bool
    surround: Floats
    number: int | None = None


def find_dots(grey: Bytes) -> list[Dot]:
    image = np.left_shift(grey, 8, dtype=np.uint16)
    dots = [dot for blob in _blobs(grey) if (dot := _measure(image, blob))]
    dots = [replace(dot, number=ring_number(image, dot.ellipse)) for dot in dots]
    centres, keep = np.reshape([dot.ellipse.centre for dot in dots], (-1, 2)), np.ones(len(dots), bool)
    for index, dot in enumerate(dots):
        if keep[index] or dot.number:  # a lone sector passes for a dot
            away = np.linalg.norm(np.linalg.solve(dot.ellipse.axes, (centres - dot.ellipse.centre).T), axis=0)
            keep &= away > (RING[1] if dot.number else 1)
            keep[index] = True
    return [dot for dot, kept in zip(dots, keep, strict=True) if kept]


def _blobs(grey: Bytes) -> list[Ellipse]:
    """Outlines, half-way between the darkest and palest nearby, that are roughly ellipses."""
    scale = 1
    while max(grey.shape) > _SEARCHED_PX:
        grey, scale = cv2.pyrDown(grey), 2 * scale
    smooth, blobs = cv2.blur(grey, (3, 3)), []
    for share in _WINDOWS:
        window = np.ones((max(3, int(share * max(grey.shape))) | 1,) * 2, np.uint8)
        low, high = cv2.erode(smooth, window), cv2.dilate(smooth, window)
        middle, is_stark = cv2.addWeighted(low, 0.45, high, 0.55, 0), high - low > _LEAST_STEP
        for side in (smooth > middle, smooth < middle):
            outlines = cv2.findContours(
                (side & is_stark).view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE
            )
            blobs += [blob for outline in outlines[0] if len(outline) >= 10 and (blob := _round(outline))]
    blobs = sorted(blobs, key=lambda blob: -blob.radii[0])[: 2 * _MOST_CANDIDATES]
    kept, taken = [], np.full(grey.shape, np.inf, np.float32)
    for blob in blobs:
        u, v = np.rint(blob.centre).astype(int)
        if blob.radii[0] + 1 < _SAME_SIZE * taken[v, u]:
            taken[max(0, v - 2) : v + 3, max(0, u - 2) : u + 3] = blob.radii[0]
            kept.append(Ellipse(scale * blob.centre, scale * blob.axes))
    return kept[:_MOST_CANDIDATES]


def _round(outline: NDArray[np.int32]) -> Ellipse | None:
    if cv2.contourArea(outline, oriented=True) >= 0:  # a hole, which the other side finds
        return None
    moments = cv2.moments(outline)
    area = moments["m00"]
    spread = 4 / area * np.array([[moments["mu20"], moments["mu11"]], [moments["mu11"], moments["mu02"]]])
    # Of all shapes with one spread, the ellipse has the largest area.
    if area**2 < 0.96 * np.pi**2 * (spread[0, 0] * spread[1, 1] - spread[0, 1] ** 2):
        return None
    blob = Ellipse.with_spread(np.array([moments["m10"], moments["m01"]]) / area, spread)
    if blob is None or blob.radii[0] < max(_LEAST_RADIUS_PX - 0.5, _LEAST_ASPECT * blob.radii[1]):
        return None
    return Ellipse(blob.centre, blob.axes + 0.5 * np.eye(2))  # the outline runs through its outer pixels


def _light(image: NDArray[np.uint16], pixels: Floats) -> Floats:
    return (sample(image, pixels) / WHITE) ** GAMMA


def _measure(image: NDArray[np.uint16], ellipse: Ellipse) -> Dot | None:
    """The edge is the integral of light along each spoke, between that spoke's own two levels."""
    for _ in range(2):
        spokes = ellipse.spokes(_SPOKES)
        reach = float(np.clip(0.1 + 3 / ellipse.radii[0], 0.2, 0.65))
        along = 1 + np.linspace(-reach, reach, 21)
        pixels = ellipse.centre + along[None, :, None] * spokes[:, None]
        if np.any((pixels[:, -1] < 0) | (pixels[:, -1] > np.array(image.shape[::-1]) - 1)):
            return None
        light = _light(image, pixels)
        inside, outside = light[:, :3].mean(1), light[:, -3:].mean(1)
        step = inside - outside
        if step.std() >= _MOST_UNEVENNESS * abs(step.mean()) or np.any(step * step.mean() <= 0):
            return None
        share = ((light[:, 3:-3].mean(1) - outside) / step).clip(0, 1)
        edge = 1 + (share - 0.5) * (along[1] - along[0]) * (len(along) - 6)
        rim = ellipse.centre + edge[:, None] * spokes
        fit = fit_ellipse(rim, np.ones(_SPOKES, bool), ellipse)
        if fit is None or fit.ellipse.radii[0] < _LEAST_RADIUS_PX:
            return None
        ellipse = fit.ellipse
        off = np.linalg.norm(np.linalg.solve(ellipse.axes, (rim - ellipse.centre).T), axis=0) - 1
        if np.mean(fit.inliers | (abs(off) * ellipse.radii[0] < _ON_RIM_PX)) < _LEAST_RIM:
            return None
        if fit.misfit_px > _MOST_MISFIT_PX + _MOST_MISFIT_SHARE * ellipse.radii.mean():
            return None
    around = _light(image, ellipse.centre + _SURROUND[:, None, None] * ellipse.spokes(_SPOKES))
    inked = ((around - outside.mean()) / step.mean()).clip(0, 1).mean(0)
    return Dot(ellipse, bool(step.mean() < 0), abs(np.fft.rfft(inked)[:_HARMONICS]) / _SPOKES)
