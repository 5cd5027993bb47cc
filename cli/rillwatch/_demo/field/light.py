"""Sun and sky on matte soil, and a sensor."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from rillwatch._demo.field.canvas import Bytes, Floats
from rillwatch._demo.field.layout import Plate
from rillwatch._demo.field.render import Terrain, look_up


@dataclass(frozen=True)
class Matte:
    """Shading that looks the same from every side. `radiance` is the linear RGB that leaves each cell."""

    radiance: Floats

    def of_ground(self, columns: Floats, rows: Floats, rays: Floats) -> Floats:
        return look_up(self.radiance, columns, rows)

    def of_plate(self, plate: Plate, paint: Floats, rays: Floats) -> Floats:
        return paint[..., None]


def open_sky(terrain: Terrain, reach: float) -> Floats:
    """The share of the sky's light that gets past the clods around each cell."""
    return (1 + 22 * (terrain.surface - terrain.canvas.blurred(terrain.surface, reach))).clip(0.45, 1.1)


def illuminate(terrain: Terrain, colour: Floats, rng: Generator, sun: float) -> Matte:
    """Light the ground with a share `sun` of direct light from the left, and the rest from the sky."""
    surface, cell = terrain.surface, terrain.canvas.cell
    rise = float(np.tan(np.radians(rng.uniform(30, 45))))
    along_y, along_x = np.gradient(surface, np.float32(cell))
    upward = 1 / np.sqrt(1 + along_x**2 + along_y**2)
    tilted = surface + np.arange(surface.shape[1], dtype=np.float32) * (cell * rise)
    sunlit = (1 + (tilted - np.maximum.accumulate(tilted, axis=1)) / cell).clip(0, 1)
    direct = ((1 + along_x / rise) * upward).clip(0) * sunlit
    sky = (1 + upward) / 2 * open_sky(terrain, 0.063)
    return Matte((colour * (sun * direct + (1 - sun) * sky)[..., None]).astype(np.float32))


def develop(light: Floats, rng: Generator, daylight: float) -> Bytes:
    """Automatic exposure, sensor noise and gamma. Exposure makes up for nothing below full `daylight`."""
    gain = daylight * 0.16 / light[::8, ::8].mean() * rng.uniform(0.85, 1.15) * rng.normal(1, 0.015, 3)
    signal = light * gain.astype(np.float32)
    signal += np.sqrt(signal / 20_000 + 1e-7) * rng.standard_normal((*signal.shape[:2], 1), np.float32)
    return cv2.convertScaleAbs(cv2.pow(signal.clip(1e-9, 1), 1 / 2.2), alpha=255)
