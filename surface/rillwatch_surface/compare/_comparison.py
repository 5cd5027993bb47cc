"""Compares a second surface with a first, as Grothum and others check a rig against a laser scan.

Of the distances d, bias = mean d, MAE = mean |d|, RMSE = √(mean d²), and SDE is their standard deviation.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Literal

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.change._difference import Z_95
from rillwatch_surface.compare._dod import common_grid, heights_on
from rillwatch_surface.formats._tables.units import unit_name
from rillwatch_surface.geometry import Alignment, Cloud, Polygon
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._icp import align

_log = logging.getLogger(__name__)

_SPACINGS_PER_RADIUS = 3  # so that a cylinder holds about 28 points
_RADII_PER_NORMAL = 5  # a normal must not follow the roughness that the cylinder averages
_RADII_PER_REACH = 10
_MOST_OWN_CORES = 250_000  # a larger first cloud is thinned to one core point for each radius


@dataclass(frozen=True, kw_only=True)
class CompareOptions:
    """Lengths are in the clouds' unit. Those left as None follow from the spacing of the points."""

    method: Literal["m3c2", "c2c", "dod"] = "m3c2"
    normals: Literal["fitted", "vertical"] = "fitted"
    normal_radius: float | None = None
    radius: float | None = None
    max_distance: float | None = None
    cell: float | None = None
    use_precisions: bool = True
    registration_error: float | None = None  # by default what ICP leaves, or else 0
    icp: bool = False
    stable: Sequence[Polygon] = ()  # where ICP looks; by default everywhere
    to_metres: bool = False


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """Of the distances that could be measured: mean, mean magnitude, root mean square and deviation."""

    points: int
    measured: int
    bias: float | None
    mae: float | None
    rmse: float | None
    sde: float | None
    significant_share: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Distances from the first surface to the second, and their 95 % level of detection. NaN is none."""

    points: Floats
    distance: Floats
    lod: Floats
    details: Mapping[str, Floats]  # further columns, which depend on the method
    options: CompareOptions  # with the lengths that were used
    precisions_used: bool = False
    alignment: Alignment | None = None
    crs: str | None = None
    unit: str = "the files' own"

    @property
    def agreement(self) -> Agreement:
        distance, judged = self.distance[np.isfinite(self.distance)], np.isfinite(self.distance + self.lod)
        count = len(distance)
        return Agreement(
            points=len(self.distance),
            measured=count,
            bias=float(distance.mean()) if count else None,
            mae=float(np.abs(distance).mean()) if count else None,
            rmse=float(np.sqrt(np.mean(distance**2))) if count else None,
            sde=float(distance.std(ddof=1)) if count > 1 else None,
            significant_share=float(np.mean((np.abs(self.distance) > self.lod)[judged]))
            if judged.any()
            else None,
        )


def _unit_name(metres: float) -> str:
    return "metres" if metres == 1 else "feet" if abs(metres - 0.3048) < 1e-5 else unit_name(metres)


def _stated_unit(first: Cloud, second: Cloud) -> str:
    """The unit of the results. Mixed units and frames draw a warning."""
    import pyproj

    if first.crs and second.crs and pyproj.CRS(first.crs).to_2d() != pyproj.CRS(second.crs).to_2d():
        _log.warning("the two files name different coordinate systems, and are compared as they stand")
    known = [cloud.metres for cloud in (first, second) if cloud.metres]
    names = {_unit_name(length) for lengths in known for length in lengths}
    if len(names) > 1:
        each = dict.fromkeys(
            f"x and y in {_unit_name(across)}, z in {_unit_name(up)}" for across, up in known
        )
        _log.warning(
            "mixed units: %s. Nothing is converted unless you give %s",
            " against ".join(each),
            Parameter("to_metres"),
        )
        return "mixed: " + " against ".join(each)
    if len(known) == 1 and names != {"metres"}:
        _log.warning(
            "one file counts in %s and the other states no unit. If that is metres, give %s",
            *names,
            Parameter("to_metres"),
        )
    return names.pop() if names else Comparison.unit


def _own_cores(points: Floats, radius: float) -> Floats:
    if len(points) <= _MOST_OWN_CORES:
        return points
    voxels = np.floor((points - points[0]) / radius).astype(np.int64)
    return points[np.sort(np.unique(voxels @ np.array([1, 2**21, 2**42]), return_index=True)[1])]


def _m3c2(first: Cloud, second: Cloud, cores: Floats | None, options: CompareOptions) -> Comparison:
    from rillwatch_surface.compare._m3c2 import fit_normals, measure_cylinders

    radius = float(options.radius or f"{_SPACINGS_PER_RADIUS * max(first.spacing, second.spacing):.2g}")
    if not radius:
        raise InputError("", "the points have no spacing to choose a radius from. Give ", Parameter("radius"))
    normal_radius = float(options.normal_radius or _RADII_PER_NORMAL * radius)
    reach = float(options.max_distance or _RADII_PER_REACH * radius)
    cores = _own_cores(first.points, radius) if cores is None else cores
    is_fitted = options.normals == "fitted"
    normals = (
        fit_normals(first, cores, normal_radius) if is_fitted else np.broadcast_to([0.0, 0, 1], cores.shape)
    )
    before, after = (measure_cylinders(cloud, cores, normals, radius, reach) for cloud in (first, second))
    return Comparison(
        points=cores,
        distance=after.mean - before.mean,
        lod=Z_95
        * (np.sqrt(before.error_variance + after.error_variance) + (options.registration_error or 0)),
        details={
            "nx": normals[:, 0],
            "ny": normals[:, 1],
            "nz": normals[:, 2],
            "n_a": before.count,
            "n_b": after.count,
        },
        options=replace(
            options, radius=radius, normal_radius=normal_radius if is_fitted else None, max_distance=reach
        ),
        precisions_used=first.precision is not None or second.precision is not None,
    )


def _cloud_to_cloud(first: Cloud, second: Cloud, cores: Floats | None, options: CompareOptions) -> Comparison:
    points = first.points if cores is None else first.points[first.tree.query(cores, workers=-1)[1]]
    distance, nearest = second.tree.query(
        points, distance_upper_bound=options.max_distance or np.inf, workers=-1
    )
    found = np.isfinite(distance)
    rise = second.points[np.where(found, nearest, 0), 2] - points[:, 2]
    return Comparison(
        points=points,
        distance=np.where(found, distance, np.nan),
        lod=np.full(len(points), np.nan),
        details={"dz": np.where(found, rise, np.nan)},
        options=options,
    )


def _dem_of_difference(
    first: Cloud, second: Cloud, cores: Floats | None, options: CompareOptions
) -> Comparison:
    grid = common_grid(first, second, options.cell)
    (before, before_sigma), (after, after_sigma) = heights_on(first, grid), heights_on(second, grid)
    if cores is None:
        rows, columns = np.nonzero(np.isfinite(before))
        cores = np.column_stack([grid.centres()[0][columns], grid.centres()[1][rows], before[rows, columns]])
    columns, rows = np.rint(grid.index(cores[:, 0], cores[:, 1])).astype(np.int64)
    cells = rows.clip(0, grid.height - 1), columns.clip(0, grid.width - 1)
    distance = np.where((cells[0] == rows) & (cells[1] == columns), (after - before)[cells], np.nan)
    lod = Z_95 * (np.hypot(before_sigma, after_sigma)[cells] + (options.registration_error or 0))
    return Comparison(
        points=cores,
        distance=distance,
        lod=np.where(np.isnan(distance), np.nan, lod),
        details={},
        options=replace(options, cell=grid.cell),
        precisions_used=first.precision is not None or second.precision is not None,
    )


def _check(options: CompareOptions) -> None:
    for name in ("normal_radius", "radius", "max_distance", "cell", "registration_error"):
        value = getattr(options, name)
        if value is not None and not (
            isfinite(value) and (value > 0 or (value == 0 and name.endswith("error")))
        ):
            raise ValueError(f"the {name.replace('_', ' ')} is {value}, but must be above zero")


def compare_clouds(
    first: Cloud, second: Cloud, options: CompareOptions | None = None, *, core_points: Floats | None = None
) -> Comparison:
    """How far the second surface lies above the first. Core points are in the first's frame and units.

    Raises ValueError if the options do not suit the clouds.
    """
    options = options or CompareOptions()
    _check(options)
    if options.to_metres:
        if core_points is not None:
            core_points = Cloud(core_points, metres=first.metres).in_metres().points
        across = first.metres[0] if first.metres else 1
        stable = [tuple((x * across, y * across) for x, y in polygon) for polygon in options.stable]
        first, second, options = first.in_metres(), second.in_metres(), replace(options, stable=stable)
    unit = _stated_unit(first, second)
    if not options.use_precisions:
        first, second = replace(first, precision=None), replace(second, precision=None)
    alignment = align(first, second, options.stable) if options.icp or options.stable else None
    if alignment:
        second = replace(second, points=alignment.moved(second.points), grid=None)
        if options.registration_error is None:
            options = replace(options, registration_error=alignment.error)
    method = {"m3c2": _m3c2, "c2c": _cloud_to_cloud, "dod": _dem_of_difference}[options.method]
    comparison = method(first, second, core_points, options)
    if np.isnan(comparison.distance).all():
        _log.warning("no distance could be measured. Check that the two overlap, and the radii")
    return replace(comparison, alignment=alignment, crs=first.crs or second.crs, unit=unit)
