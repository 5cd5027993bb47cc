"""Reads LAS, LAZ, PLY, E57, XYZ text and DEMs as clouds, known by their content."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.foreign import refuse_foreign
from rillwatch_surface.formats._files.reading import understood, warn
from rillwatch_surface.formats._files.text import MEGABYTE, check_file
from rillwatch_surface.formats._surfaces.e57 import read_scans
from rillwatch_surface.formats._surfaces.geotiff import TIFF_MARKS, is_ascii_grid, open_raster, read_raster
from rillwatch_surface.formats._surfaces.las import check_chunks, check_records
from rillwatch_surface.formats._surfaces.ply import read_vertices
from rillwatch_surface.formats._surfaces.text_clouds import SIGMA_NAMES, SNIFFED_BYTES, read_text_cloud
from rillwatch_surface.formats._tables.columns import heading
from rillwatch_surface.formats._tables.no_data import coded_heights, codes_named, is_code
from rillwatch_surface.formats._tables.table import is_workbook
from rillwatch_surface.formats._tables.units import UNITS, UNSTATED, length_unit, unit_name
from rillwatch_surface.geometry import Cloud
from rillwatch_surface.geometry._arrays import Bools, Floats

_FILE_LIMIT = 8192 * MEGABYTE
_MOST_POINTS = 100_000_000  # about 12 GB of memory in a comparison
_LAS_BYTES_AT_ONCE = 48 * MEGABYTE
_FARTHEST = 1e11  # beyond any map grid, even in millimetres
_FLOAT32_REACH = 8192  # beyond this, single precision steps by a millimetre
_COARSE_STEP = 0.002  # metres; rounding to more than this shows in a millimetre's change
_LAS_UNIT_KEYS = (3076, 4099)  # the GeoTIFF keys of the linear and the vertical unit
_UNIT_CODES = {
    code: UNITS[name].metres
    for code, name in {
        9001: "m",
        9002: "ft",
        9003: "US ft",
        9036: "km",
        9096: "yd",
        1025: "mm",
        1033: "cm",
    }.items()
}


def _sigma_fields(names: Iterable[str]) -> list[str | None]:
    """The fields that hold σx, σy and σz. CloudCompare puts scalar_ before each name."""
    bare = {heading(name)[0].removeprefix("scalar"): name for name in names}
    return [
        next((bare[alias] for alias in aliases if alias in bare), None) for aliases in SIGMA_NAMES.values()
    ]


def _precision(
    names: Iterable[str], column: Callable[[str], Any], metres: tuple[float, float] | None = None
) -> Floats | None:
    """In the units of the points, which are `metres` long across and up."""
    fields = _sigma_fields(names)
    if fields[2] is None:
        return None
    vertical = np.asarray(column(fields[2]), float)
    across, up = metres or (1, 1)
    units = (length_unit(heading(field)[1]) if field else None for field in fields)
    scales = [unit.metres / own if unit else 1 for unit, own in zip(units, (across, across, up), strict=True)]
    return (
        np.column_stack([np.asarray(column(f), float) if f else np.zeros_like(vertical) for f in fields])
        * scales
    )


def _metres(crs: Any) -> tuple[float, float] | None:
    """The length of a unit across and up. Heights are in the map's unit unless they have their own."""
    if crs is None:
        return None
    if crs.is_geographic:
        raise ValueError("its coordinates are in degrees. Project it to metres")
    return crs.axis_info[0].unit_conversion_factor, crs.axis_info[-1].unit_conversion_factor


def _las_metres(header: Any, crs: Any) -> tuple[float, float] | None:
    keys = {key.id: key.value_offset for vlr in header.vlrs.get("GeoKeyDirectoryVlr") for key in vlr.geo_keys}
    codes = [keys.get(key, 0) for key in _LAS_UNIT_KEYS]
    if unknown := [code for code in codes[bool(crs) :] if code not in (0, 32767, *_UNIT_CODES)]:
        raise ValueError(f"its unit, EPSG:{unknown[0]}, is not known. Convert it to metres")
    across, up = map(_UNIT_CODES.get, codes)
    metres = _metres(crs) or (across and (across, across)) or (up and (1.0, up)) or None
    return metres and (metres[0], up or metres[1])


def _read_las(path: Path) -> Cloud:
    import laspy

    check_records(path)
    with laspy.open(path) as reader:
        header = reader.header
        check_chunks(path, header)
        if header.point_count > _MOST_POINTS:
            raise ValueError(f"it has more than {_MOST_POINTS:,} points")
        crs = header.parse_crs()
        metres, points, sigmas = _las_metres(header, crs), [np.empty((0, 3))], []
        for chunk in reader.chunk_iterator(_LAS_BYTES_AT_ONCE // header.point_format.size):
            points.append(np.column_stack([chunk.x, chunk.y, chunk.z]))
            sigmas.append(_precision(header.point_format.extra_dimension_names, chunk.__getitem__, metres))
    if (count := sum(map(len, points))) < header.point_count:
        raise ValueError(f"it is truncated: {count:,} of {header.point_count:,} points are there")
    if (step := max(header.scales * np.array(metres or (1, 1))[[0, 0, 1]])) > _COARSE_STEP:
        warn(
            path,
            f"its coordinates are rounded to {1000 * step:.3g} mm, so finer detail is lost. "
            "Export it with a scale of 0.0001",
        )
    every, margin = np.concatenate(points), 0.01 * (header.maxs - header.mins) + 2 * header.scales
    outside = np.sum(((every < header.mins - margin) | (every > header.maxs + margin)).any(1))
    if outside and header.are_points_compressed and (header.maxs > header.mins).any():  # LAZ has no checksum
        warn(path, f"{outside:,} points lie outside the bounds in its header, so it may be damaged")
    known = [sigma for sigma in sigmas if sigma is not None]
    return Cloud(every, np.concatenate(known) if known else None, crs and crs.to_wkt(), metres)


def _read_ply(path: Path) -> Cloud:
    vertices = read_vertices(path, _MOST_POINTS)
    names = {name.casefold(): name for name in vertices.dtype.names or ()}
    if not set("xyz") <= set(names):
        raise ValueError("its vertices have no x, y and z")
    points = np.column_stack([vertices[names[axis]].astype(float) for axis in "xyz"])
    if vertices[names["x"]].dtype.itemsize < 8 and np.nanmax(np.abs(points)) > _FLOAT32_REACH:
        warn(path, "its map coordinates are in single precision, which has lost the millimetres")
    return Cloud(points, _precision(names.values(), vertices.__getitem__))


def _read_dem(path: Path) -> Cloud:
    import pyproj

    dem, second_band = read_raster(path), ""
    if len(dem.bands) > 2:
        warn(path, f"it has {len(dem.bands)} bands, and the first is taken as the height")
    elif len(dem.bands) == 2:
        with open_raster(path) as source:
            second_band = (source.descriptions[1] or "sigma").casefold()
    has_sigma = any(word in second_band for word in ("sigma", "deviation", "precision", "σ"))
    cloud = Cloud.from_raster(dem, dem.bands[1] if has_sigma else None)
    return replace(cloud, metres=_metres(pyproj.CRS(dem.crs) if dem.crs else None))


def _read_any(path: Path) -> Cloud:
    with path.open("rb") as file:
        head = file.read(SNIFFED_BYTES)
    if head.startswith(b"LASF"):
        return _reported(path, "LAS", _read_las(path))
    if head[:3].lower() == b"ply" and head[3:4].isspace():
        return _reported(path, "PLY", _read_ply(path))
    if head.startswith(b"ASTM-E57"):
        return _reported(path, "E57", Cloud(read_scans(path, _MOST_POINTS), metres=(1, 1)))
    if head.startswith(TIFF_MARKS) or is_ascii_grid(head[:64]):
        return _read_dem(path)
    claims_binary = path.suffix.lower() in (".las", ".laz", ".ply", ".e57", ".tif", ".tiff")
    if not (head.startswith(b"PK") and is_workbook(head)):
        refuse_foreign(path, head)
    try:
        return _without_codes(path, read_text_cloud(path, head, _MOST_POINTS))
    except InputError:
        if claims_binary:
            raise ValueError(f"it does not begin as a {path.suffix[1:].upper()} file does") from None
        raise


def _only(cloud: Cloud, kept: Bools) -> Cloud:
    return replace(
        cloud, points=cloud.points[kept], precision=None if cloud.precision is None else cloud.precision[kept]
    )


def _without_codes(path: Path, cloud: Cloud) -> Cloud:
    """Grids that were saved as points keep their no-data value, and scanners write 0 0 0 for no return."""
    if (coded := coded_heights(cloud.points[:, 2], zero=True)) is None:
        return cloud
    coded &= (cloud.points[:, 2] != 0) | ~cloud.points[:, :2].any(1)
    if coded.any():
        warn(
            path,
            f"left out {coded.sum():,} points whose z of {codes_named(cloud.points[coded, 2])} stands for "
            "no data",
        )
    return _only(cloud, ~coded)


def _reported(path: Path, form: str, cloud: Cloud) -> Cloud:
    import pyproj

    units = dict(zip(("x and y", "z"), map(unit_name, cloud.metres or ()), strict=False)) or {"z": UNSTATED}
    kind = "points" if cloud.precision is None else "points with precisions"
    understood(
        path,
        format=form,
        kind=kind,
        count=len(cloud.points),
        units=units,
        crs=cloud.crs and pyproj.CRS(cloud.crs).name,
    )
    return _without_codes(path, cloud)


def read_cloud(path: Path) -> Cloud:
    """Points with their precisions, where fields such as `sigma_z` or a DEM's second band give them."""
    path = Path(path)
    check_file(path, _FILE_LIMIT)
    try:
        cloud = _read_any(path)
    except InputError:
        raise
    except Exception as error:  # the LAS and LAZ libraries each have errors of their own
        raise InputError(path, f"cannot be read as points: {error}") from None
    sound = (np.abs(cloud.points) < _FARTHEST).all(1)
    if not 0 < sound.sum() <= _MOST_POINTS:
        raise InputError(path, f"holds {sound.sum():,} points, and from 1 to {_MOST_POINTS:,} can be used")
    if not sound.all():
        warn(path, f"left out {np.sum(~sound):,} points that lack a coordinate")
        cloud = _only(cloud, np.asarray(sound))
    if cloud.precision is not None and (coded := is_code(cloud.precision) | (cloud.precision < 0)).any():
        warn(
            path,
            f"{coded.any(1).sum():,} points have a precision of {codes_named(cloud.precision[coded])}, "
            "which stands for none",
        )
        cloud = replace(cloud, precision=np.where(coded, np.nan, cloud.precision))
    return cloud
