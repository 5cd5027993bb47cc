"""Rays through a lens onto ground and targets: the renderer of the demo, the tests and the benchmarks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Protocol, Self

import cv2
import numba
import numpy as np

from rillwatch._demo.field.canvas import Canvas, Floats
from rillwatch._demo.field.layout import Camera, Plate
from rillwatch_surface import Lens

_PLATE_RAYS = 4  # along each axis of one of the ground's rays, because a plate's edges are sharp
_RAY_SPACING = 8  # distortion is smooth enough to interpolate over this many rays
_STRIDE = 8  # cells that a ray may cross at once while it is above the ceiling


@dataclass(frozen=True)
class Terrain:
    """The visible surface, and the highest point near each cell."""

    canvas: Canvas
    surface: Floats
    ceiling: Floats

    @classmethod
    def of(cls, canvas: Canvas, surface: Floats) -> Self:
        surface = surface.astype(np.float32, copy=False)
        return cls(canvas, surface, cv2.dilate(surface, np.ones((2 * _STRIDE + 3,) * 2, np.uint8)))


class Shading(Protocol):
    """The linear light that comes back along rays, with colour on the last axis."""

    def of_ground(self, columns: Floats, rows: Floats, rays: Floats) -> Floats: ...

    def of_plate(self, plate: Plate, paint: Floats, rays: Floats) -> Floats: ...


def look_up(layer: Floats, columns: Floats, rows: Floats) -> Floats:
    return cv2.remap(layer, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT_101)


@numba.njit(cache=True, fastmath=True, nogil=True)
def _height(layer: Floats, column: float, row: float) -> float:
    last_row, last_column = layer.shape[0] - 1, layer.shape[1] - 1
    u = max(0.0, last_column - abs(last_column - abs(column)) - 1e-6)
    v = max(0.0, last_row - abs(last_row - abs(row)) - 1e-6)
    i, j = int(u), int(v)
    u, v = u - i, v - j
    near = layer[j, i] * (1 - u) + layer[j, i + 1] * u
    return near * (1 - v) + (layer[j + 1, i] * (1 - u) + layer[j + 1, i + 1] * u) * v


@numba.njit(cache=True, fastmath=True, nogil=True)
def _march(
    surface: Floats,
    ceiling: Floats,
    top: float,
    cell: float,
    slope: float,
    start: Floats,
    rays: Floats,
    reach: Floats,
) -> None:
    """`start` is the rays' origin, as a column, a row and a height above the slope."""
    column, row, above = start
    for k in range(len(rays)):
        du, dv = rays[k, 0] / cell, rays[k, 1] / cell
        sink = max(1e-2, slope * rays[k, 1] - rays[k, 2])
        step = 1 / max(abs(du), abs(dv), 0.5 * sink / cell)
        t = (above - top) / sink
        while True:
            gap = above - sink * t - _height(ceiling, column + t * du, row + t * dv)
            t += min(max(gap, 0.0) / sink, _STRIDE * step)
            if gap < _STRIDE * step * sink:
                break
        before = gap = max(1e-9, above - sink * t - _height(surface, column + t * du, row + t * dv))
        while gap > 0:
            t, before = t + step, gap
            gap = above - sink * t - _height(surface, column + t * du, row + t * dv)
        reach[k] = t + step * gap / (before - gap)


def ground_reach(terrain: Terrain, centre: Floats, rays: Floats) -> Floats:
    """How many of its own lengths each ray from `centre` travels before it meets the ground."""
    flat = np.ascontiguousarray(rays, np.float32).reshape(-1, 3)
    reach = np.empty(len(flat), np.float32)
    on, (x, y, z) = terrain.canvas, centre
    start = np.array([(x - on.x0) / on.cell, (y - on.y0) / on.cell, z - on.slope * y])
    _march(
        terrain.surface, terrain.ceiling, float(terrain.ceiling.max()), on.cell, on.slope, start, flat, reach
    )
    return reach.reshape(rays.shape[:-1])


def plate_reach(plate: Plate, centre: Floats, rays: Floats) -> tuple[Floats, Floats]:
    """The same for a plate, infinite where a ray misses it, and how far from its middle each ray lands."""
    start, along = plate.axes @ (centre - plate.centre), rays @ plate.axes.T
    reach = -start[2] / along[..., 2]
    u, v = start[0] + reach * along[..., 0], start[1] + reach * along[..., 1]
    return np.where(np.maximum(abs(u), abs(v)) < plate.half_side, reach, np.inf), np.hypot(u, v)


def _rays(lens: Lens, rotation: Floats, corner: Iterable[int], size: Iterable[int], spacing: float) -> Floats:
    """World directions through a lattice of cells `spacing` pixels wide, from a pixel's outer corner."""
    axes = [
        first - 0.5 + (np.arange(count) + 0.5) * spacing for first, count in zip(corner, size, strict=True)
    ]
    flat = lens.rays(np.stack(np.meshgrid(*axes), -1))
    return flat @ rotation[:2] + rotation[2]


def _enlarged(layer: Floats, factor: int, width: int, height: int) -> Floats:
    """Interpolate a lattice that has a margin of one cell."""
    large = cv2.resize(layer.astype(np.float32), None, fx=factor, fy=factor, interpolation=cv2.INTER_LINEAR)
    return np.ascontiguousarray(large[factor : factor + height, factor : factor + width])


def _draw_plate(image: Floats, reach: Floats, shading: Shading, camera: Camera, plate: Plate) -> None:
    signs = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    corners = camera.project(plate.centre + plate.half_side * signs @ plate.axes[:2])
    first = np.maximum(np.floor(corners.min(0)).astype(int) - 1, 0)
    last = np.minimum(np.ceil(corners.max(0)).astype(int) + 2, image.shape[1::-1])
    if (last <= first).any():
        return
    width, height = last - first
    window = np.s_[first[1] : last[1], first[0] : last[0]]
    lattice = _rays(camera.lens, camera.rotation, first - 1, (width + 2, height + 2), 1)
    rays = _enlarged(lattice, _PLATE_RAYS, width * _PLATE_RAYS, height * _PLATE_RAYS)
    distance, radius = plate_reach(plate, camera.centre, rays)
    seen = distance < reach[window].repeat(_PLATE_RAYS, 0).repeat(_PLATE_RAYS, 1)
    footprint = np.linalg.norm(plate.centre - camera.centre) / camera.lens.f / _PLATE_RAYS
    paint = plate.black + (plate.white - plate.black) * (0.5 + (plate.disc_radius - radius) / footprint).clip(
        0, 1
    )
    share, light = (
        layer.reshape(height, _PLATE_RAYS, width, _PLATE_RAYS, -1).mean((1, 3))
        for layer in (seen, seen[..., None] * shading.of_plate(plate, paint, rays))
    )
    image[window] = image[window] * (1 - share) + light


def expose(
    terrain: Terrain,
    shading: Shading,
    plates: Iterable[Plate],
    camera: Camera,
    rays_per_pixel: float = 1.5,
    blur: float = 0.7,
) -> Floats:
    """The linear light that falls on each of a camera's pixels.

    Rays are counted along each axis, and should resolve the ground's texture. `blur` is the lens's σ in rays.
    """
    size = camera.lens.width, camera.lens.height
    width, height = (round(side * rays_per_pixel) for side in size)
    fine = replace(camera, lens=camera.lens.resized(width, height))
    counts = width // _RAY_SPACING + 3, height // _RAY_SPACING + 3
    lattice = _rays(fine.lens, camera.rotation, (-_RAY_SPACING, -_RAY_SPACING), counts, _RAY_SPACING)
    rays = _enlarged(lattice, _RAY_SPACING, width, height)
    reach = ground_reach(terrain, camera.centre, rays)
    on, (x, y) = terrain.canvas, camera.centre[:2].tolist()
    columns, rows = (x - on.x0 + reach * rays[..., 0]) / on.cell, (y - on.y0 + reach * rays[..., 1]) / on.cell
    image = shading.of_ground(columns, rows, rays)
    for plate in plates:
        _draw_plate(image, reach, shading, fine, plate)
    image = cv2.resize(cv2.GaussianBlur(image, (0, 0), blur), size, interpolation=cv2.INTER_AREA)
    vignette = 1 / (0.55 + 0.45 * np.square(lattice[1:-1, 1:-1]).sum(-1, dtype=np.float32))
    return image * cv2.resize(vignette, size)[..., None]
