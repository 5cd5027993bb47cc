"""First poses, for a rig, a survey and a calibration alike: of one photo, and of two against each other.

A resection minimises Σ |π(R X + t) - ray|² over known points X. Two photos' rays meet where ray₂ᵀ E ray₁ = 0
with E = [t] R, and on a plane where ray₂ ~ (R + t nᵀ / d) ray₁. OpenCV solves each, within RANSAC.
"""

from collections.abc import Iterator
from contextlib import suppress

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._lens import Lens

LEAST_POINTS = 4  # three give a pose, and any three do
AGREE_RAD = 0.004  # the misfit of a point that supports a pose


def resect(lens: Lens, points: Floats, pixels: Floats) -> Camera | None:
    """The pose that fits four or more known points."""
    try:
        found, turn, shift = cv2.solvePnP(
            points, lens.nearest_rays(pixels), np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error:  # points on a line
        return None
    if not found:
        return None
    return posed(lens, *cv2.solvePnPRefineLM(points, lens.nearest_rays(pixels), np.eye(3), None, turn, shift))


def resect_robustly(lens: Lens, points: Floats, pixels: Floats, least: int) -> Camera | None:
    """The same where some pairs may be wrong, if at least `least` agree."""
    if len(points) < max(least, LEAST_POINTS):
        return None
    options = {"reprojectionError": AGREE_RAD, "iterationsCount": 500, "flags": cv2.SOLVEPNP_AP3P}
    found, _, _, agree = cv2.solvePnPRansac(points, lens.nearest_rays(pixels), np.eye(3), None, **options)
    if not found or agree is None or len(agree) < least:
        return None
    return resect(lens, points[agree[:, 0]], pixels[agree[:, 0]])


def posed(lens: Lens, turn: Floats, shift: Floats) -> Camera:
    """From OpenCV's rotation vector and translation."""
    rotation = cv2.Rodrigues(turn)[0]
    return Camera(lens, rotation, -rotation.T @ shift.ravel())


def relative_poses(
    lenses: tuple[Lens, Lens], pixels: tuple[Floats, Floats], gate_rad: float
) -> Iterator[tuple[Camera, Camera]]:
    """Two photos a unit apart that show the same points. Flat ground fits two poses, and both are given."""
    rays, poses = [lens.nearest_rays(own) for lens, own in zip(lenses, pixels, strict=True)], []
    with suppress(cv2.error):  # two photos from one place
        essential = cv2.findEssentialMat(*rays, np.eye(3), cv2.RANSAC, 0.999, gate_rad / 4)[0]
        if essential is not None:
            poses.append(cv2.recoverPose(essential[:3], *rays, np.eye(3))[1:3])
    if (flat := cv2.findHomography(*rays, cv2.RANSAC, gate_rad)[0]) is not None:
        _, turns, shifts, normals = cv2.decomposeHomographyMat(flat, np.eye(3))
        ahead = np.append(rays[0].mean(0), 1)
        poses += [(t, s) for t, s, normal in zip(turns, shifts, normals, strict=True) if ahead @ normal > 0]
    for turn, shift in poses:
        if (length := np.linalg.norm(shift)) > 1e-6 and np.linalg.det(turn) > 0:
            yield (
                Camera(lenses[0], np.eye(3), np.zeros(3)),
                Camera(lenses[1], turn, -turn.T @ shift[:, 0] / length),
            )
