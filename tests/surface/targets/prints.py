"""Flat things as a camera sees them."""

from pathlib import Path

import cv2
import numpy as np

from rillwatch_surface import Lens, Photo
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.model._view import View


def looking_at(lens, point, distance, tilt_deg, bearing_deg=0.0, roll_deg=0.0):
    tilt, bearing, roll = np.radians([tilt_deg, bearing_deg, roll_deg])
    out = np.array([np.sin(tilt) * np.cos(bearing), np.sin(tilt) * np.sin(bearing), np.cos(tilt)])
    right = np.array([-np.sin(bearing), np.cos(bearing), 0])
    rotation = cv2.Rodrigues(np.array([0, 0, roll]))[0] @ np.array([right, np.cross(-out, right), -out])
    return Camera(lens, rotation, np.array([*point, 0]) + distance * out)


def photograph(paper, metres_per_px, camera, seed=0, blur_px=0.7):
    """RGB of `paper` (light from 0 to 1), whose lower left corner lies at the origin of the plane z = 0."""
    lens, fine, coarse = camera.lens, 2, 8
    shape = np.array([lens.width, lens.height])
    u, v = ((np.arange(-1, n // coarse + 2) + 0.5) * coarse - 0.5 for n in shape)
    rays = camera.directions(np.stack(np.meshgrid(u, v), -1))
    ground = camera.centre[:2] - camera.centre[2] * rays[..., :2] / np.minimum(rays[..., 2:], -0.01)
    at = np.float32(ground / metres_per_px * [1, -1] + [-0.5, len(paper) - 0.5])
    at = cv2.resize(at, None, fx=coarse * fine, fy=coarse * fine)[coarse * fine :, coarse * fine :]
    at = np.ascontiguousarray(at[: fine * lens.height, : fine * lens.width])
    light = cv2.remap(np.float32(0.03 + 0.7 * paper), at, None, cv2.INTER_LINEAR, borderValue=0.2)
    light = cv2.GaussianBlur(cv2.resize(light, shape, interpolation=cv2.INTER_AREA), (0, 0), blur_px)
    grey = 255 * light ** (1 / 2.2) + 1.5 * np.random.default_rng(seed).standard_normal(
        light.shape, np.float32
    )
    return cv2.cvtColor(grey.round().clip(0, 255).astype(np.uint8), cv2.COLOR_GRAY2RGB)


def pinhole(width, height, f):
    return Lens(width, height, f, (width - 1) / 2, (height - 1) / 2)


def view_of(pixels, lens):
    return View.of(Photo(name="a.jpg", camera="cam", path=Path("a.jpg")), lens, pixels)
