"""A 1 m plot with coded targets, and photos and video of it. Lengths are metres from the frame's corner."""

from dataclasses import dataclass, replace
from functools import cache

import av
import cv2
import numpy as np

from rillwatch._demo.field.ground import tilled
from rillwatch_surface import Lens, read_raster
from rillwatch_surface._targets.rings import RING, sectors_of
from tests.surface.targets.prints import looking_at

CELL, CORNER = 0.001, np.array([-0.5, -0.4])  # the ground's grid, and the middle of its first cell
DISC, SOIL = 0.011, -0.025  # a disc's radius, and the soil's height below the targets
THIRDS = [(0, 0), (3, 0), (3, 3), (0, 3), (1, 0), (2, 0), (3, 1), (3, 2), (2, 3), (1, 3), (0, 2), (0, 1)]
FRAME = {number: (x / 3, y / 3) for number, (x, y) in enumerate(THIRDS, 1)}
REGION = "region = [[0.1, 0.1], [0.9, 0.1], [0.9, 0.9], [0.1, 0.9]]\ncell = 0.002\nm3c2_radius = 0.01\n"
CAMERA = Lens(1350, 900, 1100, 681, 444, k1=-0.12, k2=0.08, p1=5e-4, p2=-3e-4)
PHONE = Lens(1280, 720, 930, 636, 364, k1=0.04, k2=-0.07)


@cache
def _soil(seed):
    ground = tilled(np.random.default_rng(seed))
    return ground.relief / 3 + np.float32(SOIL), ground.colour


def _look_up(layer, xy):
    at = np.float32((xy - CORNER) / CELL)
    return cv2.remap(layer, at, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)


def ring_paint(number, east, north, disc, cell, spin=0.0):
    """A coded target's reflectance, at offsets from its centre."""
    radius, sector = np.hypot(east, north), np.floor((spin - np.arctan2(north, east)) * 6 / np.pi).astype(int)
    ring = np.array(sectors_of(number))[sector % 12] & (radius > RING[0] * disc) & (radius < RING[1] * disc)
    return 0.025 + 0.7 * np.maximum(ring, np.clip(0.5 + (disc - radius) / cell, 0, 1))


@dataclass(frozen=True)
class Plot:
    soil: np.ndarray
    relief: np.ndarray
    colour: np.ndarray

    @classmethod
    def of(cls, targets, heap=0.0, seed=1):
        """`targets` gives x and y by number. The heap lies in the middle, and is `heap` high."""
        soil, colour = _soil(seed)
        x, y = np.meshgrid(*(np.float32(CORNER[n] + CELL * np.arange(soil.shape[1 - n])) for n in (0, 1)))
        soil = soil + np.float32(heap) * np.exp(-((x - 0.5) ** 2 + (y - 0.55) ** 2) / np.float32(0.012))
        relief, colour = soil.copy(), colour.copy()
        for number, centre in targets.items():
            column, row = np.rint((centre - CORNER) / CELL).astype(int)
            near = np.s_[row - 80 : row + 81, column - 80 : column + 81]
            east, north = x[near] - centre[0], y[near] - centre[1]
            edge = np.maximum(abs(east), abs(north)) - 4.5 * DISC
            relief[near] *= np.clip(edge / 0.03, 0, 1)  # each plate lies on a mound
            colour[near][edge < 0] = ring_paint(number, east, north, DISC, CELL)[edge < 0, None]
        return cls(soil, relief, colour)

    def photo(self, camera, rng, smear_px=1):
        """RGB, as the camera sees it."""
        lens, size = camera.lens, (2 * camera.lens.width, 2 * camera.lens.height)
        u, v = ((np.arange(-1, n // 10 + 1) + 0.5) * 10 - 0.5 for n in (lens.width, lens.height))
        rays = camera.directions(np.stack(np.meshgrid(u, v), -1))
        slants = cv2.resize(np.float32(rays[..., :2] / rays[..., 2:]), None, fx=10, fy=10)[10:-10, 10:-10]
        foot = np.float32(camera.centre[:2]) - np.float32(camera.centre[2]) * slants
        height = np.full(slants.shape[:2], SOIL / 2, np.float32)
        for _ in range(8):
            height += np.float32(0.7) * (_look_up(self.relief, foot + height[..., None] * slants) - height)
        light = _look_up(self.colour, cv2.resize(foot + height[..., None] * slants, size))
        light = cv2.resize(light, (lens.width, lens.height), interpolation=cv2.INTER_AREA)
        light = cv2.blur(cv2.GaussianBlur(light, (0, 0), 0.5), (smear_px, 1))
        noise = rng.standard_normal((lens.height, lens.width, 1), np.float32)
        return np.uint8((255 * light ** np.float32(1 / 2.2) + noise + 0.5).clip(0, 255))

    def write_photos(self, folder, cameras, rng, name="IMG"):
        folder.mkdir(parents=True, exist_ok=True)
        for number, camera in enumerate(cameras):
            cv2.imwrite(str(folder / f"{name}_{number}.jpg"), self.photo(camera, rng)[..., ::-1])

    def write_video(self, path, rng, frames, lens=PHONE, bits_per_pixel=0.27):
        """A shaky walk round the plot, in H.264 at the 17 Mbit/s that a phone spends on 1080p30."""
        path.parent.mkdir(parents=True, exist_ok=True)
        with av.open(str(path), "w") as video:
            stream = video.add_stream("libx264", 30, {"preset": "veryfast"})
            stream.width, stream.height = lens.width, lens.height
            stream.bit_rate = int(30 * bits_per_pixel * lens.width * lens.height)
            for turn in np.linspace(0, 1, frames, endpoint=False):
                aim, tilt = rng.normal(0.5, 0.004, 2), 22 + 9 * np.sin(4 * np.pi * turn)
                camera = looking_at(lens, aim, 1.65, tilt, 360 * turn, rng.normal(0, 0.4))
                pixels = self.photo(camera, rng, rng.choice([1, 1, 3, 7]))
                video.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
            video.mux(stream.encode())

    def dem_errors(self, path):
        """Each measured cell's error and σ."""
        dem = read_raster(path)
        errors = dem.bands[0] - self.heights(dem.grid)
        return errors[np.isfinite(errors)], dem.bands[1][np.isfinite(errors)]

    def heights(self, grid):
        return _look_up(cv2.blur(self.soil, (3, 3)), np.stack(np.meshgrid(*grid.centres()), -1))


def around(rng, lens=CAMERA, tilts=(10, 28, 10, 28, 10, 28)):
    """Cameras on all sides of the plot."""
    bearings = np.linspace(0, 360, len(tilts), endpoint=False) + rng.uniform(0, 360)
    return [
        looking_at(lens, rng.normal(0.5, 0.03, 2), 1.6, tilt, bearing, rng.normal(0, 15))
        for tilt, bearing in zip(tilts, bearings, strict=True)
    ]


def straight_down(rng, lens=CAMERA):
    """Cameras on a grid, as on a drone."""
    level = looking_at(lens, (0.5, 0.5), 1.6, 0)
    steps = [(x, y, 0) for x in (-0.15, 0.15) for y in (-0.15, 0.15)]
    return [replace(level, centre=level.centre + rng.normal(step, 0.01)) for step in steps]


def true_mean_change(before, after, dod):
    change = read_raster(dod)
    return (after.heights(change.grid) - before.heights(change.grid))[np.isfinite(change.bands[0])].mean()
