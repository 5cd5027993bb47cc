"""Ellipses fitted to edge points, part of which may belong to mud or a leaf."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats

_HIDDEN_ARC = 0.45  # a chord that covers a third of a disc hides 42 % of its rim
_ARCS_TRIED = 16
_INLIER_SIGMAS = 3.5
_LEAST_TOLERANCE_PX = 0.12


@dataclass(frozen=True)
class Ellipse:
    """The points centre + axes · (cos t, sin t), with `axes` symmetric."""

    centre: Floats
    axes: Floats

    @classmethod
    def with_spread(cls, centre: Floats, spread: Floats) -> "Ellipse | None":
        """The ellipse xᵀ spread⁻¹ x = 1, if it is one."""
        if not np.isfinite(spread).all():
            return None
        values, vectors = np.linalg.eigh(spread)
        return cls(centre, vectors * np.sqrt(values) @ vectors.T) if values[0] > 0 else None

    @cached_property
    def radii(self) -> Floats:
        """Minor, then major."""
        return np.linalg.eigvalsh(self.axes)

    def spokes(self, count: int) -> Floats:
        """Vectors from the centre to evenly spaced points of the rim."""
        angle = np.arange(count) * (2 * np.pi / count)
        return np.column_stack([np.cos(angle), np.sin(angle)]) @ self.axes


@dataclass(frozen=True)
class EllipseFit:
    """`dilution` is the centre's standard deviation over that of one rim point."""

    ellipse: Ellipse
    inliers: Bools
    misfit_px: float
    dilution: float


def fit_ellipse(points: Floats, usable: Bools, near: Ellipse) -> EllipseFit | None:
    """Fit points that run in order round the rim, leaving out the arc that fits worst."""
    count, radius = len(points), float(np.sqrt(np.linalg.det(near.axes)))
    x, y = np.linalg.solve(near.axes, (points - near.centre).T)
    # In the frame where `near` is the unit circle, a conic is linear in five terms.
    design, square = np.column_stack([x * x - y * y, x * y, x, y, np.ones(count)]), x * x + y * y

    def solve(chosen: Bools) -> tuple[Floats, Floats, Floats]:
        weighted = design.T * chosen[..., None, :]
        inverse = np.linalg.inv(weighted @ design + 1e-9 * np.eye(5))
        terms = (inverse @ (weighted @ square)[..., None])[..., 0]
        return terms, abs(terms @ design.T - square) * radius / 2, inverse

    turn = (np.arange(count) / count - np.arange(_ARCS_TRIED)[:, None] / _ARCS_TRIED) % 1
    misfits = np.where(usable, solve(usable & (turn >= _HIDDEN_ARC))[1], np.inf)
    halves = np.sort(misfits, axis=1)[:, count // 2]
    if not np.isfinite(halves.min()):
        return None
    misfit, scatter = misfits[halves.argmin()], halves.min() / 0.67
    for _ in range(3):
        inliers = usable & (misfit <= max(_LEAST_TOLERANCE_PX, _INLIER_SIGMAS * scatter))
        terms, misfit, inverse = solve(inliers)
        scatter = np.median(misfit[inliers]) / 0.67
    quadric = np.array([[1 - terms[0], -terms[1] / 2], [-terms[1] / 2, 1 + terms[0]]])
    if np.linalg.det(quadric) <= 1e-6:
        return None
    centre = np.linalg.solve(quadric, terms[2:4] / 2)
    spread = np.linalg.inv(quadric) * (terms[4] + centre @ quadric @ centre)
    ellipse = Ellipse.with_spread(near.centre + near.axes @ centre, near.axes @ spread @ near.axes)
    if ellipse is None:
        return None
    dilution = float(np.sqrt(max(inverse[2, 2], inverse[3, 3])))
    return EllipseFit(ellipse, inliers, float(np.sqrt(np.mean(misfit[inliers] ** 2))), dilution)
