"""Where the cameras and targets stand, in the field's own frame."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from rillwatch._demo.field.canvas import Floats
from rillwatch._demo.field.ground import SLOPE
from rillwatch_surface import Lens

REGION = ((-1.5, -1.5), (1.5, -1.5), (1.5, 1.5), (-1.5, 1.5))
DISC_RADIUS = 0.042
CHECK_POINTS = ("3", "8")

_BEAM = np.array([[x, -2.65, 4.0] for x in (-1.1, -0.55, 0.0, 0.55, 1.1)])
_AIM = np.array([0.0, -0.31, 0.0])
_TARGET_SPOTS = (
    *((-1.68, -1.15), (-1.75, 0.1), (-1.8, 0.95), (-1.45, 1.72), (0.35, 1.75)),
    *((1.72, 1.5), (1.78, 0.45), (1.72, -0.45), (1.1, -1.62), (-0.55, -1.66)),
)


@dataclass(frozen=True)
class Camera:
    """`rotation` is camera from world, with x right, y down and z forward."""

    name: str
    serial: str
    centre: Floats
    rotation: Floats
    lens: Lens

    def project(self, points: Floats) -> Floats:
        """The pixels on which points land."""
        seen = (points - self.centre) @ self.rotation.T
        return self.lens.pixels(seen[..., :2] / seen[..., 2:])


@dataclass(frozen=True)
class Plate:
    """A white disc on a black square. The rows of `axes` are its two edges and its normal."""

    centre: Floats
    axes: Floats
    disc_radius: float = DISC_RADIUS
    black: float = 0.025  # reflectance
    white: float = 0.7

    @property
    def half_side(self) -> float:
        return 2 * self.disc_radius


def facing(direction: Floats) -> Floats:
    """The rotation of an upright camera that looks along `direction`."""
    forward = direction / np.linalg.norm(direction)
    right = np.cross(forward, [0.0, 0.0, 1.0])
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(forward, right), forward])


def kit_lens(rng: Generator) -> Lens:
    """An 18 mm zoom on a 24 MP APS-C body."""
    f, cx, cy, k1, k2, k3, p1, p2 = rng.normal(
        [4843, 2999.5, 1999.5, -0.16, 0.14, -0.03, 0, 0], [30, 25, 25, 5e-3, 5e-3, 2e-3, 6e-4, 6e-4]
    ).tolist()
    return Lens(6000, 4000, f, cx, cy, k1=k1, k2=k2, k3=k3, p1=p1, p2=p2)


def at_width(lens: Lens, width: int) -> Lens:
    """The lens for smaller photos, with square pixels."""
    return replace(lens.resized(width, round(width * lens.height / lens.width)), b1=0.0)


def mount_cameras(rng: Generator, seed: int, width: int) -> dict[str, Camera]:
    """Five cameras on a beam above the slope's foot."""
    cameras = {}
    for number, place in enumerate(_BEAM, 1):
        centre = place + rng.normal(0, 0.03, 3)
        lens = kit_lens(rng)
        cameras[f"cam{number}"] = Camera(
            name=f"cam{number}",
            serial=f"{seed % 10_000:04d}{number:08d}",
            centre=centre,
            rotation=facing(_AIM + rng.normal(0, 0.02, 3) - centre),
            lens=at_width(lens, width),
        )
    return cameras


def drifted(lens: Lens, rng: Generator, share: float) -> Lens:
    """A lens whose focal length and principal point have wandered by about `share` of the focal length."""
    f, cx, cy = (rng.normal(0, share * lens.f, 3) * (1, 0.5, 0.5)).tolist()
    return replace(lens, f=lens.f + f, cx=lens.cx + cx, cy=lens.cy + cy)


def crept(camera: Camera, rng: Generator, shift: Floats) -> Camera:
    """The camera on another day: the beam creeps and the lens breathes. If shifted, it is aimed again."""
    centre = camera.centre + shift
    rotation = facing(_AIM - centre) if shift.any() else camera.rotation
    return replace(
        camera,
        centre=centre + rng.normal(0, 0.001, 3),
        rotation=cv2.Rodrigues(rng.normal(0, 1e-3, 3))[0] @ rotation,
        lens=drifted(camera.lens, rng, 2e-4),
    )


def plant_targets(rng: Generator) -> dict[str, Plate]:
    """Ten plates on short stakes around the plot, each leaning towards the cameras."""
    plates = {}
    for label, spot in enumerate(_TARGET_SPOTS, 1):
        x, y = spot + rng.uniform(-0.05, 0.05, 2)
        centre = np.array([x, y, SLOPE * y + rng.uniform(0.11, 0.16)])
        plates[str(label)] = Plate(centre, facing((_BEAM[2] - centre) * (1, 1, rng.uniform(1.3, 2.2))))
    return plates
