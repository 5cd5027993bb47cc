"""The ideal camera along whose rays depth is solved, and the warp of each photo into it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, Plane
from rillwatch_surface.geometry._compiled import inlined, kernel
from rillwatch_surface.geometry._lens import image_point
from rillwatch_surface.geometry._sampling import bilinear
from rillwatch_surface.model._view import View

_WIDEST_ANGLE_SLACK = 1.05
_GRID_STEP_PX = 16  # a correction bends the picture too smoothly to look at every pixel
_WHOLE_PX = 64  # a window's sides are multiples of this, so that its levels halve exactly


@dataclass(frozen=True)
class Window:
    """A rectangle of a pinhole camera that stands where one photo was taken.

    Pixel (i, j) looks along the ray (left + i step, top + j step, 1). Its unknown is the parallax p, in
    pixels over `baseline`, from the ground plane: the inverse depth is plane · ray + p step / baseline.
    """

    camera: Camera
    plane: Floats
    baseline: float
    left: float
    top: float
    width: int
    height: int
    level: int = 0

    @property
    def step(self) -> float:
        return 2**self.level / self.camera.lens.f

    def at_level(self, level: int) -> "Window":
        """The same rectangle with pixels 2**level times the photo's."""
        scale = 2.0 ** (self.level - level)
        width, height = (int(np.ceil(size * scale)) for size in (self.width, self.height))
        return replace(self, level=level, width=width, height=height)

    def part(self, rows: slice, columns: slice) -> "Window":
        return replace(
            self,
            left=self.left + columns.start * self.step,
            top=self.top + rows.start * self.step,
            width=columns.stop - columns.start,
            height=rows.stop - rows.start,
        )

    def locate(self, points: Floats) -> tuple[Floats, Floats]:
        """Pixel and parallax of world points."""
        local = self.camera.local(points)
        rays = local / local[..., 2:]
        parallax = (1 / local[..., 2] - rays @ self.plane) * self.baseline / self.step
        return (rays[..., :2] - [self.left, self.top]) / self.step, parallax

    @property
    def terms(self) -> Floats:
        """For the kernels: left, top, step, the plane, and inverse depth per pixel of parallax."""
        return np.array([self.left, self.top, self.step, *self.plane, self.step / self.baseline], np.float32)


def window_on(camera: Camera, others: Sequence[Camera], ground: Plane, wanted: Floats) -> Window:
    """The least window of `camera` that holds the wanted points, which it must see."""
    local = camera.local(wanted)
    rays = local[:, :2] / local[:, 2:]
    margin = 0.01 + 0.02 * np.ptp(rays, axis=0)
    low, high = rays.min(0) - margin, rays.max(0) + margin
    width, height = (np.ceil((high - low) * camera.lens.f / _WHOLE_PX).astype(int) * _WHOLE_PX).tolist()
    plane = -(camera.camera_from_world @ ground.normal) / ground.height_of(camera.centre)
    baseline = np.sqrt(np.mean([np.sum((other.centre - camera.centre) ** 2) for other in others]))
    return Window(camera, plane, float(baseline), float(low[0]), float(low[1]), width, height)


class Source:
    """A photo as a window sees it."""

    def __init__(self, view: View, camera: Camera, window: Window) -> None:
        self.view, self.camera = view, camera
        self.centre = window.camera.local(camera.centre)
        rotation = camera.camera_from_world @ window.camera.camera_from_world.T
        up = camera.camera_from_world[:, 2]
        self._pose = np.column_stack([rotation, -rotation @ self.centre, up]).astype(np.float32)
        # How the warped picture slides, in window pixels, for a pixel of parallax on the ground plane.
        self.slide = self.centre / window.baseline / max(0.2, float(1 - window.plane @ self.centre))

    def pixels(
        self, window: Window, parallax: Floats, level: int, lift: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """Where each window pixel falls in the photo's `level`, and 1 where that is inside the frame.

        `lift` raises each pixel's point of the ground.
        """
        lens, scale = self.camera.lens, 0.5**level
        frame = [scale * (lens.width - 1), scale * (lens.height - 1), _WIDEST_ANGLE_SLACK * lens.widest**2]
        terms, limits = tuple(np.array(lens.terms(scale), np.float32)), np.array(frame, np.float32)
        u, v, inside = np.empty((3, *parallax.shape), np.float32)
        lift = np.zeros_like(parallax) if lift is None else lift
        project(parallax, lift, window.terms, self._pose, terms, limits, u, v, inside)
        if self.view.correction:
            sparse = np.stack([u[::_GRID_STEP_PX, ::_GRID_STEP_PX], v[::_GRID_STEP_PX, ::_GRID_STEP_PX]], -1)
            shifts = np.float32(scale) * self.view.correction.at(lens, sparse / scale)
            u += cv2.resize(shifts[..., 0], u.shape[::-1])
            v += cv2.resize(shifts[..., 1], u.shape[::-1])
        return u, v, inside

    def warp(self, window: Window, parallax: Floats, lift: Floats | None = None) -> tuple[Floats, Floats]:
        """The photo seen through the window, and 1 where it has a pixel."""
        finer = round(np.log2(self.camera.lens.f / window.camera.lens.f))
        level = int(np.clip(window.level + finer, 0, len(self.view.levels) - 1))
        u, v, inside = self.pixels(window, parallax, level, lift)
        warped = np.empty_like(u)
        bilinear(self.view.levels[level], u.reshape(-1), v.reshape(-1), warped.reshape(-1))
        return warped, inside


_image_point = inlined(image_point)


@kernel
def project(
    parallax: Floats,
    lift: Floats,
    window: Floats,
    pose: Floats,
    lens: tuple[np.float32, ...],
    limits: Floats,
    u: Floats,
    v: Floats,
    inside: Floats,
) -> None:
    left, top, step, plane_x, plane_y, plane_z, unit = window
    last_u, last_v, widest = limits
    xx, xy, xz, xw, xl, yx, yy, yz, yw, yl, zx, zy, zz, zw, zl = pose.reshape(-1)
    zero, one = np.float32(0), np.float32(1)
    for row in range(parallax.shape[0]):
        y = top + np.float32(row) * step
        for column in range(parallax.shape[1]):
            x = left + np.float32(np.int32(column)) * step
            w = plane_x * x + plane_y * y + plane_z + unit * parallax[row, column]
            raised = lift[row, column] * w
            inverse = one / (zx * x + zy * y + zz + zw * w + zl * raised)
            a = (xx * x + xy * y + xz + xw * w + xl * raised) * inverse
            b = (yx * x + yy * y + yz + yw * w + yl * raised) * inverse
            across, down = _image_point(a, b, lens)
            ahead = (w > zero) & (inverse > zero) & (a * a + b * b < widest)
            framed = (across >= zero) & (across <= last_u) & (down >= zero) & (down <= last_v)
            u[row, column], v[row, column] = across, down
            inside[row, column] = one if ahead & framed else zero
