"""Iterative closest points (Besl and McKay, 1992) on stable ground, minimising Σ (n · (R p + t - q))²."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._cloud import Cloud
from rillwatch_surface.geometry._polygon import Polygon, shape_of, union_of

_MOST_POINTS = 20_000
_FEWEST_POINTS = 30
_NEIGHBOURS = 12
_MOST_STEPS = 60
_OUTLIER_SIGMAS = 3.0
_SIGMAS_PER_MAD = 1.4826
_OVERLAP_SPACINGS = 2.0  # a point further than this to the side of its neighbours is beyond the other's edge
_WEAKEST = 1e-4  # motions held less firmly than this, such as sliding on a plane, are not made
_SETTLED_SPACINGS = 1e-3


@dataclass(frozen=True)
class Alignment:
    """`first_from_second` is a 4 by 4 rigid motion. `error` is the robust deviation left on stable ground."""

    first_from_second: tuple[tuple[float, ...], ...]
    error: float
    points: int

    def moved(self, points: Floats) -> Floats:
        motion = np.array(self.first_from_second)
        return points @ motion[:3, :3].T + motion[:3, 3]


def _within(points: Floats, polygons: Sequence[Polygon]) -> Floats:
    if not polygons:
        return points
    return points[shapely.intersects_xy(shape_of(union_of(polygons)), points[:, :2])]


def _local_planes(cloud: Cloud, points: Floats) -> tuple[Floats, Floats]:
    """The centre and normal of the cloud's points nearest to each of these."""
    near = cloud.points[cloud.tree.query(points, _NEIGHBOURS, workers=-1)[1]]
    centres = near.mean(1)
    near -= centres[:, None]
    return centres, np.linalg.eigh(near.transpose(0, 2, 1) @ near)[1][:, :, 0]


def align(first: Cloud, second: Cloud, stable: Sequence[Polygon]) -> Alignment:
    """With no `stable` polygons, most of the ground must be unchanged."""
    from scipy.spatial.transform import Rotation

    sample = _within(second.points, stable)
    if min(len(sample), len(first.points)) < _FEWEST_POINTS:
        raise ValueError(f"ICP needs at least {_FEWEST_POINTS} points of each cloud on stable ground")
    sample = sample[np.random.default_rng(0).permutation(len(sample))[:_MOST_POINTS]]
    sample = _local_planes(second, sample)[0]  # smoothed as the other side is, so that relief cancels
    pivot, size = sample.mean(0), float(np.linalg.norm(sample.std(0))) or 1.0
    rotation, shift = np.eye(3), np.zeros(3)
    for _ in range(_MOST_STEPS):
        arms = (sample - pivot) @ rotation.T
        centres, normals = _local_planes(first, arms + shift + pivot)
        apart = centres - (arms + shift + pivot)
        gaps = np.einsum("ij,ij->i", apart, normals)
        aside = np.linalg.norm(apart - gaps[:, None] * normals, axis=1)
        overlaps = aside <= _OVERLAP_SPACINGS * first.spacing + np.abs(gaps)
        if overlaps.sum() < _FEWEST_POINTS:
            raise ValueError("the clouds do not overlap on stable ground, so ICP cannot align them")
        error = _SIGMAS_PER_MAD * float(np.median(np.abs(gaps[overlaps])))
        used = overlaps & (np.abs(gaps) <= _OUTLIER_SIGMAS * error)
        design = np.column_stack([np.cross(arms, normals) / size, normals])[used]
        step = np.linalg.lstsq(design.T @ design, design.T @ gaps[used], rcond=_WEAKEST)[0]
        rotation, shift = Rotation.from_rotvec(step[:3] / size).as_matrix() @ rotation, shift + step[3:]
        if np.linalg.norm(step) < _SETTLED_SPACINGS * first.spacing:
            break
    motion = np.vstack([np.column_stack([rotation, pivot + shift - rotation @ pivot]), [0, 0, 0, 1]])
    return Alignment(tuple(map(tuple, motion.tolist())), error, int(used.sum()))
