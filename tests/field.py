"""Good and bad days on the demo's simulated field.

field = Field(seed=3)
write_site(field, folder)
scene = field.at(morning(2), DAYS["weeds"])
epoch = write_photos(scene, folder)
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import cv2
import numpy as np

from rillwatch._demo.field import Day, Field, write_photos, write_site
from rillwatch._demo.field.ground import SLOPE, X, Y, lumps, noise, tilled

__all__ = [
    "DAYS",
    "KNOCK",
    "KNOCKED_TARGET",
    "WET_CAMERA",
    "Day",
    "Field",
    "morning",
    "write_photos",
    "write_site",
]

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
    "drizzle": Day(storm=0.2),
    "storm": Day(storm=1),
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
