"""The rig behind wavy windows, on a field's soils and days: gloss, low sun, rain, straw and frost."""

from dataclasses import dataclass, replace
from datetime import timedelta

import cv2
import numpy as np

from benchmarks.rendering import sensor, soils
from benchmarks.rendering.light import Glossy
from benchmarks.rendering.rig import Rig, morning, moved
from rillwatch._demo.field.layout import at_width, kit_lens
from rillwatch._demo.field.render import Terrain, expose
from rillwatch._demo.field.site import save_jpeg, write_lenses


@dataclass(frozen=True)
class Day:
    soil: str = "tilled"
    sun: float = 0.0  # the share of direct light on level ground
    elevation_deg: float = 35.0
    azimuth_deg: float = 270.0  # where the sun stands: 0 is ahead of the cameras, 90 to their right
    wet: float = 0.0  # the share of the ground
    iso: int = 100
    rain: bool = False
    cover: str = ""
    poles_up: float = 0.0  # of four shallow poles
    warm: float = 0.0  # the share by which heat has stretched the focal lengths
    refit: bool = False  # the day before, the poles were set anew and surveyed, and cam3 was replaced


DAYS = {
    "overcast": Day(),
    "again": Day(),  # nothing differs but noise
    "winter-sun": Day(sun=0.6, elevation_deg=13, azimuth_deg=200),  # the rig's shadow lies on the plot
    "morning": Day(sun=0.55, elevation_deg=11, azimuth_deg=70, iso=400),
    "noon": Day(sun=0.85, elevation_deg=58, azimuth_deg=120, warm=1.2e-3),
    "glare": Day(sun=0.7, elevation_deg=32, azimuth_deg=12, wet=1.0),
    "drying": Day("settled", sun=0.3, wet=0.5),
    "rain": Day("rilled", wet=1.0, iso=3200, rain=True, cover="puddles"),
    "straw": Day("rilled", sun=0.4, cover="straw"),
    "seedlings": Day("rilled", sun=0.5, azimuth_deg=80, cover="seedlings"),
    "frost": Day("heaved", sun=0.3, elevation_deg=12, azimuth_deg=150, cover="hoar", poles_up=0.006),
    "thaw": Day("rilled", wet=1.0, cover="snow patches"),
    "refit": Day("rilled", sun=0.2, refit=True),
}


def _stalks(on, rng, count=11_000):
    layer = np.zeros(on.shape, np.uint8)
    starts, angles = rng.uniform(0, on.shape[::-1], (count, 2)), rng.uniform(0, 2 * np.pi, count)
    ends = starts + (rng.uniform(0.06, 0.3, count) / on.cell * np.array([np.cos(angles), np.sin(angles)])).T
    cv2.polylines(layer, list(np.stack([starts, ends], 1).astype(np.int32)), False, 1, on.cells(0.006))
    return layer > 0


def _dress(on, rng, soil, albedo, kind, day):
    """What the cameras see: relief, colour, gloss (1 wet, 2 water), and where the soil is hidden."""
    around = on.blurred(soil, 0.302)
    gloss = np.full(on.shape, day.wet, np.float32)
    if 0 < day.wet < 1:  # the tops of clods dry first
        gloss = np.clip(0.5 + (around - soil) / 0.004 + 0.8 * on.noise(rng, 0.7), 0, 1)
    colour = (
        albedo[..., None] * np.float32(kind.colour) * (1 - np.float32((0.45, 0.48, 0.52)) * gloss[..., None])
    )
    relief, hidden, paint = soil, np.zeros(on.shape, bool), kind.colour
    match day.cover:
        case "puddles":  # as brown as the soil
            level = on.blurred(around, 0.602) - 0.012 + 0.008 * on.noise(rng, 1.5)
            relief, hidden, paint = (
                np.maximum(soil, level),
                level > soil + 0.002,
                np.multiply(kind.colour, 0.62),
            )
            gloss[hidden] = 2
        case "straw":
            hidden, paint = _stalks(on, rng), (0.5, 0.41, 0.22)
            resting = on.blurred(cv2.dilate(soil, np.ones((on.cells(0.05),) * 2, np.uint8)), 0.05)
            relief = np.where(hidden, resting + 0.005, soil)
        case "seedlings":
            leaves = soils.scatter(on, rng, rng.uniform(0.005, 0.014, 50_000), 1.0)
            relief, hidden, paint = (
                soil + np.where(leaves > 0, 0.012 + leaves, 0),
                leaves > 0,
                (0.17, 0.21, 0.07),
            )
        case "snow patches":
            depth = 0.012 * (on.noise(rng, 0.9) - 0.5) + around - soil
            relief, hidden, paint = soil + np.maximum(depth, 0), depth > 0.002, (0.55, 0.55, 0.56)
            gloss[hidden] = 0
        case "hoar":  # a white dusting that hides nothing
            white = np.clip(0.3 + (soil - around) / 0.04 + 0.1 * on.noise(rng, 0.006), 0, 0.7)
            colour += white[..., None] * (0.6 - colour)
    colour[hidden] = np.outer(1 + 0.3 * (albedo[hidden] - 1) * (day.cover != "puddles"), paint)
    return relief, colour, gloss, hidden


def _refit(rig, rng, folder):
    rig.plates = moved(rig.plates, rng.uniform([-0.08, -0.08, 0], [0.08, 0.08, 0.06], (12, 3)))
    lens = kit_lens(rng)
    rig.lenses[2] = replace(lens, f=1.05 * lens.f)
    rig.aims[2] += rng.normal(0, 0.15, 3)
    write_lenses({"cam3": at_width(rig.lenses[2], rig.width)}, folder)
    rig.write_survey(rng, folder)


def render(out, seed, width, soil, days, origin=(1000, 2000, 250), yaw=0.0):
    """The days follow each other in the order given."""
    rng, kind = np.random.default_rng(seed), soils.SOILS[soil]
    on = soils.canvas_for(width, slope=rng.uniform(0.06, 0.12))
    tilled, albedo = soils.tilled(on, rng, kind)
    changes = soils.changes(on, rng) | {"heaved": 0.012 + 0.004 * np.tanh(on.noise(rng, 1.5))}
    rig = Rig(out, on, rng, tilled, width, origin, yaw)
    rig.plates = [
        replace(one, black=0.035, white=0.735) for one in moved(rig.plates, [(0, 0, 8 * kind.clod)] * 12)
    ]
    panes = rng.normal(0, 0.15, (5, 2, 4, 6)).astype(np.float32)  # the lenses were calibrated without them
    rig.write_site(rng, f"Field {seed}")
    rig.truth.save_soil("tilled", tilled)
    clock_errors, bodies = rng.uniform(-100, 100, 5), [1, 2, 3, 4, 5]
    for number, name in enumerate(days):
        day, time, rng = DAYS[name], morning(number), np.random.default_rng([seed, *name.encode()])
        bare = tilled + changes[day.soil]
        relief, colour, gloss, hidden = _dress(on, rng, bare, albedo, kind, day)
        terrain = Terrain.of(on, relief)
        shading = Glossy.of(terrain, colour, gloss, day.sun, day.elevation_deg, day.azimuth_deg)
        if day.refit:
            _refit(rig, rng, rig.site / "changes" / f"{time - timedelta(days=1):%Y-%m-%d}")
            bodies[2] = 6
        shallow, heave = rng.permutation(12)[:4], np.zeros((12, 3))
        heave[shallow, 2] = day.poles_up * rng.uniform(0.5, 1.5, 4)
        plates, cameras = moved(rig.plates, heave), {}
        for k, body in enumerate(bodies):
            camera = rig.camera(k, rng, f"{seed:04d}{body:08d}", day.warm)
            light = expose(terrain, shading, plates, camera, blur=rng.uniform(0.7, 1.0))
            pixels = sensor.in_a_housing(rng, light, panes[k], day.iso, day.rain)
            image = f"images/{camera.name}/IMG_{100 * k + number:04d}.JPG"
            save_jpeg(pixels, rig.site / image, time + timedelta(seconds=clock_errors[k]), camera.serial)
            cameras[image] = camera
        rig.truth.save_soil(day.soil, bare)
        rig.truth.add_epoch(name, day.soil, time, hidden, cameras, [one.centre for one in plates])
    rig.truth.finish()
