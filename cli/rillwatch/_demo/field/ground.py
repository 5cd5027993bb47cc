"""The soil's shape and colour, on a fine grid in the field's own frame.

The frame's origin is the plot's centre, with x across the slope, y uphill and z up.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from rillwatch._demo.field.canvas import Bools, Canvas, Floats

CELL = 0.003  # finer than a pixel's footprint
X0, Y0 = -3.0, -2.4
SHAPE = (1800, 2000)
SLOPE = 0.1
CANVAS = Canvas(CELL, X0, Y0, SHAPE, SLOPE)
X, Y, noise, sample = CANVAS.x, CANVAS.y, CANVAS.noise, CANVAS.sample

DRY_LOAM = (0.27, 0.2, 0.135)
WETTING = (0.64, 0.62, 0.6)
SETTLING = 0.003  # how far a whole storm lowers the plot
RILL_DEPTH = 0.05
RILL_MOUTH_Y = -0.65


@dataclass(frozen=True)
class Ground:
    """Heights above the mean slope, with rows along y. `cover` is the depth of whatever lies on the soil."""

    relief: Floats
    cover: Floats
    colour: Floats  # linear RGB reflectance

    def covered(self, depth: Floats, colour: Floats | tuple[float, float, float]) -> "Ground":
        """This ground with something of `colour` lying on it wherever `depth` is positive."""
        hidden: Bools = depth > 0
        painted = np.where(hidden[..., None], np.asarray(colour, np.float32), self.colour)
        return replace(self, cover=np.maximum(self.cover, depth).astype(np.float32), colour=painted)


def lumps(rng: Generator, count: int, radii: tuple[float, float]) -> Floats:
    """A layer of `count` scattered domes, as high as they are wide, with ragged outlines."""
    outlines = np.zeros(SHAPE, np.uint8)
    columns, rows = rng.integers(0, SHAPE[::-1], (count, 2)).T
    long = rng.uniform(*radii, count) / CELL
    shapes = zip(
        columns, rows, long, long * rng.uniform(0.6, 1, count), rng.uniform(0, 180, count), strict=True
    )
    for column, row, a, b, angle in shapes:
        cv2.ellipse(outlines, ((float(column), float(row)), (2 * a, 2 * b), angle), 1, -1)
    inward = np.minimum(cv2.distanceTransform(outlines, cv2.DIST_L2, 5) * CELL, radii[1])
    domes = np.sqrt(inward * (radii[0] + radii[1] - inward).clip(0))
    ragged = ((X - X0) / CELL + 0.15 * radii[0] / CELL * noise(rng, 1.2 * radii[0])).astype(np.float32)
    return cv2.remap(domes, ragged, np.broadcast_to((Y - Y0) / CELL, SHAPE).copy(), cv2.INTER_LINEAR)


def tilled(rng: Generator) -> Ground:
    """A fresh, dry seedbed: harrow marks down the slope, clods and a few pale stones."""
    relief = 0.006 * np.sin((X + 0.025 * noise(rng, 0.7)) * np.float32(2 * np.pi / 0.25))
    shade = np.ones(SHAPE, np.float32)
    for size, height, tone in [
        (1.2, 0.008, 0.05),
        (0.15, 0.003, 0.04),
        (0.03, 0.0015, 0.06),
        (0.008, 0.0005, 0.11),
    ]:
        relief += height * noise(rng, size)
        shade += tone * noise(rng, size)
    clods = np.maximum(lumps(rng, 14_000, (0.006, 0.013)), lumps(rng, 1100, (0.014, 0.032)))
    stones = lumps(rng, 45, (0.014, 0.035))
    relief += cv2.GaussianBlur(0.7 * np.maximum(clods, stones), (0, 0), 0.9)
    shade *= 1 + 8 * clods  # clods dry out first
    colour = shade[..., None] * np.array(DRY_LOAM, np.float32)
    colour[stones > 0] = (0.5 + 0.5 * shade[stones > 0, None]) * (0.56, 0.53, 0.47)
    return Ground(relief.astype(np.float32), np.zeros(SHAPE, np.float32), colour)


def rill_course(rng: Generator) -> Floats:
    """x of the rill's centre line in each row."""
    bends = gaussian_filter1d(rng.standard_normal(SHAPE[0]), 0.11 / CELL)
    sweep = 0.22 * np.sin(2.3 * Y[:, 0] + rng.uniform(0, 2 * np.pi))
    return (rng.uniform(-0.3, 0.3) + sweep + 0.085 * bends / bends.std()).astype(np.float32)


def rained_on(ground: Ground, rng: Generator, course: Floats, storm: float) -> Ground:
    """The ground after a share of a storm: wet and settled, with a rill that ends in a fan.

    The first quarter only settles the soil, because runoff has not begun.
    """
    settling = SETTLING * min(1.0, 0.5 + storm / 2) * (1 + 0.25 * np.tanh(noise(rng, 1.2)))
    runoff = max(0.0, (storm - 0.25) / 0.75)
    flow = ((2.0 - Y) / 1.8).clip(0, 1) * ((Y - RILL_MOUTH_Y) / 0.35).clip(0, 1)
    across = (X - course[:, None] + 0.007 * noise(rng, 0.06)) / np.hypot(1, np.gradient(course) / CELL)[
        :, None
    ]
    half_width = (0.03 + 0.045 * runoff) * (0.6 + 0.4 * flow)
    channel = np.exp(-np.square(np.square(across / half_width)).clip(0, 30)) * flow * min(1.0, 2 * runoff)

    below = RILL_MOUTH_Y + 0.15 - Y
    mouth = course[int((RILL_MOUTH_Y - Y0) / CELL)]
    spread = (X - mouth + 0.025 * noise(rng, 0.15)) / (0.08 + 0.45 * below.clip(0))
    fan = (1 - spread**2).clip(0) * np.sin(np.pi * (below / 0.85).clip(0, 1)).clip(0) * runoff

    smooth = cv2.GaussianBlur(ground.relief, (0, 0), 5)
    relief = ground.relief + channel * (0.7 * (smooth - ground.relief) - RILL_DEPTH * runoff)
    silt = (smooth + 0.026 * fan - 0.006 - relief).clip(0) * (4 * fan).clip(0, 1)
    tone = 1 - 0.2 * channel + 0.22 * (silt / 0.008).clip(0, 1)
    colour = ground.colour * tone[..., None].astype(np.float32) * np.array(WETTING, np.float32)
    return replace(ground, relief=(relief + silt - settling).astype(np.float32), colour=colour)
