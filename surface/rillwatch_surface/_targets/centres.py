"""The image of a disc's centre, which is not the centre of the disc's image."""

from collections.abc import Sequence

import numpy as np

from rillwatch_surface._targets.ellipse import Ellipse
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera


def true_centres(cameras: Sequence[Camera], ellipses: Sequence[Ellipse]) -> Floats:
    """Correct one target's ellipses for distortion and perspective.

    A cone of rays has two circular sections. The plate is the one on which the photos agree.
    """
    cones = [_cone(camera, ellipse) for camera, ellipse in zip(cameras, ellipses, strict=True)]
    options = np.array(
        [_sections(cone) @ c.camera_from_world for cone, c in zip(cones, cameras, strict=True)]
    )
    candidates = options.reshape(-1, 3)
    agreement = np.einsum("pok,ck->cpo", options, candidates)
    # One photo cannot choose, and a plate more likely leans to the sky than to the ground.
    chosen = (agreement.max(2).sum(1) + 1e-6 * candidates[:, 2]).argmax()
    normal = options[np.arange(len(cones)), agreement[chosen].argmax(1)].sum(0)
    centres = []
    for cone, camera in zip(cones, cameras, strict=True):
        pole = np.linalg.solve(cone, camera.camera_from_world @ normal)  # of the plate's horizon
        centres.append(camera.lens.pixels(pole[:2] / pole[2]))
    return np.array(centres)


def _cone(camera: Camera, ellipse: Ellipse) -> Floats:
    """The matrix Q with rᵀ Q r = 0 for the rays r through the rim."""
    rim = camera.lens.nearest_rays(ellipse.centre + ellipse.spokes(16))
    middle, size = rim.mean(0), rim.std(0).mean()
    x, y = ((rim - middle) / size).T
    a, b, c, d, e = np.linalg.lstsq(np.column_stack([x * x, x * y, y * y, x, y]), np.ones(16), rcond=None)[0]
    scaled_from_ray = np.array([[1, 0, -middle[0]], [0, 1, -middle[1]], [0, 0, size]])
    conic = np.array([[a, b / 2, d / 2], [b / 2, c, e / 2], [d / 2, e / 2, -1]])
    return scaled_from_ray.T @ conic @ scaled_from_ray


def _sections(cone: Floats) -> Floats:
    """The two normals, towards the camera, of planes that cut the cone in a circle."""
    (low, middle, high), vectors = np.linalg.eigh(cone)
    axis = -vectors[:, 0] * np.sign(vectors[2, 0]) * np.sqrt((middle - low) / (high - low))
    lean = vectors[:, 2] * np.sqrt((high - middle) / (high - low))
    return np.array([axis + lean, axis - lean])
