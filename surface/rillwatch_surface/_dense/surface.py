"""The soil's surface: measured along the best photo's rays, then along others' where that left holes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rillwatch_surface._cover.classes import Cover, Kind
from rillwatch_surface._dense.layer import Layer, measure_layer
from rillwatch_surface._dense.outliers import strays
from rillwatch_surface._dense.shape import Shape
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface.geometry._arrays import Bools, Bytes, Floats
from rillwatch_surface.geometry._plot import Plot, footprints
from rillwatch_surface.geometry._rasters import block_mean, enlarged, filled
from rillwatch_surface.model import Settings

_WORTH_A_LAYER = 0.03  # of what a photo shows of the region
_GOOD_BASE = 0.25  # of the range; photos nearer to each other say less of depth
_HOLE_SHARE = 0.6  # a coarse cell this empty is a hole, and not just the shadows of clods
_LOYALTY = 1.05  # following the same camera as the reference epoch repeats its errors, which then cancel


@dataclass(frozen=True)
class Surface:
    """`height` is above the plot's plane. `pixel_area` is a pixel's patch of ground, on the coarse grid."""

    height: Floats
    sigma: Floats
    colour: Bytes
    seen: Bools
    cover: dict[Kind, Bools]
    pixel_area: Floats
    first_camera: str
    shapes: Sequence[Shape]

    def share(self, kind: Kind, plot: Plot) -> float:
        """Of the region, what this kind of cover hides."""
        return np.count_nonzero(self.cover.get(kind, False)) / np.count_nonzero(plot.region)

    def pixel_cells(self, plot: Plot) -> float:
        """The length of a typical pixel on the ground, in cells."""
        return float(np.sqrt(np.median(self.pixel_area[plot.coarse_share(plot.region) > 0]))) / plot.grid.cell


def measure_surface(
    orientation: Orientation,
    plot: Plot,
    clear: Bools,
    find_cover: Callable[[Layer, Bools, tuple[slice, ...]], Cover],
    favourite: str | None,
    keep_shapes: bool,
    settings: Settings,
) -> Surface:
    """`clear[n]` is where photo n has a good view of the coarse grid."""
    cameras, views = orientation.cameras, [photo.view for photo in orientation.photos]
    ties = orientation.tie_points[plot.holds(orientation.tie_points)]
    points, share = _rough_ground(plot, ties), plot.coarse_share(plot.region)
    partners = settings.engine.matched_photos
    merit = np.array([_merit(orientation, plot, n, partners) for n in range(len(views))])
    merit *= [_LOYALTY if view.photo.camera == favourite else 1 for view in views]
    usable = clear & (clear.sum(0) >= 2) & np.array([camera.sees(points) for camera in cameras])
    height, sigma = np.full((2, *plot.grid.shape), np.nan, np.float32)
    colour, seen = np.zeros((*plot.grid.shape, 3), np.uint8), np.zeros(plot.grid.shape, bool)
    cover: dict[Kind, Bools] = {}
    pixel_area, holes = np.full(share.shape, np.nan), share > 0
    followed: list[int] = []
    shapes: list[Shape] = []
    framed = np.zeros_like(holes)
    worth = _WORTH_A_LAYER * (usable.reshape(len(views), -1) @ share.ravel()).max()
    while True:
        gains = (usable & holes).reshape(len(views), -1) @ share.ravel()
        gains[followed] = 0
        own = int((gains * merit).argmax())
        if gains[own] <= worth:
            break
        wanted = holes & cameras[own].sees(points)
        order = [own, *_partners(orientation, usable, own, wanted, points, partners)]
        plates = [
            (m.disc.plate, orientation.solution.block.points[m.target])
            for m in orientation.marks
            if m.photo == own and m.disc
        ]
        if len(order) < 2:  # all that see this ground stand in one place
            usable[own] = False
            continue
        is_new = (wanted & ~framed).ravel() @ share.ravel() > worth
        framed |= usable[own]
        part, at, coarse = plot.around(wanted)
        layer = measure_layer(
            [views[n] for n in order],
            [cameras[n] for n in order],
            part,
            points[wanted],
            ties,
            plates,
            keep_shapes and is_new,
            settings,
        )
        shapes += [layer.shape] if layer.shape else []
        found = find_cover(layer, enlarged(clear[own][coarse], plot.factor, part.grid.shape) > 0.9, at)
        empty = np.isnan(height[at]) & part.region
        for name, cells in found.cells.items():
            cover.setdefault(name, np.zeros(plot.grid.shape, bool))[at] |= cells & empty
        covered = np.any([found.margin, *(cells[at] for cells in cover.values())], axis=0)
        take = empty & ~covered & np.isfinite(layer.height)
        np.copyto(height[at], layer.height, where=take)
        np.copyto(sigma[at], layer.sigma, where=take)
        np.copyto(colour[at], layer.colour, where=(take | ~seen[at])[..., None])
        seen[at] |= layer.seen
        pixel_area = np.where(wanted, footprints(cameras[own], plot.plane, points)[1], pixel_area)
        holes[coarse] &= part.coarse_share(empty & ~take & ~covered) > _HOLE_SHARE * share[coarse]
        followed.append(own)
    height[strays(height, sigma)] = np.nan
    first = views[followed[0]].photo.camera if followed else ""
    return Surface(height, sigma, colour, seen, cover, filled(pixel_area), first, shapes)


def _rough_ground(plot: Plot, ties: Floats) -> Floats:
    """The coarse grid at the tie points' heights, to tell where each photo shows it."""
    coarse, points = plot.grid.coarser(plot.factor), plot.coarse_points.copy()
    column, row = np.rint(coarse.index(*(ties[:, :2] + plot.origin[:2]).T)).astype(int)
    above = np.full(coarse.shape, np.nan if len(ties) else 0, np.float32)
    above[row.clip(0, coarse.height - 1), column.clip(0, coarse.width - 1)] = plot.plane.height_of(ties)
    points[..., 2] += enlarged(filled(block_mean(above, 2)), 2, coarse.shape) / plot.plane.normal[2]
    return points


def _merit(orientation: Orientation, plot: Plot, photo: int, partners: int) -> float:
    """High for a photo that looks squarely at the ground from the middle of the others."""
    shown = plot.coarse_points[::3, ::3][orientation.cameras[photo].sees(plot.coarse_points[::3, ::3])]
    middle = shown.mean(0) if len(shown) else plot.coarse_points.mean((0, 1))
    rays = np.array([camera.centre for camera in orientation.cameras]) - middle
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    apart = np.sort(np.linalg.norm(rays - rays[photo], axis=1))[1 : partners + 1].mean()
    return float(max(1e-3, rays[photo] @ plot.plane.normal) / (1 + apart))


def _partners(
    orientation: Orientation, usable: Bools, own: int, wanted: Bools, points: Floats, most: int
) -> Sequence[int]:
    """Photos that share much of the wanted ground: near enough to look alike, and apart from each other."""
    centres = np.array([camera.centre for camera in orientation.cameras])
    reach = np.linalg.norm(points[wanted].mean(0) - centres[own])
    apart = np.linalg.norm(centres[:, None] - centres, axis=-1) / reach
    worth = (usable & wanted).sum((1, 2)) / np.sqrt(np.maximum(apart[own], _GOOD_BASE))
    chosen = [own]
    while len(chosen) <= most:
        gains = worth * np.minimum(1, apart[chosen].min(0) / _GOOD_BASE)
        if gains.max() <= 0:
            break
        chosen.append(int(gains.argmax()))
    return sorted(chosen[1:])
