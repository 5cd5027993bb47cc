"""Good and bad days on the demo's simulated field.

field = Field(seed=3)
write_site(field, folder)
scene = field.at(morning(2), DAYS["weeds"])
epoch = write_photos(scene, folder)
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import reduce

import cv2
import numpy as np

from rillwatch._demo.field import Day, Field, write_photos, write_site
from rillwatch._demo.field.ground import CELL, SHAPE, SLOPE, X, Y, lumps, noise, tilled

__all__ = [
    "DAYS",
    "FIELD",
    "KNOCK",
    "KNOCKED_TARGET",
    "WET_CAMERA",
    "Day",
    "Field",
    "all_of",
    "heaved",
    "low_sun",
    "morning",
    "pane",
    "straw",
    "tinted",
    "write_photos",
    "write_site",
]

FIELD = Field(seed=4, origin=(412_345.0, 5_654_321.0, 1310.0), yaw_deg=37)
KNOCKED_TARGET, KNOCK = "6", (0.025, -0.015, -0.01)
WET_CAMERA = "cam2"


def morning(day):
    return datetime(2024, 5, 1, 10, tzinfo=UTC) + timedelta(days=day)


def weeds(ground, rng):
    clumps, leaves = lumps(rng, 150, (0.05, 0.13)), noise(rng, 0.02)
    depth = np.where((clumps > 0) & (leaves > -0.6), 0.015 + 0.4 * clumps + 0.004 * leaves, 0)
    return ground.covered(depth, (1 + 0.15 * noise(rng, 0.012))[..., None] * (0.1, 0.2, 0.05))


def snow(ground, rng):
    blanket = cv2.blur(cv2.blur(ground.relief, (50, 50)), (50, 50)) + 0.045
    depth = (blanket - ground.relief).clip(0.001)
    return ground.covered(depth, (1 + 0.008 * noise(rng, 0.01))[..., None] * (0.7, 0.72, 0.76))


def snow_patches(ground, rng):
    depth = (0.02 * (noise(rng, 0.5) - 0.8)).clip(0, 0.02)
    return ground.covered(depth, (1 + 0.008 * noise(rng, 0.01))[..., None] * (0.7, 0.72, 0.76))


def puddle(ground, rng):
    """Level, muddy water that mirrors a grey sky, about 0.7 m across. It lies in a hollow of its own."""
    x, y = 0.85, 0.3
    hollow = np.exp(-np.square(((X - x) / 0.42) ** 2 + ((Y - y) / 0.3) ** 2))
    relief = ground.relief - (0.07 * hollow).astype(np.float32)
    depth = np.where(hollow > 0.05, SLOPE * (y - Y) - 0.035 - relief, 0)
    sky = (1 + 0.02 * noise(rng, 0.4))[..., None] * (0.2, 0.2, 0.21)
    return replace(ground, relief=relief).covered(depth, sky)


def low_sun(ground, rng):
    """A red sun 8° high on the left, and blue shade. It is painted on, so give the day no sun of its own."""
    rise, surface = 0.14, ground.relief + ground.cover
    tilted = surface + rise * X
    sunlit = (1 + (tilted - np.maximum.accumulate(tilted, axis=1)) / 0.001).clip(0, 1)
    direct = (sunlit * (1 + np.gradient(surface, CELL, axis=1) / rise).clip(0, 6))[..., None]
    return replace(ground, colour=ground.colour * np.float32([0.3, 0.38, 0.48] + direct * [0.5, 0.4, 0.3]))


def straw(ground, rng):
    stalks = np.zeros(SHAPE, np.uint8)
    starts = rng.uniform(0, SHAPE[::-1], (1300, 2))
    ends = starts + rng.normal(0, 0.12 / CELL, starts.shape)
    cv2.polylines(stalks, list(np.stack([starts, ends], 1).astype(np.int32)), False, 1, 2)
    resting = cv2.blur(cv2.dilate(ground.relief, np.ones((15, 15), np.uint8)), (15, 15)) + 0.005
    return ground.covered(np.where(stalks > 0, resting - ground.relief, 0), (0.42, 0.35, 0.18))


def tinted(*gains):
    """Another soil: the loam's red, green and blue times these."""
    return lambda ground, _: replace(ground, colour=ground.colour * np.float32(gains))


def heaved(height):
    return lambda ground, _: replace(ground, relief=ground.relief + np.float32(height))


def all_of(*alterations):
    return lambda ground, rng: reduce(lambda altered, alter: alter(altered, rng), alterations, ground)


def pane(seed, stretch=0.0):
    """A wavy window. `stretch` is what heat does to the focal length."""

    def through(light, _):
        size = light.shape[1::-1]
        pixels = np.stack(np.meshgrid(*map(np.arange, size)), -1)
        waves = cv2.resize(np.random.default_rng(seed).normal(0, 0.2, (4, 6, 2)), size, interpolation=2)
        at = np.float32(pixels + waves - stretch * (pixels - np.divide(size, 2)))
        return cv2.remap(light, at, None, cv2.INTER_LANCZOS4, borderMode=cv2.BORDER_REFLECT)

    return through


def drops(light, rng):
    """Drops on the housing's window, each a bright and displaced blur."""
    height, width = light.shape[:2]
    wet = np.zeros((height, width), np.float32)
    for u, v, radius in rng.uniform([0, 0, 0.02 * width], [width, height, 0.06 * width], (30, 3)):
        cv2.circle(wet, (int(u), int(v)), int(radius), 1.0, -1)
    wet = cv2.blur(wet, (width // 60,) * 2)[..., None]
    return light * (1 - wet) + 1.15 * wet * cv2.blur(np.roll(light, 6, 0), (width // 60,) * 2)


DAYS = {
    "dry": Day(),
    "sun": Day(sun=0.75),
    "low sun": Day(sun=0, alter=low_sun),
    "drizzle": Day(storm=0.2),
    "storm": Day(storm=1),
    "one camera": Day(cameras=("cam2",)),
    "pair": Day(cameras=("cam2", "cam4")),
    "weeds": Day(sun=0.4, alter=weeds),
    "snow": Day(alter=snow),
    "snow patches": Day(alter=snow_patches),
    "puddle": Day(storm=0.2, alter=puddle),
    "night": Day(sun=0, daylight=0.002),
    "drops": Day(windows={WET_CAMERA: drops}),
    "knocked": Day(moved_targets={KNOCKED_TARGET: KNOCK}),
    "no targets": Day(lost_targets=tuple(Field().plates)),
    "moved cameras": Day(moved_cameras={"cam1": (-0.2, 0.1, -0.15), "cam4": (0.1, -0.2, 0.1)}),
    "tillage": Day(alter=lambda _, rng: tilled(rng)),
}
