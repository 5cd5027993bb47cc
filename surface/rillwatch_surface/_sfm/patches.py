"""Fine tie points, by least-squares matching of a patch T from one photo into each photo I that sees it.

The affine warp W minimises Σ (I(W x) - T(x))² over normalised patches, by the inverse compositional steps of
Baker and Matthews (2004).
"""

from collections.abc import Sequence

import numpy as np

from rillwatch_surface._adjustment.block import Block, Observations
from rillwatch_surface.geometry._arrays import Bools, Floats, Ints
from rillwatch_surface.geometry._camera import Camera, Plane
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.geometry._sampling import sample
from rillwatch_surface.model._view import View

_HALF_PX = 7
_STEPS = 4  # at each of two levels
_LEAST_CORRELATION = 0.75
_MOST_LAST_STEP_PX = 0.15
_FINEST_LONGEST_PX = 4200  # finer than this, a patch holds more noise than texture
_BUCKETS = 40  # across a photo; each keeps one point
_SIGMA_PX = 0.15  # a first guess, which the adjustment's residuals replace
_SHAPE_DAMPING = 0.05  # keeps a patch with little texture from shearing freely


def refine(views: Sequence[View], block: Block, first_tie: int, plane: Plane) -> Observations:
    """New observations of a well-spread choice of the block's tie points."""
    ties = block.observations.where(block.observations.point >= first_tie)
    anchors = ties.where(_anchors(block, ties))
    points = block.points[anchors.point]

    def from_anchor(photo: int) -> Sequence[tuple[Ints, Ints, Floats, Floats]]:
        mine = np.flatnonzero(anchors.photo == photo)
        source, finest = block.cameras[photo], views[photo].level_within(_FINEST_LONGEST_PX)
        centres = source.project(points[mine])
        templates = [_Templates(views[photo], level, centres) for level in (finest + 1, finest)]
        rows = [(np.full(len(mine), photo), mine, centres, np.full(len(mine), _SIGMA_PX * 2**finest))]
        for other, camera in enumerate(block.cameras):
            seen = np.flatnonzero(camera.sees(points[mine], 2 * _HALF_PX * 2**finest))
            if other == photo or not len(seen):
                continue
            warps = _predicted_warps(source, camera, centres[seen], points[mine[seen]], plane)
            for level_templates in templates:
                warps, good = level_templates.fit(views[other], seen, warps)
            kept = mine[seen[good]]
            rows.append((np.full(len(kept), other), kept, warps[good, :, 2], rows[0][3][: len(kept)]))
        return rows

    found = [row for rows in in_threads(from_anchor, range(len(views))) for row in rows]
    observations = Observations(*(np.concatenate(column) for column in zip(*found, strict=True)))
    return observations.where(observations.counts(len(points))[observations.point] >= 2)


def _anchors(block: Block, ties: Observations) -> Bools:
    """For each kept point, its observation from the middle of those that see it."""
    centres, counts = np.array([camera.centre for camera in block.cameras]), ties.counts(len(block.points))
    middle = np.zeros_like(block.points)
    np.add.at(middle, ties.point, centres[ties.photo] / counts[ties.point, None])
    # Two photos are equally far from their middle, and rounding must not choose between them.
    apart = np.linalg.norm(centres[ties.photo] - middle[ties.point], axis=1).round(9)
    order = np.argsort(apart, kind="stable")
    rows = order[np.unique(ties.point[order], return_index=True)[1]]
    rows = rows[np.argsort(-counts[ties.point[rows]], kind="stable")]
    sizes = np.array([max(camera.lens.width, camera.lens.height) for camera in block.cameras]) / _BUCKETS
    buckets = np.column_stack([ties.photo[rows], ties.pixels[rows] // sizes[ties.photo[rows], None]])
    chosen = np.zeros(len(ties), bool)
    chosen[rows[np.unique(buckets, axis=0, return_index=True)[1]]] = True
    return chosen


def _predicted_warps(source: Camera, other: Camera, pixels: Floats, points: Floats, plane: Plane) -> Floats:
    """Affine maps (n, 2, 3) from offsets in the source to pixels, were the ground parallel to the plane."""
    directions = source.directions(pixels[:, None] + np.array([[1.0, 0], [0, 1]]))
    depth = ((points - source.centre) @ plane.normal)[:, None] / (directions @ plane.normal)
    middle = other.project(points)
    edges = other.project(source.centre + depth[..., None] * directions) - middle[:, None]
    return np.concatenate([edges.transpose(0, 2, 1), middle[..., None]], axis=2)


class _Templates:
    """Patches of one photo at one level, ready for inverse-compositional steps."""

    def __init__(self, view: View, level: int, centres: Floats) -> None:
        self.level = min(level, len(view.levels) - 1)
        span = np.arange(-_HALF_PX - 1, _HALF_PX + 2, dtype=np.float32)
        offsets = np.stack(np.meshgrid(span, span), -1)
        wide = sample(view.levels[self.level], centres[:, None, None] / 2**self.level + offsets)
        self.offsets = np.insert(offsets[1:-1, 1:-1].reshape(-1, 2), 2, 1, axis=1)
        flat = len(centres), len(self.offsets)
        self.patches, contrast = _normalised(wide[:, 1:-1, 1:-1].reshape(flat))
        slopes = np.stack([wide[:, 1:-1, 2:] - wide[:, 1:-1, :-2], wide[:, 2:, 1:-1] - wide[:, :-2, 1:-1]], 1)
        slopes = slopes.reshape(flat[0], 2, 1, flat[1]) / (2 * contrast[..., None, None])
        design = (slopes * self.offsets.T).reshape(flat[0], 6, flat[1])
        design -= design.mean(2, keepdims=True)
        normal = design @ design.transpose(0, 2, 1)
        damping = np.float32(1 + _SHAPE_DAMPING * np.diag([1, 1, 0, 1, 1, 0]))
        self.solvers = np.linalg.inv(normal * damping + np.float32(1e-6 * np.eye(6))) @ design

    def fit(self, view: View, which: Ints, warps: Floats) -> tuple[Floats, Bools]:
        """The warps improved, and whether each settled on a high correlation."""
        level = min(self.level, len(view.levels) - 1)
        patches, solvers = self.patches[which], self.solvers[which]
        units = np.array([2.0**self.level, 2.0**self.level, 1]) / 2**level
        warps = warps * units
        for _ in range(_STEPS):
            pixels = (warps.astype(np.float32) @ self.offsets.T).transpose(0, 2, 1)
            seen = _normalised(sample(view.levels[level], pixels))[0]
            step = (solvers @ (seen - patches)[..., None]).reshape(-1, 2, 3)
            warps = warps - warps[:, :, :2] @ np.clip(step, [-0.2, -0.2, -1], [0.2, 0.2, 1])
        settled = abs(step[:, :, 2]).max(1) < _MOST_LAST_STEP_PX
        return warps / units, settled & ((seen * patches).sum(1) > _LEAST_CORRELATION)


def _normalised(patches: Floats) -> tuple[Floats, Floats]:
    centred = patches - patches.mean(1, keepdims=True)
    length = np.sqrt(np.einsum("np,np->n", centred, centred))[:, None] + 1
    return centred / length, length
