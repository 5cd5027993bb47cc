"""How far today's photos would move the reference's shape: the normal equations, summed by cell."""

from collections.abc import Sequence
from functools import partial

import cv2
import numpy as np

from rillwatch_surface._dense.refine import Tile, compare, tiles
from rillwatch_surface._dense.shape import Shape
from rillwatch_surface._dense.steps import normal_terms
from rillwatch_surface._dense.texture import smooth, texture
from rillwatch_surface._dense.window import Source
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.geometry._rasters import (
    grown,
)
from rillwatch_surface.model._view import WHITE, View

_MOST_PHOTOS = 6
_AGREEMENT_POWER, _AROUND_PX = 6, 45
_PLANT_MARGIN_PX = 2.0
PIXELS, FIT, HESSIAN, GRADIENT = range(4)  # then the last two again, for each half of the photos


class NormalEquations:
    """What today's photos say of the reference's shapes, summed over the cells of a grid."""

    def __init__(
        self,
        shapes: Sequence[Shape],
        views: Sequence[View],
        cameras: Sequence[Camera],
        grid: Grid,
        origin: Floats,
        soil: Bools,
    ) -> None:
        self._shapes, self._grid, self._soil = shapes, grid, soil
        self._corner = np.array([grid.west, grid.north] - origin[:2], np.float32)
        self._sources = [_nearest(shape, views, cameras) for shape in shapes]

    def at(self, lift: Floats, halves: bool) -> Floats:
        """With the shapes raised by `lift`. The sums are by `PIXELS` and its like."""
        sums = np.zeros((8, self._soil.size), np.float32)
        for shape, sources in zip(self._shapes, self._sources, strict=True):
            if len(sources) < 2:
                continue
            of_tile = partial(self._tile, shape, sources, lift, halves)
            for cells, part in filter(None, in_threads(of_tile, tiles(shape.window))):
                sums[: len(part), cells] += part
        return sums.reshape(8, *self._grid.shape)

    def _tile(
        self, shape: Shape, sources: Sequence[Source], lift: Floats, halves: bool, tile: Tile
    ) -> tuple[slice, Floats] | None:
        wide, inner = tile.wide, tile.inner
        (x, y, _), rise = shape.points(*wide)
        column, row = (x - self._corner[0]) / self._grid.cell, (self._corner[1] - y) / self._grid.cell
        inside = (column >= 0) & (column < self._grid.width) & (row >= 0) & (row < self._grid.height)
        cell = np.where(inside, row, 0).astype(np.int32) * self._grid.width + np.where(
            inside, column, 0
        ).astype(np.int32)
        use = np.zeros_like(inside)
        use[inner] = (inside & shape.matched[wide] & self._soil.ravel()[cell])[inner]
        if not use.any():
            return None
        window, parallax = shape.window.part(*wide), np.ascontiguousarray(shape.parallax[wide])
        raised = cv2.remap(lift, column - 0.5, row - 0.5, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        own, framed = sources[0].warp(window, parallax, raised)
        if (plants := sources[0].view.plants) is not None:
            u, v, _ = sources[0].pixels(window, parallax, sources[0].view.colour_level, raised)
            use &= ~grown(cv2.remap(plants, u, v, cv2.INTER_NEAREST) > 0, _PLANT_MARGIN_PX)
            if not use.any():
                return None
        textures, weights, ncc = compare(window, sources, texture(own), framed, parallax, raised)
        slides = np.array([source.slide for source in sources], np.float32)
        side = slides[:, :2] @ np.linalg.svd(slides[:, :2] - slides[:, :2].mean(0))[2][0]
        choices = [side == side, *([side <= np.median(side), side >= np.median(side)] if halves else [])]
        values = [framed, ncc.mean(0)]
        weight = _weight(own, values[1])
        for chosen in choices:
            hessian, gradient = np.empty((2, *parallax.shape), np.float32)
            normal_terms(textures[chosen], weights[chosen], slides[chosen], window.terms, hessian, gradient)
            values += [weight * hessian / rise**2, weight * gradient / rise]
        cell = cell[use]
        first = int(cell.min())
        sums = np.array([np.bincount(cell - first, value[use]) for value in values], np.float32)
        return slice(first, first + sums.shape[1]), sums


def _weight(own: Floats, ncc: Floats) -> Floats:
    """High where the photos agree on a faint texture, which is the soil's own colour.

    A stark one is the edge of a shadow or of a clod, and the light decides which depth that stands for.
    """
    light = np.log(own + np.float32(0.015 * WHITE))
    contrast = smooth(abs(light - smooth(light, 1.5)), 2.0)
    contrast /= cv2.blur(contrast, (_AROUND_PX, _AROUND_PX)) + np.float32(1e-6)
    return cv2.pow(ncc.clip(0, 1), _AGREEMENT_POWER) / (contrast * contrast + np.float32(0.1))


def _nearest(shape: Shape, views: Sequence[View], cameras: Sequence[Camera]) -> list[Source]:
    """Today's photos that see most of the shape, starting with the one taken nearest to its own."""
    every = slice(0, shape.window.height), slice(0, shape.window.width)
    points = shape.points(*every)[0][:, ::32, ::32][:, shape.matched[::32, ::32]].T
    shown = np.array([camera.sees(points).sum() for camera in cameras])
    apart = np.array([np.linalg.norm(camera.centre - shape.window.camera.centre) for camera in cameras])
    chosen = [n for n in np.argsort(apart, kind="stable") if shown[n] > 0.5 * shown.max()]
    return [Source(views[n], cameras[n], shape.window) for n in chosen[:_MOST_PHOTOS]]
