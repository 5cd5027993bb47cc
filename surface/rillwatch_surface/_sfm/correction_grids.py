"""Correction grids, for what a lens model misses: the housing's window, or a lens that is not quite Brown's.

The tie points' residuals v are smoothed with Gaussian weights w, as Σ w v / (Σ w + 1) at each node.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from rillwatch_surface._adjustment.block import Observations
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, intersect
from rillwatch_surface.model._view import CorrectionGrid

_NODES = 25  # along the frame's longer side
_WIDTH = 1 / 16  # of that side: the σ of the smoothing
_PRIOR_POINTS = 1.0  # where tie points are this sparse, half of the correction is believed
_ROUNDS = 4  # a free point takes up part of each photo's error, and gives it back over several rounds
_CLIP_SIGMAS = 3.0


def fit_grids(
    cameras: Sequence[Camera], ties: Observations, photos: Collection[int]
) -> tuple[dict[int, CorrectionGrid], float]:
    """The grids of these photos, and the root mean square of all photos' smooth residuals, in pixels.

    Two halves of the points are smoothed apart. What they agree on is real, and the rest is noise.
    """
    residuals = _residuals(cameras, ties)
    halves = np.zeros((2, *residuals.shape))
    for (photo, camera), half in product(enumerate(cameras), (0, 1)):
        rows = ties.photo == photo
        halves[half, rows] = _smoothed(camera, ties, residuals, photo, half).at(
            camera.lens, ties.pixels[rows]
        )
    shared = max(0.0, float(np.mean(halves[0] * halves[1])))
    gain = shared / (float(np.mean(((halves[0] + halves[1]) / 2) ** 2)) + 1e-12)
    shifts = {photo: _smoothed(cameras[photo], ties, residuals, photo).shifts for photo in photos}
    for _ in range(_ROUNDS - 1 if photos else 0):
        grids = {photo: CorrectionGrid(shift) for photo, shift in shifts.items()}
        residuals = _residuals(cameras, corrected(ties, cameras, grids))
        shifts = {n: shifts[n] + _smoothed(cameras[n], ties, residuals, n).shifts for n in photos}
    # Of a point's 2 n coordinates, 3 go into its position and leave no residual.
    freedom = 1 - 1.5 * len(np.unique(ties.point)) / len(ties)
    return {n: CorrectionGrid(np.float32(gain) * shift) for n, shift in shifts.items()}, float(
        np.sqrt(shared / freedom)
    )


def corrected(
    observations: Observations, cameras: Sequence[Camera], grids: dict[int, CorrectionGrid]
) -> Observations:
    """Where the lens model alone would have put them."""
    pixels = observations.pixels.copy()
    for photo, correction in grids.items():
        rows = observations.photo == photo
        pixels[rows] -= correction.at(cameras[photo].lens, pixels[rows])
    return replace(observations, pixels=pixels)


def _residuals(cameras: Sequence[Camera], ties: Observations) -> Floats:
    points = intersect(cameras, ties.photo, ties.point, ties.pixels, ties.point.max() + 1)
    residuals = ties.pixels.copy()
    for photo, camera in enumerate(cameras):
        residuals[ties.photo == photo] -= camera.project(points[ties.point[ties.photo == photo]])
    limit = _CLIP_SIGMAS * residuals.std()
    return residuals.clip(-limit, limit)


def _smoothed(
    camera: Camera, ties: Observations, residuals: Floats, photo: int, half: int | None = None
) -> CorrectionGrid:
    rows = (ties.photo == photo) & (half is None or ties.point % 2 == half)
    size = np.array([camera.lens.width, camera.lens.height])
    spread = _WIDTH * size.max()
    across, down = (
        np.exp(-0.5 * ((np.linspace(0, side, round(_NODES * side / size.max()))[:, None] - at) / spread) ** 2)
        for side, at in zip(size, ties.pixels[rows].T, strict=True)
    )
    sums = np.stack([(down * values) @ across.T for values in residuals[rows].T], -1)
    return CorrectionGrid((sums / (down @ across.T + _PRIOR_POINTS)[..., None] / size[0]).astype(np.float32))
