"""A lens at a place, and the plane that the ground roughly follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats, Ints
from rillwatch_surface.geometry._lens import Lens

_PLANE_STEPS = 12


@dataclass(frozen=True)
class Camera:
    """The camera's axes are x right, y down and z forward."""

    lens: Lens
    camera_from_world: Floats
    centre: Floats

    def local(self, points: Floats) -> Floats:
        return (points - self.centre) @ self.camera_from_world.T

    def project(self, points: Floats) -> Floats:
        local = self.local(points)
        return self.lens.pixels(local[..., :2] / local[..., 2:])

    def jacobians(self, points: Floats) -> tuple[Floats, Floats]:
        """Of `project` for points (n, 3): by the point (n, 2, 3), and by turn, centre and lens (n, 2, 17).

        A turn is a small rotation vector applied after `camera_from_world`.
        """
        local = self.local(points)
        rays = local[:, :2] / local[:, 2:]
        by_ray, by_lens = self.lens.jacobians(rays)
        by_local = np.concatenate([by_ray, -by_ray @ rays[..., None]], axis=2) / local[:, 2, None, None]
        by_point = by_local @ self.camera_from_world
        return by_point, np.concatenate([np.cross(local[:, None], by_local), -by_point, by_lens], axis=2)

    def sees(self, points: Floats, margin_px: float = 0.0) -> Bools:
        """Whether points lie in the frame. Far outside it, distortion would fold them back in."""
        local, lens = self.local(points), self.lens
        ahead = np.linalg.norm(local[..., :2], axis=-1) < lens.widest * local[..., 2]
        with np.errstate(all="ignore"):
            pixels = self.project(points)
        limits = np.array([lens.width, lens.height]) - 1 - margin_px
        return ahead & np.all((pixels >= margin_px) & (pixels <= limits), axis=-1)

    def directions(self, pixels: Floats) -> Floats:
        """World directions of pixels' rays, of length one along the optical axis."""
        rays = self.lens.nearest_rays(pixels)
        return np.concatenate([rays, np.ones_like(rays[..., :1])], -1) @ self.camera_from_world


@dataclass(frozen=True)
class Plane:
    """The points x with normal · x = offset. The normal points up."""

    normal: Floats
    offset: float

    @classmethod
    def through(cls, points: Floats) -> "Plane":
        """The fit of least absolute height error, which a step or a few strays do not tilt."""
        middle = points.mean(0)
        design, heights = np.column_stack([points[:, :2] - middle[:2], np.ones(len(points))]), points[:, 2]
        weight = np.ones(len(points))
        for _ in range(_PLANE_STEPS):
            terms = np.linalg.lstsq(design * weight[:, None], heights * weight, rcond=None)[0]
            misfit = abs(design @ terms - heights)
            weight = 1 / np.sqrt(misfit + 0.1 * np.median(misfit) + 1e-9)
        normal = np.array([-terms[0], -terms[1], 1]) / np.sqrt(1 + terms[0] ** 2 + terms[1] ** 2)
        return cls(normal, float(normal @ [*middle[:2], terms[2]]))

    def height_of(self, points: Floats) -> Floats:
        return points @ self.normal - self.offset

    def lift(self, xy: Floats) -> Floats:
        """The plane's points at map positions."""
        z = (self.offset - xy @ self.normal[:2]) / self.normal[2]
        return np.concatenate([xy, z[..., None]], -1)


def intersect(cameras: Sequence[Camera], photo: Ints, point: Ints, pixels: Floats, count: int) -> Floats:
    """The positions nearest to each point's rays, where `photo[n]` shows `point[n]` at `pixels[n]`."""
    directions, centres = np.empty((len(pixels), 3)), np.empty((len(pixels), 3))
    for index, camera in enumerate(cameras):
        rows = photo == index
        directions[rows], centres[rows] = camera.directions(pixels[rows]), camera.centre
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    across = np.eye(3) - directions[:, :, None] * directions[:, None, :]
    normal, right = np.tile(1e-12 * np.eye(3), (count, 1, 1)), np.zeros((count, 3, 1))
    np.add.at(normal, point, across)
    np.add.at(right, point, across @ centres[:, :, None])
    return np.linalg.solve(normal, right)[..., 0]
