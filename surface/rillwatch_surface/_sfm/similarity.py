"""Moving, turning and scaling a model as a whole."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rillwatch_surface._adjustment.control import LEAST_CONTROL, fixes_frame
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera

_MOST_TRIPLES = 300
_STRAY = 6.0  # times the usual misfit
_FINE = 0.003  # of the points' spread: a rough model is no better than this


@dataclass(frozen=True)
class Similarity:
    scale: float
    rotation: Floats
    shift: Floats

    def points(self, points: Floats) -> Floats:
        return self.scale * points @ self.rotation.T + self.shift

    def camera(self, camera: Camera) -> Camera:
        return Camera(camera.lens, camera.camera_from_world @ self.rotation.T, self.points(camera.centre))

    @classmethod
    def between(cls, source: Floats, target: Floats) -> "Similarity":
        """The least-squares fit, after Umeyama (1991)."""
        a, b = source - source.mean(0), target - target.mean(0)
        left, values, right = np.linalg.svd(b.T @ a)
        signs = np.array([1, 1, np.sign(np.linalg.det(left @ right))])
        rotation, scale = left * signs @ right, float(values @ signs / (a * a).sum())
        return cls(scale, rotation, target.mean(0) - scale * rotation @ source.mean(0))


def fits_of_triples(source: Floats, target: Floats) -> list[Similarity]:
    count = len(source)
    if count <= 13:
        triples = [list(triple) for triple in combinations(range(count), LEAST_CONTROL)]
    else:
        rng = np.random.default_rng(0)
        triples = [rng.choice(count, LEAST_CONTROL, replace=False).tolist() for _ in range(_MOST_TRIPLES)]
    return [Similarity.between(source[t], target[t]) for t in triples if fixes_frame(target[t])]


def fit_robustly(source: Floats, target: Floats) -> Similarity | None:
    """The fit that most of the points agree on. None if they lie in a line."""
    count = len(source)
    if not (fits := fits_of_triples(source, target)):
        return None
    misfits = np.array([np.linalg.norm(fit.points(source) - target, axis=1) for fit in fits])
    usual = np.sort(misfits, axis=1)[:, min(count - 1, max(LEAST_CONTROL, count // 2 + 1))]
    agree = misfits[usual.argmin()] <= _STRAY * max(usual.min(), _FINE * target.std(0).max())
    return Similarity.between(source[agree], target[agree])
