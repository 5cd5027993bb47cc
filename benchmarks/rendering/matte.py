"""The rig over a matte seedbed, with no windows."""

from dataclasses import dataclass
from datetime import timedelta

import cv2
import numpy as np

from benchmarks.rendering import sensor, soils
from benchmarks.rendering.light import matte_light
from benchmarks.rendering.rig import Rig, morning, moved
from rillwatch._demo.field.light import Matte
from rillwatch._demo.field.render import Terrain, expose
from rillwatch._demo.field.site import save_jpeg


@dataclass(frozen=True)
class Day:
    soil: str = "tilled"
    sun: float = 0.15  # the share of direct light
    wet: bool = False
    cameras: tuple[int, ...] = (0, 1, 2, 3, 4)
    weeds: bool = False  # and a knocked target, and drops on a window


DAYS = {
    "reference": Day(),
    "sun": Day(sun=0.75),
    "drizzle": Day("settled", wet=True),
    "storm": Day("rilled", wet=True, cameras=(0, 1, 2, 4)),
    "weeds": Day("rilled", sun=0.4, weeds=True),
}


def photograph(rng, terrain, shading, plates, camera, drops=False):
    """Two rays to a pixel along each axis, or one at 24 MP."""
    rays = min(2, 6000 / camera.lens.width)
    return sensor.plain(rng, expose(terrain, shading, plates, camera, rays, rng.uniform(0.9, 1.3)), drops)


def _weeds(on, rng):
    clumps = soils.scatter(on, rng, rng.uniform(0.05, 0.16, 350), 0.5)
    clumps = cv2.dilate(clumps, np.ones((on.cells(0.01),) * 2))
    return np.where((clumps > 0) & (on.noise(rng, 0.02) > -0.6), 0.015 + clumps, 0)


def render(out, seed, width, days, origin=(1000, 2000, 250), yaw=0.0):
    rng = np.random.default_rng(seed)
    on = soils.canvas_for(width, slope=rng.uniform(0.06, 0.12))
    tilled, albedo = soils.seedbed(on, rng)
    changes = soils.changes(on, rng)
    rig = Rig(out, on, rng, tilled, width, origin, yaw)
    clock_errors, counters = rng.uniform(-240, 240, 5), rng.integers(1, 9000, 5)
    rig.write_site(rng, f"Matte slope {seed}")
    rig.truth.save_soil("tilled", tilled)
    for name in days:
        day, number = DAYS[name], list(DAYS).index(name)
        rng, soil = np.random.default_rng([seed, number]), tilled + changes[day.soil]
        leaves = _weeds(on, rng) if day.weeds else np.zeros_like(soil)
        terrain = Terrain.of(on, soil + leaves)
        bare = np.float32((0.16, 0.115, 0.075) if day.wet else soils.LOESS)
        colour = np.where(leaves[..., None] > 0, np.float32((0.11, 0.2, 0.06)), bare)
        shading = Matte(colour * (albedo * matte_light(terrain, rng, day.sun))[..., None])
        plates = moved(rig.plates, np.outer(np.arange(12) == 2, [0.025, -0.015, -0.01]) * day.weeds)
        cameras = {}
        for k in day.cameras:
            camera = rig.camera(k, rng, f"{seed:04d}{k + 1:08d}")
            image = f"images/{camera.name}/IMG_{counters[k] + number:04d}.JPG"
            clock = morning(number) + timedelta(seconds=clock_errors[k] * (1 + 0.01 * number))
            pixels = photograph(rng, terrain, shading, plates, camera, drops=day.weeds and k == 1)
            save_jpeg(pixels, rig.site / image, clock, camera.serial)
            cameras[image] = camera
        rig.truth.save_soil(day.soil, soil)
        rig.truth.add_epoch(
            name, day.soil, morning(number), leaves > 0, cameras, [one.centre for one in plates]
        )
    rig.truth.finish()
