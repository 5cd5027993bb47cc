"""Parallax to a fraction of a pixel: Gauss-Newton steps on all photos at once, coarse to fine, in tiles.

The parallax p minimises Σ wᵢ (Tᵢ(p) - T̄)² + smoothness |∇p|², where Tᵢ is photo i's normalised texture, and
wᵢ = 1 / (1.1 - NCCᵢ) for its normalised cross-correlation with the base photo.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from rillwatch_surface._dense.steps import normal_terms, relax
from rillwatch_surface._dense.texture import mismatch, smooth, texture
from rillwatch_surface._dense.window import Source, Window
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._compiled import in_threads

_TILE_PX, _MARGIN_PX = 300, 10  # a tile's arrays stay in the cache
_STEPS = 3  # at each level; twice as many lower the error by 2 %
_WINDOW_PX = 1.5  # the σ over which photos are compared
_WINDOW_PIXELS = 8  # how many independent pixels that is
_NCC_PX = 2.5  # unrelated patches look alike by chance over less than this
_NCC_FLOOR = np.float32(0.1)  # keeps a near-perfect match from taking all the weight
_FAINT = np.float32(0.3)  # below this ncc a photo's weight fades to nothing
_EDGE_PX, _SWEEPS = np.float32(0.05), 8
_SHARP_SMOOTHNESS, _SHARP_STEPS = np.float32(4.0), 5
_LONGEST_STEP_PX = 0.7  # beyond it, the gradient no longer describes the texture
_RAMP = np.ones((9, 9), np.uint8)  # how wide a step has become after doubling
_STEEP_PX, _STEEP_SHARE = 3.0, 0.02  # a tile with less that is steep has only noise to sharpen
_STAY = 0.02  # a side must fit this much better


@dataclass(frozen=True)
class DepthMap:
    """`ncc` is the best correlation with the window's own photo, and `sigma_px` the matching noise."""

    window: Window
    parallax: Floats
    ncc: Floats
    sigma_px: Floats


def refine(
    coarse: Window, sources: Sequence[Source], parallax: Floats, finest: Floats, smoothness: float
) -> DepthMap:
    """Improve the sweep's `parallax`. Each of its pixels is taken to the level that `finest` gives for it."""
    depth = DepthMap(coarse, parallax.copy(), np.zeros_like(parallax), np.zeros_like(parallax))
    while True:
        _refine_level(depth, sources, finest, coarse.level - depth.window.level, smoothness)
        if depth.window.level <= finest.min():
            return depth
        doubled = in_threads(cv2.pyrUp, (2 * depth.parallax, depth.ncc, 2 * depth.sigma_px))
        depth = DepthMap(depth.window.at_level(depth.window.level - 1), *doubled)


def _refine_level(
    depth: DepthMap, sources: Sequence[Source], finest: Floats, shift: int, smoothness: float
) -> None:
    window, start = depth.window, depth.parallax.copy()

    def refine_tile(tile: Tile) -> None:
        if (
            finest[tuple(slice(s.start >> shift, (s.stop >> shift) + 1) for s in tile.at)].min()
            > window.level
        ):
            return
        part, parallax = window.part(*tile.wide), np.ascontiguousarray(start[tile.wide])
        found = _refine_tile(part, sources, parallax, np.float32(smoothness), _STEPS)
        for whole, values in zip((depth.parallax, depth.ncc, depth.sigma_px), found, strict=True):
            whole[tile.at] = values[tile.inner]

    in_threads(refine_tile, tiles(window))


def sharpened(window: Window, sources: Sequence[Source], parallax: Floats, wanted: Bools) -> Floats:
    """With more of the clods' true shape, at the price of more noise."""
    sharp = parallax.copy()

    def sharpen(tile: Tile) -> None:
        if wanted[tile.at].any():
            part, start = window.part(*tile.wide), np.ascontiguousarray(parallax[tile.wide])
            sharp[tile.at] = _refine_tile(part, sources, start, _SHARP_SMOOTHNESS, _SHARP_STEPS)[0][
                tile.inner
            ]

    in_threads(sharpen, tiles(window))
    return sharp


class Tile(NamedTuple):
    """Rows and columns: the tile's own, those with its margin, and its own among the latter."""

    at: tuple[slice, ...]
    wide: tuple[slice, ...]
    inner: tuple[slice, ...]


def tiles(window: Window) -> list[Tile]:
    found = []
    for at in product(spans(window.height), spans(window.width)):
        wide = tuple(
            slice(max(0, span.start - _MARGIN_PX), min(size, span.stop + _MARGIN_PX))
            for span, size in zip(at, (window.height, window.width), strict=True)
        )
        inner = tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(at, wide, strict=True))
        found.append(Tile(at, wide, inner))
    return found


def spans(size: int) -> list[slice]:
    edges = np.linspace(0, size, -(-size // _TILE_PX) + 1).astype(int).tolist()
    return list(map(slice, edges, edges[1:]))


def compare(
    window: Window,
    sources: Sequence[Source],
    own: Floats,
    framed: Floats,
    parallax: Floats,
    lift: Floats | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Each photo's texture and weight, and how the others correlate with the first one's, `own`."""
    textures, weights, ncc = np.empty((3, len(sources), *parallax.shape), np.float32)
    textures[0] = own
    for index, source in enumerate(sources[1:], 1):
        warped, inside = source.warp(window, parallax, lift)
        textures[index] = texture(warped)
        ncc[index] = (1 - smooth((textures[index] - own) ** 2, _WINDOW_PX) / 2) * inside * framed
        # One over the residual's variance: what is hidden, blurred or wet counts for little.
        weights[index] = np.clip(ncc[index] / _FAINT, 0, 1) / (1 + _NCC_FLOOR - ncc[index])
    weights[0] = weights[1:].max(0)
    return textures, weights, ncc[1:]


def _refine_tile(
    window: Window, sources: Sequence[Source], parallax: Floats, smoothness: np.float32, steps: int
) -> tuple[Floats, ...]:
    hessian, gradient = np.empty((2, *parallax.shape), np.float32)
    slides = np.array([source.slide for source in sources], np.float32)
    own, framed = sources[0].warp(window, parallax)
    own = texture(own)
    parallax = _sharpen_steps(window, sources[1:], own, parallax)
    for _ in range(steps):
        textures, weights, ncc = compare(window, sources, own, framed, parallax)
        normal_terms(textures, weights, slides, window.terms, hessian, gradient)
        around = smooth(hessian, _WINDOW_PX) + np.float32(0.02)
        start = parallax + np.clip(smooth(gradient, _WINDOW_PX) / around, -_LONGEST_STEP_PX, _LONGEST_STEP_PX)
        parallax = relax(parallax, start, hessian, gradient, smoothness, _EDGE_PX, _SWEEPS)
    best = ncc.max(0, initial=0)
    return parallax, smooth(best, _NCC_PX), 1 / np.sqrt(around * _WINDOW_PIXELS)


def _sharpen_steps(window: Window, others: Sequence[Source], own: Floats, parallax: Floats) -> Floats:
    """A coarser level leaves a ramp for a step. Give its pixels to the side that fits better."""
    low, high = cv2.erode(parallax, _RAMP), cv2.dilate(parallax, _RAMP)
    steep = high - low > _STEEP_PX
    if steep.mean() < _STEEP_SHARE:
        return parallax
    least = mismatch(window, others, own, parallax) - _STAY
    for side in (np.where(steep, low, parallax), np.where(steep, high, parallax)):
        cost = mismatch(window, others, own, side)
        parallax, least = np.where(cost < least, side, parallax), np.minimum(cost, least)
    return cv2.medianBlur(parallax, 3)
