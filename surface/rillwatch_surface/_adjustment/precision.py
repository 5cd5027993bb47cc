"""Precision maps (James, Robson and Smith, 2017), propagated from the adjustment's covariance.

With A and B the Jacobians of a point's pixels by the point and by the cameras, its covariance is
σ² (AᵀA)⁻¹ + G C Gᵀ, where G = (AᵀA)⁻¹ AᵀB and C is the cameras' covariance.
"""

from dataclasses import dataclass

import numpy as np

from rillwatch_surface._adjustment.bundle import Solution
from rillwatch_surface.geometry._arrays import Floats

_MOST_MODES = 32  # the rest of a smooth error field is far below a per cent


@dataclass(frozen=True)
class Precision:
    """For points (...): `modes` (..., 3, K) and `noise` (..., 3, 3), NaN where fewer than two photos see.

    The error that the cameras give all points together is `modes` times K independent unit deviates, so it
    can be carried exactly into any mean. `noise` is the covariance of one point's own intersection.
    """

    modes: Floats
    noise: Floats


def precision_at(solution: Solution, points: Floats, sigma_px: float) -> Precision:
    block, flat = solution.block, points.reshape(-1, 3)
    columns, count = block.columns()
    normal, coupling = np.zeros((len(flat), 3, 3)), np.zeros((len(flat), 3, count))
    photos = np.zeros(len(flat), int)
    for camera, at in zip(block.cameras, columns, strict=True):
        seen = np.flatnonzero(camera.sees(flat))
        by_point, by_camera = camera.jacobians(flat[seen])
        normal[seen] += by_point.transpose(0, 2, 1) @ by_point
        coupling[np.ix_(seen, np.arange(3), at[at >= 0])] += (
            by_point.transpose(0, 2, 1) @ by_camera[..., at >= 0]
        )
        photos[seen] += 1
    measured = photos >= 2
    inverse = np.linalg.inv(np.where(measured[:, None, None], normal, np.eye(3)))
    modes = (inverse @ coupling @ _root(solution.camera_covariance))[measured].reshape(-1, count)
    strongest = np.linalg.eigh(modes.T @ modes)[1][:, ::-1][:, :_MOST_MODES]
    every = np.full((len(flat), 3, strongest.shape[1]), np.nan)
    every[measured] = (modes @ strongest).reshape(-1, 3, strongest.shape[1])
    noise = np.where(measured[:, None, None], inverse * sigma_px**2, np.nan)
    return Precision(every.reshape(*points.shape, -1), noise.reshape(*points.shape, 3))


def _root(covariance: Floats) -> Floats:
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * vectors * np.sqrt(values.clip(0))
