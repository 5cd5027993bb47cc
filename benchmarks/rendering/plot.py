"""Two hand-held surveys of a 1 m plot, inside a frame of ring-coded targets.

One uncalibrated camera takes four near-vertical and four oblique photos. Between the surveys a heap of sand
is added and a hollow scraped. The ground is the rig's seedbed at one eighth of its size.
"""

from datetime import timedelta

import cv2
import numpy as np
import tomli_w

from benchmarks.rendering import soils
from benchmarks.rendering.light import matte_light
from benchmarks.rendering.matte import photograph
from benchmarks.rendering.rig import morning
from benchmarks.rendering.truth import TruthWriter
from rillwatch._demo.field.layout import Camera, at_width, facing, kit_lens
from rillwatch._demo.field.light import Matte
from rillwatch._demo.field.render import Terrain
from rillwatch._demo.field.site import save_jpeg, write_survey
from rillwatch_surface import Target
from tests.surface.survey.plot import FRAME, ring_paint

_SHRINK, _SIGMA, _M3C2_RADIUS = 8, 0.0003, 0.005
_MIDDLE, _HALF_SIDE, _BAR, _TOP, _DISC = np.array([0.0, 7.5, 0.0]), 4.4, 0.34, 0.16, 0.064  # before shrinking
_SPOTS = _MIDDLE + np.array(
    [(_HALF_SIDE * (2 * x - 1), _HALF_SIDE * (2 * y - 1), _TOP) for x, y in FRAME.values()]
)


def _painted_frame(on, rng):
    paint, half = np.full(on.shape, 0.3, np.float32), on.cells(0.32)
    for number, (x, y, _) in enumerate(_SPOTS, 1):
        column, row = round((x - on.x0) / on.cell), round((y - on.y0) / on.cell)
        rows, columns = np.s_[row - half : row + half, column - half : column + half]
        east, north = np.broadcast_arrays(on.x[:, columns] - x, on.y[rows] - y)
        paint[rows, columns] = ring_paint(number, east, north, _DISC, on.cell, rng.uniform(0, 7))
    return paint


def _write_control(site, rng, places, kind):
    """Returns what site.toml needs beside it."""
    if kind == "coordinates":
        surveyed = enumerate((places + rng.normal(0, _SIGMA, places.shape)).round(5).tolist(), 1)
        targets = (
            Target(
                label=str(n), position=tuple(at), sigma=_SIGMA, role="check" if n in (6, 10) else "control"
            )
            for n, at in surveyed
        )
        write_survey(targets, site)
        return {}
    rows = ["from,to,length,sigma,role"]
    for a, b in [(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 4)]:
        length = np.linalg.norm(places[a - 1] - places[b - 1]) + rng.normal(0, _SIGMA)
        rows.append(f"{a},{b},{length:.5f},{_SIGMA},{'check' if (a, b) == (2, 4) else 'control'}")
    (site / "distances.csv").write_text("\n".join(rows) + "\n")
    return {"datum": {"origin": "1", "x_axis": "2", "level": ["1", "2", "3", "4"]}}


def _stance(rng, number):
    steep = number < 4
    bearing, tilt = (number + 0.5 * steep) * np.pi / 2 + rng.normal(0, 0.1), np.radians(11 if steep else 30)
    outwards = np.array([np.sin(tilt) * np.cos(bearing), np.sin(tilt) * np.sin(bearing), np.cos(tilt)])
    centre = _MIDDLE + rng.normal(14, 0.5) * outwards
    upright = facing(_MIDDLE + rng.normal(0, 0.3, 3) - centre)
    return centre, cv2.Rodrigues(np.array([0, 0, np.pi / 4 * steep + rng.normal(0, 0.05)]))[0] @ upright


def render(out, seed, width, control):
    """`control` is "coordinates", or "distances" for tape lengths and a levelled frame."""
    rng, on, site = np.random.default_rng(seed), soils.canvas_for(width, slope=0.0), out / "site"
    tilled, albedo = soils.seedbed(on, rng)
    tilled += soils.softened(on, soils.scatter(on, rng, rng.uniform(0.06, 0.2, 500), 0.6), 0.006)
    x, y = on.x - np.float32(_MIDDLE[0]), on.y - np.float32(_MIDDLE[1])
    heap, hollow = (
        np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.8) for a, b in np.float32(rng.uniform(-2, 2, (2, 2)))
    )
    frame, paint = abs(np.maximum(abs(x), abs(y)) - _HALF_SIDE) < _BAR, _painted_frame(on, rng)

    region = _MIDDLE[:2] + 3.6 * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    truth = TruthWriter(out, on, region, -_SPOTS[0] / _SHRINK, scale=1 / _SHRINK, m3c2_radius=_M3C2_RADIUS)
    site.mkdir()
    settings = {"name": f"Plot {seed}", "timezone": "Etc/GMT-1", "region": truth.region, "cell": on.cell / 2}
    settings |= {"m3c2_radius": _M3C2_RADIUS, "bulk_density": 1.26}
    settings |= _write_control(site, np.random.default_rng(seed), truth.to_map(_SPOTS), control)
    (site / "site.toml").write_text(tomli_w.dumps(settings))

    lens = at_width(kit_lens(rng), width)
    for number, (day, state) in enumerate([("before", "tilled"), ("after", "moved")]):
        soil, time, cameras = tilled + number * (0.12 * heap - 0.04 * hollow), morning(number / 2), {}
        terrain = Terrain.of(on, np.where(frame, np.float32(_TOP), soil))
        lit = (albedo * matte_light(terrain, rng, 0.15))[..., None] * np.float32(soils.LOESS)
        shading = Matte(np.where(frame[..., None], paint[..., None], lit))
        for k in range(8):
            camera = Camera(f"IMG_{8 * number + k + 1:04d}", f"{seed:012d}", *_stance(rng, k), lens)
            image, clock = f"surveys/{time:%Y-%m-%d}/{camera.name}.JPG", time + timedelta(seconds=9 * k)
            save_jpeg(photograph(rng, terrain, shading, (), camera), site / image, clock, camera.serial)
            cameras[image] = camera
        truth.save_soil(state, soil)
        truth.add_epoch(day, state, time, np.zeros(on.shape, bool), cameras, _SPOTS)
    truth.finish()
