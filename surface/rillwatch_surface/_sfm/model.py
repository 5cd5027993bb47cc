"""Cameras and tie points in a frame of their own, before any target has placed them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rillwatch_surface._adjustment.block import Observations
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera, intersect

GATE_RAD = 0.008  # the misfit allowed while lenses are rough and a loop is not yet closed
_LEAST_SPREAD = 3e-4  # the variance of a point's ray directions; two rays 2° apart have this


@dataclass(frozen=True)
class Model:
    """`cameras` are by photo. `ties` are the observations in them that fit, and other `points` are NaN."""

    cameras: Mapping[int, Camera]
    points: Floats
    ties: Observations

    def renumbered(self) -> Observations:
        """The ties, with photos numbered in the order of `cameras` and points without gaps."""
        order = np.full(max(self.cameras) + 1, -1)
        order[list(self.cameras)] = np.arange(len(self.cameras))
        point = np.unique(self.ties.point, return_inverse=True)[1]
        return replace(self.ties, photo=order[self.ties.photo], point=point)

    @property
    def ground(self) -> Floats:
        return self.points[np.unique(self.ties.point)]


def misses_rad(cameras: Mapping[int, Camera], seen: Observations, points: Floats) -> Floats:
    """How far each observation is from its point. Infinite for a point behind the camera."""
    misses = np.full(len(seen), np.inf)
    for photo, camera in cameras.items():
        rows = np.flatnonzero(seen.photo == photo)
        rows = rows[camera.local(points[seen.point[rows]])[:, 2] > 1e-9]
        apart = camera.project(points[seen.point[rows]]) - seen.pixels[rows]
        misses[rows] = np.linalg.norm(apart, axis=1) / camera.lens.f
    return misses


def triangulated(
    cameras: Mapping[int, Camera],
    observations: Observations,
    count: int,
    gate_rad: float = GATE_RAD,
    least_spread: float = _LEAST_SPREAD,
) -> Model:
    """The points on which the cameras agree. Each loses its worst observation first, which drags the rest."""
    order = np.full(max(observations.photo.max(initial=0), *cameras) + 1, -1)
    order[list(cameras)] = np.arange(len(cameras))
    seen, posed = observations.where(order[observations.photo] >= 0), list(cameras.values())
    points, misses = np.full((count, 3), np.nan), np.full(len(seen), np.inf)
    doubtful: Bools = seen.counts(count)[seen.point] >= 2
    for _ in range(3):
        part = seen.where(doubtful)
        points[part.point] = intersect(posed, order[part.photo], part.point, part.pixels, count)[part.point]
        misses[doubtful], worst = misses_rad(cameras, part, points), np.zeros(count)
        np.maximum.at(worst, part.point, misses[doubtful])
        doubtful &= (worst[seen.point] > gate_rad) & (misses < worst[seen.point])
        doubtful &= seen.where(doubtful).counts(count)[seen.point] >= 2
    seen = seen.where(misses <= gate_rad)
    rays = points[seen.point] - np.array([camera.centre for camera in posed])[order[seen.photo]]
    mean, counts = np.zeros((count, 3)), seen.counts(count)
    np.add.at(mean, seen.point, rays / (np.linalg.norm(rays, axis=1) * counts[seen.point])[:, None])
    sound = (counts >= 2) & (1 - (mean**2).sum(1) > least_spread)
    return Model(dict(cameras), np.where(sound[:, None], points, np.nan), seen.where(sound[seen.point]))
