"""Taking what lies on the soil out of the photos, or out of the surface."""

from dataclasses import replace

import cv2
import numpy as np

from rillwatch_surface._cover.plants import find_plants
from rillwatch_surface._cover.water import find_puddles
from rillwatch_surface._dense.surface import Surface
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface._targets.marks import Detections
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.geometry._plot import Plot
from rillwatch_surface.geometry._rasters import grown
from rillwatch_surface.model._view import View


def without_puddles(surface: Surface, plot: Plot) -> Surface:
    others = np.any(
        [~plot.region, *(cells for kind, cells in surface.cover.items() if kind != "water")], axis=0
    )
    water = find_puddles(surface.colour, surface.seen & ~others, surface.height, surface.pixel_cells(plot))
    height = np.where(grown(water, 1.5), np.float32(np.nan), surface.height)
    return replace(surface, height=height, cover=surface.cover | {"water": surface.cover["water"] | water})


def without_plants(
    orientation: Orientation, plot: Plot, surface: Surface, white: Floats | None, leaf_green: float
) -> Orientation:
    """Only plants near those that the heights have confirmed are painted out."""
    confirmed = plot.coarse_share(surface.cover["residue"] | surface.cover["vegetation"]) > 0
    points, inside = plot.coarse_points, plot.coarse_share(plot.region) > 0

    def painted(photo: int) -> Detections:
        detections, camera = orientation.photos[photo], orientation.cameras[photo]
        view = detections.view
        ground, allowed = (_shown_in(view, camera, plot, points[cells]) for cells in (inside, confirmed))
        plants = find_plants(view.colour, ground, white, leaf_green, expected=True)
        plants[ground & ~allowed] = 0
        return replace(detections, view=view.without(plants))

    return replace(orientation, photos=in_threads(painted, range(len(orientation.photos))))


def _shown_in(view: View, camera: Camera, plot: Plot, points: Floats) -> Bools:
    """The pixels of a photo's colour that show these cells of the coarse grid, or the cells next to them."""
    points, scale = points[camera.sees(points)], 2**view.colour_level
    radii = 1.5 * plot.factor * plot.grid.cell * camera.lens.f / camera.local(points)[:, 2]
    shown = np.zeros(view.colour.shape[:2], np.uint8)
    for pixel, radius in zip(
        (camera.project(points) / scale).astype(int).tolist(), radii / scale, strict=True
    ):
        cv2.circle(shown, pixel, int(radius) + 1, 1, -1)
    return shown.view(bool)
