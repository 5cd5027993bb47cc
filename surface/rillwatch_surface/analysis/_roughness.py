"""Roughness indices, inclination and depression storage of a surface.

The indices are those that Grims and others (2014) compare: RRA after Allmaras and others (1966), and LD and
LS after Linden and Van Doren (1986), from the fit of 1/D = 1/LD + 1/(LS h) to the mean height difference D
at the lag h. RC and RR are standard deviations of height, about a plane and without row and column means.
"""

from dataclasses import dataclass
from math import atan, cos, degrees, hypot, radians, sin

import numpy as np

from rillwatch_surface.analysis._budget import UnseenError
from rillwatch_surface.geometry import Polygon, Raster
from rillwatch_surface.geometry._arrays import Bools, Floats, Ints

_FEWEST_CELLS = 9
_LONGEST_LAG = 0.2  # metres: beyond it, height differences are the field's form and not its clods
_MOST_LAGS = 20
_TRIMMED = 0.1  # the share that RRA leaves out at each end
_LOG_DATUM = 0.25  # metres below the lowest point; about a pin meter's travel
_SWEEPS = 8  # rows and columns are levelled in turn, since holes keep one pass from doing it
_FLAT = 1e-9  # metres: smaller differences are rounding
_RIDGE_SPACING = (0.05, 1.0)  # metres, from a harrow's tines to potato ridges
_RIDGE_SHARE = 0.15  # of the relief at those spacings that must run within a few degrees of one direction
_RIDGE_WINDOW_DEG = 7


@dataclass(frozen=True, kw_only=True)
class Roughness:
    """Lengths are metres, and LS and TB are ratios. Inclinations are positive where the ground rises.

    The figures along and across tillage are None if no direction was given and no ridges show one.
    """

    RRA: float
    RR: float
    RC: float
    RCX: float
    RCY: float
    LD: float | None
    LS: float | None
    TB: float | None
    inclination_x_deg: float
    inclination_y_deg: float
    inclination_max_deg: float
    tillage_direction_deg: float | None
    RC_along: float | None
    RC_across: float | None
    inclination_along_deg: float | None
    inclination_across_deg: float | None
    depression_storage: float
    area_m2: float


@dataclass(frozen=True)
class _Relief:
    """Measured cells' positions, counted in cells from the south-west, and heights about the best plane."""

    east: Floats
    north: Floats
    height: Floats

    def profiles(self, bearing_deg: float) -> tuple[Ints, Floats]:
        """For profiles one cell wide that run on a bearing: each cell's profile, and its place along it."""
        s, c = sin(radians(bearing_deg)), cos(radians(bearing_deg))
        across = np.rint(self.east * c - self.north * s).astype(np.intp)
        return across - across.min(), self.east * s + self.north * c


def _about_means(values: Floats, groups: Ints) -> Floats:
    return values - (np.bincount(groups, values) / np.maximum(np.bincount(groups), 1))[groups]


def _profile_deviation(relief: _Relief, bearing_deg: float) -> float:
    profile, place = relief.profiles(bearing_deg)
    place, height = _about_means(place, profile), _about_means(relief.height, profile)
    slopes = np.bincount(profile, place * height) / np.maximum(np.bincount(profile, place**2), _FLAT)
    return float(np.std(height - slopes[profile] * place))


def _levelled(values: Floats, rows: Ints, columns: Ints) -> Floats:
    for _ in range(_SWEEPS):
        before, values = values, _about_means(_about_means(values, rows), columns)
        if np.std(values) >= 0.9999 * np.std(before):
            break
    return values


def _random_roughness(relief: _Relief, bearing_deg: float) -> tuple[float, float]:
    """RR and RRA."""
    rows, columns = relief.profiles(bearing_deg)[0], relief.profiles(bearing_deg + 90)[0]
    logs = np.log(relief.height - relief.height.min() + _LOG_DATUM)
    ordered, cut = np.sort(_levelled(logs, rows, columns)), int(_TRIMMED * len(logs))
    return (
        float(np.std(_levelled(relief.height, rows, columns))),
        float(np.std(ordered[cut : len(logs) - cut]) * np.exp(logs.mean())),
    )


def _limiting_difference_and_slope(relief: Floats, cell: float) -> tuple[float | None, float | None]:
    longest = max(2, min(round(_LONGEST_LAG / cell), max(relief.shape) // 2))
    lags = np.unique(np.linspace(1, longest, _MOST_LAGS).round().astype(int))
    relief, means = relief.astype(np.float32), {}
    for lag in lags.tolist():
        steps = [np.abs(relief[lag:] - relief[:-lag]), np.abs(relief[:, lag:] - relief[:, :-lag])]
        if count := sum(np.count_nonzero(step >= 0) for step in steps):
            means[lag * cell] = sum(float(np.nansum(step)) for step in steps) / count
    if means and max(means.values()) < _FLAT:
        return 0.0, 0.0
    means = {lag: mean for lag, mean in means.items() if mean >= _FLAT}
    if len(means) < 2:
        return None, None
    b, a = np.polyfit(1 / np.array(list(means)), 1 / np.array(list(means.values())), 1).tolist()
    return 1 / a if a > 0 else None, 1 / b if b > 0 else None


def _tortuosity(heights: Floats, cell: float) -> float | None:
    """The area of the two triangles between each four cell centres, over their area on the map."""
    east, south = np.diff(heights, axis=1) / cell, np.diff(heights, axis=0) / cell
    areas = np.sqrt(1 + east[:-1] ** 2 + south[:, :-1] ** 2) + np.sqrt(1 + east[1:] ** 2 + south[:, 1:] ** 2)
    return float(np.nanmean(areas)) / 2 if np.isfinite(areas).any() else None


def _ridge_direction(relief: Floats, cell: float) -> float | None:
    """The bearing of tillage ridges, from where the relief's spectrum is strongest."""
    from scipy import fft, ndimage

    tapered = np.nan_to_num(relief) * np.outer(*(np.hanning(side) for side in relief.shape))
    shape = [fft.next_fast_len(side, real=True) for side in relief.shape]
    north, east = np.meshgrid(-fft.fftfreq(shape[0], cell), fft.rfftfreq(shape[1], cell), indexing="ij")
    waves = np.hypot(east, north)
    longest = min(_RIDGE_SPACING[1], min(relief.shape) * cell / 3)  # fewer than three ridges are no pattern
    band = (waves >= 1 / longest) & (waves <= 1 / max(_RIDGE_SPACING[0], 2 * cell))
    power = np.abs(fft.rfft2(tapered.astype(np.float32), shape)[band]).astype(float) ** 2
    if np.nanstd(relief) < _FLAT or not power.any():
        return None
    power[east[band] == 0] /= 2  # this edge of the half spectrum holds each wave twice
    bearings = (np.degrees(np.arctan2(east[band], north[band])) + 90) % 180
    by_degree = np.bincount(bearings.round().astype(int) % 180, power, 180)
    near = ndimage.uniform_filter1d(by_degree, _RIDGE_WINDOW_DEG, mode="wrap") * _RIDGE_WINDOW_DEG
    if near.max() < _RIDGE_SHARE * power.sum():
        return None
    bearing = float(near.argmax())
    for _ in range(2):  # the second mean is taken over a window that is centred on the peak
        off = (bearings - bearing + 90) % 180 - 90
        close = np.abs(off) <= _RIDGE_WINDOW_DEG * 3
        bearing += float(np.average(off[close], weights=power[close] ** 2))
    return round(bearing, 1) % 180


def _depression_storage(heights: Floats, seen: Bools) -> float:
    """The mean depth of water held once every hollow is full to its rim."""
    from scipy import ndimage
    from skimage.morphology import reconstruction

    ground = ndimage.binary_fill_holes(seen)
    if (ground != seen).any():  # a hole in the map is no drain: it takes the nearest measured height
        heights = heights[
            tuple(ndimage.distance_transform_edt(~seen, return_distances=False, return_indices=True))
        ]
    bed = np.where(ground, heights - np.nanmin(heights), 0).astype(np.float32)
    flood = np.where(ndimage.binary_erosion(ground, np.ones((3, 3))), bed.max(), bed)
    return float(np.mean((reconstruction(flood, bed, method="erosion") - bed)[seen], dtype=float))


def _check_metres(crs: str | None) -> None:
    import pyproj

    for axis in pyproj.CRS(crs).axis_info if crs else ():
        if axis.unit_conversion_factor != 1:
            raise ValueError(f"it counts in {axis.unit_name}. Convert its cells and heights to metres")


def measure_roughness(
    dem: Raster, *, tillage_direction_deg: float | None = None, polygon: Polygon | None = None
) -> Roughness:
    """The roughness of a raster's first band. The direction is clockwise from north.

    Raises ValueError if hardly any cells are measured, or if the raster's frame is not in metres.
    """
    _check_metres(dem.crs)
    seen, cell = np.isfinite(dem.bands[0]), dem.grid.cell
    if polygon:
        seen &= dem.grid.inside(polygon)
    rows, columns = np.nonzero(seen)
    if len(rows) < _FEWEST_CELLS:
        raise UnseenError("", f"only {len(rows)} cells are measured{' in the polygon' if polygon else ''}")
    window = np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
    seen = seen[window]
    heights = np.where(seen, dem.bands[0][window], np.nan).astype(float)
    east, north, z = (columns - columns.min()).astype(float), (rows.max() - rows).astype(float), heights[seen]
    plan = np.array([east - east.mean(), north - north.mean()]) * cell
    slope = np.linalg.lstsq(plan @ plan.T, plan @ (z - z.mean()))[0]
    relief = _Relief(east, north, z - z.mean() - slope @ plan)
    mapped = np.full(seen.shape, np.nan)
    mapped[seen] = relief.height

    def inclination(bearing_deg: float) -> float:
        return degrees(atan(slope @ [sin(radians(bearing_deg)), cos(radians(bearing_deg))]))

    along = _ridge_direction(mapped, cell) if tillage_direction_deg is None else tillage_direction_deg
    rr, rra = _random_roughness(relief, tillage_direction_deg or 0.0)
    ld, ls = _limiting_difference_and_slope(mapped, cell)
    return Roughness(
        RRA=rra,
        RR=rr,
        RC=float(np.std(relief.height)),
        RCX=_profile_deviation(relief, 90),
        RCY=_profile_deviation(relief, 0),
        LD=ld,
        LS=ls,
        TB=_tortuosity(heights, cell),
        inclination_x_deg=inclination(90),
        inclination_y_deg=inclination(0),
        inclination_max_deg=degrees(atan(hypot(*slope))),
        tillage_direction_deg=along,
        RC_along=None if along is None else _profile_deviation(relief, along),
        RC_across=None if along is None else _profile_deviation(relief, along + 90),
        inclination_along_deg=None if along is None else inclination(along),
        inclination_across_deg=None if along is None else inclination(along + 90),
        depression_storage=_depression_storage(heights, seen),
        area_m2=len(z) * cell**2,
    )
