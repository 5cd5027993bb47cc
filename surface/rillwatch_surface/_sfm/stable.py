"""Fitting a repeat survey to the reference on ground that has not changed."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface._sfm.similarity import Similarity, fit_robustly
from rillwatch_surface.geometry import Cloud, Grid, Polygon, Raster
from rillwatch_surface.geometry._arrays import Bools, Bytes, Floats
from rillwatch_surface.geometry._icp import align
from rillwatch_surface.geometry._rasters import block_mean, grown, local_mean, slopes

_FACTORS = (8, 1)  # cells are merged at first, so that a clod is not fitted to its neighbour
_MARGIN_CELLS = 24
_LONGEST_PX = 1000  # of the orthophotos, for features
_LEAST_MATCHES = 12
_INDEPENDENT = 30  # a survey's errors are so smooth that stable ground holds no more than this many


@dataclass(frozen=True)
class Ground:
    """Map heights and an orthophoto's green, on one grid."""

    height: Floats
    green: Bytes


@dataclass(frozen=True)
class StableFit:
    """`motion` is in map coordinates. `root` times six unit deviates gives its error: a turn about `pivot`,
    and a shift.
    """

    motion: Similarity
    pivot: Floats
    root: Floats

    def modes(self, points: Floats) -> Floats:
        """The fit's error at map positions (..., 3), as modes (..., 3, 6)."""
        turned = np.cross(self.root[:3].T, (points - self.pivot)[..., None, :])
        return (turned + self.root[3:].T).swapaxes(-1, -2)


def fit_stable(grid: Grid, before: Ground, after: Ground, polygons: Sequence[Polygon]) -> StableFit:
    """Raises `ValueError` if too little stable ground was measured in both."""
    stable = np.any([grid.inside(polygon) for polygon in polygons], axis=0)
    motion = _by_pictures(grid, before, after)
    near = np.where(grown(stable, _MARGIN_CELLS), before.height, np.nan)
    for factor in _FACTORS:
        first, second = (_cloud(grid, height, factor) for height in (near, after.height))
        try:
            fit = align(first, Cloud(motion.points(second.points)), polygons)
        except ValueError:
            if factor == _FACTORS[-1]:
                raise
            continue
        step = np.array(fit.first_from_second)
        motion = Similarity(1.0, step[:3, :3] @ motion.rotation, fit.moved(motion.shift))
    return StableFit(motion, *_covariance_root(grid, before.height, stable, fit.error))


def _cloud(grid: Grid, height: Floats, factor: int) -> Cloud:
    base = np.nanmin(height, initial=np.inf)  # float32 would round a mountain's height
    merged = base + block_mean(height - base, factor).astype(float)
    return Cloud.from_raster(Raster(grid.coarser(factor), merged[None]))


def _by_pictures(grid: Grid, before: Ground, after: Ground) -> Similarity:
    """A first motion, for control that was put down somewhere else. None at all if nothing is recognised."""
    step, sift = 1 + max(grid.shape) // _LONGEST_PX, cv2.SIFT_create(4000, contrastThreshold=0.01)
    found, (x, y) = [], grid.centres()
    for ground in (before, after):
        measured = np.isfinite(ground.height[::step, ::step]).view(np.uint8)
        keys, descriptors = sift.detectAndCompute(
            cv2.blur(ground.green, (step, step))[::step, ::step], measured
        )
        column, row = step * np.rint(np.reshape([key.pt for key in keys], (-1, 2))).astype(int).T
        column, row = column.clip(0, grid.width - 1), row.clip(0, grid.height - 1)
        found.append((np.column_stack([x[column], y[row], ground.height[row, column]]), descriptors))
    still = Similarity(1.0, np.eye(3), np.zeros(3))
    if min(len(points) for points, _ in found) < _LEAST_MATCHES:
        return still
    nearest = cv2.BFMatcher().knnMatch(found[0][1], found[1][1], 2)
    pairs = [(a.queryIdx, a.trainIdx) for a, b in nearest if a.distance < 0.8 * b.distance]
    both = np.array([(found[0][0][a], found[1][0][b]) for a, b in pairs]).reshape(-1, 2, 3)
    both = both[np.isfinite(both).all((1, 2))]
    if len(both) < _LEAST_MATCHES:
        return still
    flat = ((both[:, n, :2] - [x[0], y[0]]) / grid.cell for n in (1, 0))
    both = both[cv2.estimateAffinePartial2D(*flat, ransacReprojThreshold=4.0 * step)[1][:, 0] > 0]
    if len(both) < _LEAST_MATCHES or (fit := fit_robustly(both[:, 1], both[:, 0])) is None:
        return still
    middle = both[:, 1].mean(0)
    return Similarity(1.0, fit.rotation, fit.points(middle) - fit.rotation @ middle)


def _covariance_root(grid: Grid, height: Floats, stable: Bools, error: float) -> tuple[Floats, Floats]:
    east, north = slopes(local_mean(height - np.nanmin(height), 1.0), grid.cell)
    rows, columns = np.nonzero(stable & np.isfinite(height + east + north))
    rows, columns = (index[:: 1 + len(index) // 20_000] for index in (rows, columns))
    x, y = grid.centres()
    points = np.column_stack([x[columns], y[rows], height[rows, columns]])
    normals = np.column_stack([-east[rows, columns], -north[rows, columns], np.ones(len(rows))])
    design = np.column_stack([np.cross(points - points.mean(0), normals), normals])
    values, vectors = np.linalg.eigh(design.T @ design * _INDEPENDENT / len(design))
    return points.mean(0), error * vectors / np.sqrt(values.clip(1e-9 * values[-1]))
