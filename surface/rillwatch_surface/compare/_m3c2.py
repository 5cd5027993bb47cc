"""M3C2 between clouds: the distance between two means, in a cylinder along the local normal.

After Lague and others (2013): d = (mean₂ − mean₁) · n, with the level of detection 1.96 (√(s₁² + s₂²) + r)
for a registration error r. s is a mean's standard error, or with James and others (2017) its precision.

Points are sorted into rows of cells across the cloud's two widest axes. A search then reads one
unbroken run of memory for each row, which the compiler turns into vector instructions.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rillwatch_surface.geometry import Cloud
from rillwatch_surface.geometry._arrays import Floats, Ints
from rillwatch_surface.geometry._compiled import in_threads, kernel

_CELLS_PER_RADIUS = 3  # finer rows read fewer points outside the circle, but are more to visit
_CORES_PER_TASK = 8192
_STRAY_PERCENT = 0.5  # stray points far away share the outermost cells, so that they cannot coarsen the rest
_FEWEST_FOR_PLANE = 3


class _Rows(NamedTuple):
    """Coordinates from `origin` in the order of `axes`, and where each cell's points begin."""

    xyz: Floats
    sigmas: Floats
    starts: Ints
    width: int
    height: int
    cell: float
    origin: Floats
    axes: Ints


@dataclass(frozen=True)
class Cylinders:
    """For each core point: the points' count, and their mean, variance and precision along the normal."""

    count: Floats
    mean: Floats
    variance: Floats
    precision: Floats | None

    @property
    def error_variance(self) -> Floats:
        """A precision is shared by neighbours, so unlike scatter it is not divided by the count."""
        scatter = self.variance / np.maximum(self.count, 1)
        return (
            scatter
            if self.precision is None
            else np.where(np.isnan(self.precision), scatter, self.precision**2)
        )


def _sort_into_rows(cloud: Cloud, radius: float) -> _Rows:
    sample = cloud.points[:: len(cloud.points) // 20_000 + 1]
    low, high = np.percentile(sample, [_STRAY_PERCENT, 100 - _STRAY_PERCENT], axis=0)
    axes = np.argsort(low - high, kind="stable")
    origin, extent = low[axes], (high - low)[axes]
    count = len(cloud.points)
    cell = max(radius / _CELLS_PER_RADIUS, float(np.sqrt(extent[0] * extent[1] / count)), extent[0] / count)
    width, height = (int(side / cell) + 1 for side in extent[:2])
    keys = _cells(cloud.points, origin, axes, cell, width, height)
    order = np.argsort(keys)
    starts = np.append(0, np.cumsum(np.bincount(keys, minlength=width * height)))
    xyz = np.array([cloud.points[:, axis][order] - zero for axis, zero in zip(axes, origin, strict=True)])
    sigmas = (
        np.empty((3, 0))
        if cloud.precision is None
        else np.array([cloud.precision[:, a][order] for a in axes], float)
    )
    return _Rows(xyz, sigmas, starts, width, height, cell, origin, axes)


def _cells(points: Floats, origin: Floats, axes: Ints, cell: float, width: int, height: int) -> Ints:
    column = ((points[:, axes[0]] - origin[0]) / cell).clip(0, width - 1).astype(np.int64)
    return ((points[:, axes[1]] - origin[1]) / cell).clip(0, height - 1).astype(np.int64) * width + column


@kernel
def _clamped(position: float, cell: float, count: int) -> int:
    return int(min(max(position / cell, 0.0), count - 1.0))


@kernel
def _moments(
    xyz: Floats, starts: Ints, width: int, height: int, cell: float, cores: Floats, radius: float, out: Floats
) -> None:
    """The count, three sums and six sums of products of the points within `radius` of each core."""
    for k in range(len(cores)):
        cx, cy, cz = cores[k, 0], cores[k, 1], cores[k, 2]
        n = sx = sy = sz = xx = xy = xz = yy = yz = zz = 0.0
        for row in range(_clamped(cy - radius, cell, height), _clamped(cy + radius, cell, height) + 1):
            off = max(row * cell - cy, cy - (row + 1) * cell, 0.0) if 0 < row < height - 1 else 0.0
            half = np.sqrt(max(radius * radius - off * off, 0.0))
            first = starts[row * width + _clamped(cx - half, cell, width)]
            last = starts[row * width + _clamped(cx + half, cell, width) + 1]
            xs, ys, zs = xyz[0, first:last], xyz[1, first:last], xyz[2, first:last]
            for i in range(len(xs)):
                x, y, z = xs[i] - cx, ys[i] - cy, zs[i] - cz
                inside = 1.0 if x * x + y * y + z * z <= radius * radius else 0.0
                x, y, z = x * inside, y * inside, z * inside
                n, sx, sy, sz = n + inside, sx + x, sy + y, sz + z
                xx, xy, xz, yy, yz, zz = (
                    xx + x * x,
                    xy + x * y,
                    xz + x * z,
                    yy + y * y,
                    yz + y * z,
                    zz + z * z,
                )
        for column, value in enumerate((n, sx, sy, sz, xx, xy, xz, yy, yz, zz)):
            out[k, column] = value


@kernel
def _cylinder_sums(
    xyz: Floats,
    sigmas: Floats,
    starts: Ints,
    width: int,
    height: int,
    cell: float,
    cores: Floats,
    normals: Floats,
    radius: float,
    reach: float,
    out: Floats,
) -> None:
    """In each cylinder: the count, and the sums of distance, its square, and precision along the axis."""
    for k in range(len(cores)):
        cx, cy, cz, nx, ny, nz = (
            cores[k, 0],
            cores[k, 1],
            cores[k, 2],
            normals[k, 0],
            normals[k, 1],
            normals[k, 2],
        )
        if np.isnan(nx):
            continue
        n = total = squares = precision = 0.0
        span = abs(ny) * reach + radius
        for row in range(_clamped(cy - span, cell, height), _clamped(cy + span, cell, height) + 1):
            near, far = -reach, reach  # the part of the axis that comes within a radius of this row
            if abs(ny) > 1e-9 and 0 < row < height - 1:
                a, b = (row * cell - radius - cy) / ny, ((row + 1) * cell + radius - cy) / ny
                near, far = max(near, min(a, b)), min(far, max(a, b))
            first = starts[row * width + _clamped(cx + min(near * nx, far * nx) - radius, cell, width)]
            last = starts[row * width + _clamped(cx + max(near * nx, far * nx) + radius, cell, width) + 1]
            xs, ys, zs = xyz[0, first:last], xyz[1, first:last], xyz[2, first:last]
            before = n
            for i in range(len(xs)):
                x, y, z = xs[i] - cx, ys[i] - cy, zs[i] - cz
                t = x * nx + y * ny + z * nz
                inside = (
                    1.0 if (x * x + y * y + z * z - t * t <= radius * radius) & (abs(t) <= reach) else 0.0
                )
                n, total, squares = n + inside, total + inside * t, squares + inside * t * t
            if sigmas.shape[1] and n > before:
                for i in range(first, last):
                    x, y, z = xyz[0, i] - cx, xyz[1, i] - cy, xyz[2, i] - cz
                    t = x * nx + y * ny + z * nz
                    if x * x + y * y + z * z - t * t <= radius * radius and abs(t) <= reach:
                        precision += np.sqrt(
                            (nx * sigmas[0, i]) ** 2 + (ny * sigmas[1, i]) ** 2 + (nz * sigmas[2, i]) ** 2
                        )
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = n, total, squares, precision


def _tasks(rows: _Rows, cores: Floats) -> list[Ints]:
    """Core points in batches of neighbours, which read the same memory."""
    order = np.argsort(_cells(cores, rows.origin, rows.axes, rows.cell, rows.width, rows.height))
    return np.array_split(order, len(order) // _CORES_PER_TASK + 1)


def _local(rows: _Rows, cores: Floats) -> Floats:
    return np.ascontiguousarray(cores[:, rows.axes] - rows.origin)


def fit_normals(cloud: Cloud, cores: Floats, radius: float) -> Floats:
    """Upward unit normals of the best planes within `radius`. NaN where there are too few points."""
    rows, normals = _sort_into_rows(cloud, radius), np.empty(cores.shape)

    def fit(task: Ints) -> None:
        sums = np.empty((len(task), 10))
        _moments(
            rows.xyz, rows.starts, rows.width, rows.height, rows.cell, _local(rows, cores[task]), radius, sums
        )
        means = sums / np.maximum(sums[:, :1], 1)
        covariance = means[:, [[4, 5, 6], [5, 7, 8], [6, 8, 9]]] - means[:, 1:4, None] * means[:, None, 1:4]
        least = np.linalg.eigh(covariance)[1][:, np.argsort(rows.axes), 0]
        least[sums[:, 0] < _FEWEST_FOR_PLANE] = np.nan
        normals[task] = np.where(least[:, 2:] < 0, -least, least)

    in_threads(fit, _tasks(rows, cores))
    return normals


def measure_cylinders(cloud: Cloud, cores: Floats, normals: Floats, radius: float, reach: float) -> Cylinders:
    """What a cloud holds within `radius` of each normal, up to `reach` to either side of the core."""
    rows, sums = _sort_into_rows(cloud, radius), np.empty((len(cores), 4))

    def measure(task: Ints) -> None:
        out, along = np.zeros((len(task), 4)), np.ascontiguousarray(normals[task][:, rows.axes])
        layout = rows.starts, rows.width, rows.height, rows.cell
        _cylinder_sums(rows.xyz, rows.sigmas, *layout, _local(rows, cores[task]), along, radius, reach, out)
        sums[task] = out

    in_threads(measure, _tasks(rows, cores))
    count, total, squares, precision = sums.T
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = np.where(count > 1, np.maximum(squares - total**2 / count, 0) / (count - 1), np.nan)
        return Cylinders(
            count.copy(), total / count, variance, None if cloud.precision is None else precision / count
        )
