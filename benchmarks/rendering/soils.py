"""The relief and brightness of 16 m by 13 m of soil, and what weather does to it."""

from dataclasses import dataclass

import cv2
import numba
import numpy as np

from rillwatch._demo.field.canvas import Canvas

LOESS = (0.27, 0.205, 0.14)


@dataclass(frozen=True)
class Soil:
    colour: tuple[float, float, float]
    clod: float = 0.006  # the smallest radius; the largest is eight times that
    clods: int = 260_000
    smoothing: float = 0.0
    mottle: float = 1.0


SOILS = {
    "loess": Soil(LOESS),
    "crusted": Soil((0.33, 0.27, 0.2), clods=50_000, smoothing=0.008, mottle=0.4),
    "ploughed": Soil((0.17, 0.16, 0.15), clod=0.016, clods=45_000),  # grey clay
}


def canvas_for(width, slope):
    """Photos under 3000 px wide are drafts, on coarser ground that is quick to make and measure."""
    cell = 0.002 * max(1, 3000 / width)
    return Canvas(cell, -8.0, 1.0, (round(13 / cell), round(16 / cell)), slope)


@numba.njit(cache=True)
def _stamp(layer, blobs):
    """Raise `layer` to half-ellipsoids: rows of column, row, two radii in cells, angle and height."""
    for cx, cy, a, b, angle, top in blobs:
        reach, c, s = int(max(a, b)) + 1, np.cos(angle), np.sin(angle)
        for j in range(max(0, int(cy) - reach), min(layer.shape[0], int(cy) + reach + 1)):
            for i in range(max(0, int(cx) - reach), min(layer.shape[1], int(cx) + reach + 1)):
                q = (((i - cx) * c + (j - cy) * s) / a) ** 2 + (((j - cy) * c - (i - cx) * s) / b) ** 2
                if q < 1:
                    layer[j, i] = max(layer[j, i], top * np.sqrt(1 - q))


def scatter(on, rng, radii, flatness):
    """A layer of domes, each `flatness` times its radius high."""
    count, long, layer = len(radii), radii / on.cell, np.zeros(on.shape, np.float32)
    columns, rows = (rng.uniform(0, side, count) for side in on.shape[::-1])
    short, angles = long * rng.uniform(0.6, 1, count), rng.uniform(0, np.pi, count)
    _stamp(layer, np.column_stack([columns, rows, long, short, angles, radii * flatness]))
    return layer


def softened(on, layer, sigma):
    return cv2.GaussianBlur(layer, (0, 0), sigma / on.cell)


def _roughened(on, rng, layer, octaves):
    for size, amount in octaves:
        layer += np.float32(amount) * on.noise(rng, size)
    return layer


def _ridges(on, rng, height, spacing):
    return np.float32(height) * np.sin((on.x + 0.03 * on.noise(rng, 0.9)) * np.float32(2 * np.pi / spacing))


def seedbed(on, rng):
    """Relief, and brightness about 1, with two wheel ruts and pale pebbles that look like targets."""
    octaves = [(2.5, 0.015), (0.4, 0.005), (0.1, 0.004), (0.03, 0.002), (0.008, 0.0007)]
    relief = _roughened(on, rng, _ridges(on, rng, 0.011, 0.3), octaves)
    radii = np.minimum(0.006 * (1 + rng.pareto(2.1, 260_000)), rng.uniform(0.03, 0.055, 260_000))
    relief += softened(on, scatter(on, rng, radii, 0.8), 0.002)
    for track in rng.uniform(-1.5, -0.5) + np.array([0.0, 1.8], np.float32):
        rut = np.exp(-(((on.x - np.float32(track)) / 0.2) ** 4))
        relief = relief * (1 - 0.6 * rut) - 0.025 * rut
    octaves = [(1.0, 0.05), (0.12, 0.04), (0.02, 0.05), (0.005, 0.07)]
    albedo = _roughened(on, rng, np.ones(on.shape, np.float32), octaves)
    pebbles = scatter(on, rng, rng.uniform(0.01, 0.04, 120), 0.5)
    albedo[pebbles > 0] *= 2.6
    return relief + pebbles, albedo


def tilled(on, rng, soil):
    """The same for one of `SOILS`."""
    ridges = _ridges(on, rng, 1.8 * soil.clod, 0.33)
    relief = _roughened(on, rng, ridges, [(2.5, 0.015), (0.4, 0.006), (0.1, 0.003)])
    radii = np.minimum(
        soil.clod * (1 + rng.pareto(2.1, soil.clods)), soil.clod * rng.uniform(5, 8, soil.clods)
    )
    clods = scatter(on, rng, radii, 0.8)
    relief += softened(on, clods * (1 + 0.15 * on.noise(rng, 0.02)), 0.002) + 0.001 * on.noise(rng, 0.012)
    if soil.smoothing:
        relief = softened(on, relief, soil.smoothing)
    octaves = [(1.0, 0.05), (0.1, 0.03), (0.02, 0.03), (0.005, 0.05)]
    mottles = [(size, amount * soil.mottle) for size, amount in octaves]
    return relief, _roughened(on, rng, np.ones(on.shape, np.float32), mottles)


def changes(on, rng):
    """Each state's change of height: drizzle settles the soil, and a storm cuts eight rills with fans."""
    settled = -0.003 + 0.001 * np.tanh(on.noise(rng, 2.0))
    rills, fans = np.zeros((2, *on.shape), np.float32)
    for start in rng.uniform(-4.5, 4.5, 8):
        rows = np.arange(on.shape[0] - 1, int(rng.uniform(3.5, 6) / on.cell), -on.cells(0.05))
        columns = (start - on.x0) / on.cell + np.cumsum(rng.normal(0, 0.014 / on.cell, len(rows)))
        path = np.column_stack([columns, rows]).astype(np.int32)
        cv2.polylines(rills, [path], False, rng.uniform(0.012, 0.06), int(rng.uniform(0.05, 0.12) / on.cell))
        foot = int(path[-1, 0]), int(path[-1, 1]) - on.cells(0.4)
        cv2.ellipse(fans, foot, (on.cells(0.26), on.cells(0.44)), 0, 0, 360, 0.012, -1)
    rilled = settled - 0.003 - softened(on, rills, 0.014) + on.blurred(fans, 0.18)
    return {"tilled": 0.0, "settled": settled, "rilled": rilled}
