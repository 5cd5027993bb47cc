"""The ground as measured along one photo's rays, laid on the grid with its errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface._dense import gridding
from rillwatch_surface._dense.refine import DepthMap, refine, spans
from rillwatch_surface._dense.shape import Shape
from rillwatch_surface._dense.sweep import sweep
from rillwatch_surface._dense.window import Source, Window, window_on
from rillwatch_surface.geometry._arrays import Bools, Bytes, Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.geometry._plot import Plot, footprints
from rillwatch_surface.geometry._rasters import enlarged, local_mean, slopes
from rillwatch_surface.model import ErrorModel, Settings
from rillwatch_surface.model._view import View

_RANGE_MARGIN, _RANGE_MARGIN_RAD = 0.25, 0.004  # searched beyond the tie points' range of parallax
_FINE_ENOUGH = 1.2  # pixels are not split once they are this many cells long on the ground
_PLATE_MARGIN = 1.35  # a plate's edge spoils the matches beside it
_LONGEST_STRETCH = 12  # a pixel stretched this much is plainly a jump to farther ground
_HIDDEN_STRETCH = 2.6  # a cell under pixels stretched this much lies behind a clod
_LEAST_AREA = 0.3  # of a cell
_OBLIQUE = 0.3  # the slant from which `ErrorModel.relief_share_oblique` holds
_OVERHANG_AREA, _OVERHANG_CELLS = 1.5, 2.0  # covered this often, by heights this far apart


@dataclass(frozen=True)
class Layer:
    """`height` is above the plot's plane, and NaN unless it can be trusted.

    `seen` cells have a colour. `sigma` is from matching noise and from relief too fine for the pixels.
    """

    height: Floats
    sigma: Floats
    seen: Bools
    matched: Bools
    colour: Bytes
    plants: Bytes | None
    shape: Shape | None


def measure_layer(
    views: Sequence[View],
    cameras: Sequence[Camera],
    plot: Plot,
    wanted: Floats,
    ties: Floats,
    plates: Sequence[tuple[Floats, Floats]],
    keep_shape: bool,
    settings: Settings,
) -> Layer:
    """Measure around the points `wanted`, along the first photo's rays.

    `plates` are the targets' outlines in it, and their places.
    """
    camera, ties = cameras[0], ties[cameras[0].sees(ties)]
    window = window_on(camera, cameras[1:], plot.plane, wanted)
    sources = [Source(view, posed, window) for view, posed in zip(views, cameras, strict=True)]
    low, high = np.percentile(window.locate(ties if len(ties) else wanted)[1], [0.3, 99.7])
    margin = _RANGE_MARGIN * (high - low) + _RANGE_MARGIN_RAD * camera.lens.f
    coarse, parallax = sweep(window, sources, low - margin, high + margin)
    depth = refine(
        coarse, sources, parallax, _finest_levels(coarse, plot, wanted), settings.engine.smoothness
    )
    shape = Shape.of(depth, sources, settings.engine.least_ncc) if keep_shape else None
    for plate, place in plates:
        rays = camera.lens.nearest_rays(plate)
        rays += (_PLATE_MARGIN - 1) * (rays - rays.mean(0))
        outline = (rays - [window.left, window.top]) / depth.window.step
        # A plate on a pole hides other ground from the other photos, as far aside as its parallax.
        aside = min(abs(float(depth.window.locate(place)[1])), float(np.ptp(outline, axis=0).min()) / 2)
        shifted = [outline + sign * aside * source.slide[:2] for source in sources for sign in (1, -1)]
        shifted += [outline + aside / 2 * step for step in (*np.eye(2), *-np.eye(2))]  # its edge drags too
        hull = cv2.convexHull(np.rint(np.concatenate(shifted)).astype(np.int32))
        cv2.fillPoly(depth.parallax, [hull], np.nan)
    size = 2**depth.window.level / plot.grid.cell
    longest = _LONGEST_STRETCH * (1 + size * footprints(camera, plot.plane, wanted)[0].max())
    sums = cv2.split(_gridded(depth, sources[0], plot, longest, settings.engine.least_ncc))
    del depth
    length, area = footprints(camera, plot.plane, plot.coarse_points)
    return _layer(sums, np.maximum(size * length, 0.5), 1 - area / length**2, views[0], plot, shape, settings)


def matching_level(length: Floats, cell: float) -> Floats:
    """How often a photo stays halved, where its pixels are so long on the ground."""
    return np.floor(np.log2(_FINE_ENOUGH * cell / length)).clip(0)


def relief_share(slant: Floats, errors: ErrorModel) -> Floats:
    """The height that a pixel misses, over the ground's typical rise along it."""
    return np.interp(slant, (0, _OBLIQUE), (errors.relief_share_vertical, errors.relief_share_oblique))


def _finest_levels(coarse: Window, plot: Plot, wanted: Floats) -> Floats:
    """For each pixel of the sweep, the level at which to stop: infinite where no wanted ground is near."""
    length, area = footprints(coarse.camera, plot.plane, wanted)
    levels = matching_level(length, plot.grid.cell).clip(0, coarse.level)
    reach = plot.factor * plot.grid.cell * length / area / 2**coarse.level + 2
    finest = np.full((coarse.height, coarse.width), np.inf, np.float32)
    pixels = np.rint(coarse.locate(wanted)[0]).astype(int)
    for n in np.argsort(-levels):
        cv2.circle(finest, pixels[n].tolist(), int(reach[n]), float(levels[n]), -1)
    return finest


def _gridded(depth: DepthMap, own: Source, plot: Plot, longest: float, least_ncc: float) -> Floats:
    transform, window = plot.grid_from(own.camera).astype(np.float32), depth.window

    def lay(strips: list[slice]) -> Floats:
        sums = np.zeros((*plot.grid.shape, gridding.CHANNELS), np.float32)
        for strip in strips:
            rows = slice(max(0, strip.start - 1), strip.stop)
            part, ncc = window.part(rows, slice(0, window.width)), depth.ncc[rows]
            u, v, inside = own.pixels(part, depth.parallax[rows], own.view.colour_level)
            parallax = np.where(inside > 0, depth.parallax[rows], np.float32(np.nan))
            gridding.deposit(
                parallax,
                depth.sigma_px[rows],
                ncc,
                u,
                v,
                part.terms,
                transform,
                np.float32(longest),
                np.float32(least_ncc),
                sums,
            )
        return sums

    strips = spans(window.height)
    first, second = in_threads(lay, (strips[::2], strips[1::2]))
    return np.add(first, second, out=first)


def _layer(
    sums: Sequence[Floats],
    level_length: Floats,
    slant: Floats,
    view: View,
    plot: Plot,
    shape: Shape | None,
    settings: Settings,
) -> Layer:
    """The last two arrays are on the coarse grid. A pixel would be `level_length` cells long on smooth
    ground, and `slant` runs from 0 for a view from straight above to 1 for a grazing one.
    """
    area, height, spread, variance, length, shown, u, v = sums
    matched, seen = area > _LEAST_AREA, shown > _LEAST_AREA * gridding.COLOUR_WEIGHT
    area[~matched], shown[~seen] = np.nan, np.nan
    for total in (height, spread, variance, length):
        total /= area
    for total in (u, v):
        total /= shown
        total[~seen] = -9
    spread -= height * height
    overhang = (area > _OVERHANG_AREA) & (spread > (_OVERHANG_CELLS * plot.grid.cell) ** 2)
    hidden = length > enlarged(_HIDDEN_STRETCH * level_length, plot.factor, area.shape)
    rise = cv2.magnitude(*slopes(height, 1.0))
    relief = enlarged(relief_share(slant, settings.errors), plot.factor, area.shape)
    relief *= np.maximum(length, 1) * np.sqrt(local_mean(rise * rise, 2.0))
    relief[hidden | overhang] = np.nan
    height -= local_mean(relief, 3.0) * enlarged(
        settings.engine.occlusion_lift_share * slant, plot.factor, area.shape
    )
    height[np.isnan(relief)] = np.nan
    variance += relief * relief
    colour = cv2.remap(view.colour, u, v, cv2.INTER_LINEAR)
    plants = None if view.plants is None else cv2.remap(view.plants, u, v, cv2.INTER_NEAREST)
    return Layer(height, np.sqrt(variance, out=variance), seen, matched, colour, plants, shape)
