"""Light on the ground, rays through a lens, and a sensor."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import cv2
import numba
import numpy as np
from numpy.random import Generator

from rillwatch._demo.field.ground import CELL, SHAPE, SLOPE, X0, Y0, Ground
from rillwatch._demo.field.layout import DISC_RADIUS, PLATE_HALF_SIDE, Camera, Plate
from rillwatch_surface import Lens
from rillwatch_surface.geometry._arrays import Bytes, Floats

_RAYS_PER_PIXEL = 1.5  # along each axis; the ground's texture is no finer than this resolves
_PLATE_RAYS = 4  # along each axis of one of those, because a plate's edges are sharp
_RAY_SPACING = 8  # distortion is smooth enough to interpolate over this many rays
_STRIDE = 8  # cells that a ray may cross at once while it is above the ceiling
_BLACK, _WHITE = 0.025, 0.7
_LAST_ROW, _LAST_COLUMN = SHAPE[0] - 1, SHAPE[1] - 1


@dataclass(frozen=True)
class LitGround:
    """The visible surface, the highest point near each cell, and the light that leaves it."""

    surface: Floats
    ceiling: Floats
    radiance: Floats


def illuminate(ground: Ground, rng: Generator, sun: float) -> LitGround:
    """Light the ground with a share `sun` of direct light from the left, and the rest from the sky."""
    surface = (ground.relief + ground.cover).astype(np.float32)
    rise = float(np.tan(np.radians(rng.uniform(30, 45))))
    along_y, along_x = np.gradient(surface, np.float32(CELL))
    upward = 1 / np.sqrt(1 + along_x**2 + along_y**2)
    tilted = surface + np.arange(SHAPE[1], dtype=np.float32) * (CELL * rise)
    sunlit = (1 + (tilted - np.maximum.accumulate(tilted, axis=1)) / CELL).clip(0, 1)
    direct = ((1 + along_x / rise) * upward).clip(0) * sunlit
    sky = (1 + upward) / 2 * (1 + 22 * (surface - cv2.blur(surface, (21, 21)))).clip(0.45, 1.1)
    return LitGround(
        surface=surface,
        ceiling=cv2.dilate(surface, np.ones((2 * _STRIDE + 3,) * 2, np.uint8)),
        radiance=(ground.colour * (sun * direct + (1 - sun) * sky)[..., None]).astype(np.float32),
    )


@numba.njit(cache=True, fastmath=True, nogil=True)
def _height(layer: Floats, column: float, row: float) -> float:
    u = max(0.0, _LAST_COLUMN - abs(_LAST_COLUMN - abs(column)) - 1e-6)
    v = max(0.0, _LAST_ROW - abs(_LAST_ROW - abs(row)) - 1e-6)
    i, j = int(u), int(v)
    u, v = u - i, v - j
    near = layer[j, i] * (1 - u) + layer[j, i + 1] * u
    return near * (1 - v) + (layer[j + 1, i] * (1 - u) + layer[j + 1, i + 1] * u) * v


@numba.njit(cache=True, fastmath=True, nogil=True)
def _march(surface: Floats, ceiling: Floats, top: float, centre: Floats, rays: Floats, reach: Floats) -> None:
    column, row, above = (centre[0] - X0) / CELL, (centre[1] - Y0) / CELL, centre[2] - SLOPE * centre[1]
    for k in range(len(rays)):
        du, dv = rays[k, 0] / CELL, rays[k, 1] / CELL
        sink = max(1e-2, SLOPE * rays[k, 1] - rays[k, 2])
        step = 1 / max(abs(du), abs(dv), 0.5 * sink / CELL)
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


def ground_reach(lit: LitGround, centre: Floats, rays: Floats) -> Floats:
    """How many of its own lengths each ray from `centre` travels before it meets the ground."""
    flat = np.ascontiguousarray(rays, np.float32).reshape(-1, 3)
    reach = np.empty(len(flat), np.float32)
    _march(lit.surface, lit.ceiling, float(lit.ceiling.max()), centre, flat, reach)
    return reach.reshape(rays.shape[:-1])


def plate_reach(plate: Plate, centre: Floats, rays: Floats) -> tuple[Floats, Floats]:
    """The same for a plate, infinite where a ray misses it, and how far from its middle each ray lands."""
    start, along = plate.axes @ (centre - plate.centre), rays @ plate.axes.T
    reach = -start[2] / along[..., 2]
    u, v = start[0] + reach * along[..., 0], start[1] + reach * along[..., 1]
    return np.where(np.maximum(abs(u), abs(v)) < PLATE_HALF_SIDE, reach, np.inf), np.hypot(u, v)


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


def _draw_plate(image: Floats, reach: Floats, camera: Camera, plate: Plate) -> None:
    signs = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    corners = camera.project(plate.centre + PLATE_HALF_SIDE * signs @ plate.axes[:2])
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
    paint = _BLACK + (_WHITE - _BLACK) * (0.5 + (DISC_RADIUS - radius) / footprint).clip(0, 1)
    share, light = (
        layer.reshape(height, _PLATE_RAYS, width, _PLATE_RAYS).mean((1, 3))[..., None]
        for layer in (seen, seen * paint)
    )
    image[window] = image[window] * (1 - share) + light


def expose(lit: LitGround, plates: Iterable[Plate], camera: Camera) -> Floats:
    """The linear light that falls on each of a camera's pixels."""
    size = camera.lens.width, camera.lens.height
    width, height = (round(side * _RAYS_PER_PIXEL) for side in size)
    fine = replace(camera, lens=camera.lens.resized(width, height))
    counts = width // _RAY_SPACING + 3, height // _RAY_SPACING + 3
    lattice = _rays(fine.lens, camera.rotation, (-_RAY_SPACING, -_RAY_SPACING), counts, _RAY_SPACING)
    rays = _enlarged(lattice, _RAY_SPACING, width, height)
    reach = ground_reach(lit, camera.centre, rays)
    x, y = camera.centre[:2].tolist()
    columns, rows = (x - X0 + reach * rays[..., 0]) / CELL, (y - Y0 + reach * rays[..., 1]) / CELL
    image = cv2.remap(lit.radiance, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT_101)
    for plate in plates:
        _draw_plate(image, reach, fine, plate)
    image = cv2.resize(cv2.GaussianBlur(image, (0, 0), 0.7), size, interpolation=cv2.INTER_AREA)
    vignette = 1 / (0.55 + 0.45 * np.square(lattice[1:-1, 1:-1]).sum(-1, dtype=np.float32))
    return image * cv2.resize(vignette, size)[..., None]


def develop(light: Floats, rng: Generator, daylight: float) -> Bytes:
    """Automatic exposure, sensor noise and gamma. Exposure makes up for nothing below full `daylight`."""
    gain = daylight * 0.16 / light[::8, ::8].mean() * rng.uniform(0.85, 1.15) * rng.normal(1, 0.015, 3)
    signal = light * gain.astype(np.float32)
    signal += np.sqrt(signal / 20_000 + 1e-7) * rng.standard_normal((*signal.shape[:2], 1), np.float32)
    return cv2.convertScaleAbs(cv2.pow(signal.clip(1e-9, 1), 1 / 2.2), alpha=255)
