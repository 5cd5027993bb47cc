"""Reads LAS, LAZ, PLY, XYZ text and DEMs as clouds, known by their content."""

import logging
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rillwatch_surface._arrays import Floats
from rillwatch_surface._cloud import Cloud
from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.columns import Columns, find_columns, heading
from rillwatch_surface._formats.geotiff import is_ascii_grid, open_raster, read_raster
from rillwatch_surface._formats.las import check_chunks, check_records
from rillwatch_surface._formats.ply import read_vertices
from rillwatch_surface._formats.survey import AXIS_NAMES
from rillwatch_surface._formats.table import TABLE_LIMIT, Table, parse_table, read_table
from rillwatch_surface._formats.text import MEGABYTE, check_file, decode, encoding_of

_log = logging.getLogger(__name__)

_FILE_LIMIT = 8192 * MEGABYTE
_MOST_POINTS = 100_000_000  # about 12 GB of memory in a comparison
_LAS_BYTES_AT_ONCE = 48 * MEGABYTE
_SNIFFED_BYTES = 32768
_FARTHEST = 1e11  # beyond any map grid, even in millimetres
_FLOAT32_REACH = 8192  # beyond this, single precision steps by a millimetre
_SIGMA_NAMES = {
    f"s{axis}": tuple(
        form.format(axis) for form in ("sigma{}", "s{}", "precision{}", "{}precision", "sd{}", "std{}")
    )
    for axis in "xyz"
}
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_LAS_UNIT_KEYS = (3076, 4099)  # the GeoTIFF keys of the linear and the vertical unit
_UNIT_CODES = {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}


def _sigma_fields(names: Iterable[str]) -> list[str | None]:
    """The fields that hold σx, σy and σz. CloudCompare puts scalar_ before each name."""
    bare = {heading(name)[0].removeprefix("scalar"): name for name in names}
    return [
        next((bare[alias] for alias in aliases if alias in bare), None) for aliases in _SIGMA_NAMES.values()
    ]


def _precision(names: Iterable[str], column: Callable[[str], Any]) -> Floats | None:
    fields = _sigma_fields(names)
    if fields[2] is None:
        return None
    vertical = np.asarray(column(fields[2]), float)
    scales = [0.001 if field and heading(field)[1] == "mm" else 1 for field in fields]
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


def _read_las(path: Path) -> Cloud:
    import laspy

    check_records(path)
    with laspy.open(path) as reader:
        header = reader.header
        check_chunks(path, header)
        if header.point_count > _MOST_POINTS:
            raise ValueError(f"it has more than {_MOST_POINTS:,} points")
        points, sigmas = [np.empty((0, 3))], []
        for chunk in reader.chunk_iterator(_LAS_BYTES_AT_ONCE // header.point_format.size):
            points.append(np.column_stack([chunk.x, chunk.y, chunk.z]))
            sigmas.append(_precision(header.point_format.extra_dimension_names, chunk.__getitem__))
    if (count := sum(map(len, points))) < header.point_count:
        raise ValueError(f"it is truncated: {count:,} of {header.point_count:,} points are there")
    crs = header.parse_crs()
    keys = {key.id: key.value_offset for vlr in header.vlrs.get("GeoKeyDirectoryVlr") for key in vlr.geo_keys}
    across, up = (_UNIT_CODES.get(keys.get(key, 0)) for key in _LAS_UNIT_KEYS)
    metres = _metres(crs) or (across and (across, across)) or None
    known = [sigma for sigma in sigmas if sigma is not None]
    return Cloud(
        np.concatenate(points),
        np.concatenate(known) if known else None,
        crs and crs.to_wkt(),
        metres and (metres[0], up or metres[1]),
    )


def _read_ply(path: Path) -> Cloud:
    vertices = read_vertices(path, _MOST_POINTS)
    names = {name.casefold(): name for name in vertices.dtype.names or ()}
    if not set("xyz") <= set(names):
        raise ValueError("its vertices have no x, y and z")
    points = np.column_stack([vertices[names[axis]].astype(float) for axis in "xyz"])
    if vertices[names["x"]].dtype.itemsize < 8 and np.nanmax(np.abs(points)) > _FLOAT32_REACH:
        _log.warning("%s: its map coordinates are in single precision, which has lost the millimetres", path)
    return Cloud(points, _precision(names.values(), vertices.__getitem__))


def _read_dem(path: Path) -> Cloud:
    import pyproj

    dem, second_band = read_raster(path), ""
    if len(dem.bands) > 2:
        _log.warning("%s: it has %d bands, and the first is taken as the height", path, len(dem.bands))
    elif len(dem.bands) == 2:
        with open_raster(path) as source:
            second_band = (source.descriptions[1] or "sigma").casefold()
    has_sigma = any(word in second_band for word in ("sigma", "deviation", "precision", "σ"))
    cloud = Cloud.from_raster(dem, dem.bands[1] if has_sigma else None)
    return replace(cloud, metres=_metres(pyproj.CRS(dem.crs) if dem.crs else None))


def _point_columns(table: Table) -> tuple[Columns, dict[str, int]]:
    """Without a header, the columns after z may be anything, and a first one may be a label."""
    columns = find_columns(table, AXIS_NAMES | _SIGMA_NAMES, required=3)
    if columns.header:
        return columns, dict(columns.index)
    is_labelled = columns.rows[0].cells[0][:1].isalpha()
    return columns, {axis: n + is_labelled for n, axis in enumerate("xyz")}


def _quick_values(path: Path, head: bytes) -> tuple[Columns, dict[str, Floats]]:
    """NumPy's reader, set up from the first lines. It raises ValueError on anything untidy."""
    if encoding_of(head) != "utf-8" or head.startswith(b"PK") or b"\n" not in head:
        raise ValueError("not plain text")
    table = parse_table(path, decode(head[: head.rfind(b"\n")]))
    columns, index = _point_columns(table)
    if not columns.rows:
        raise ValueError("no rows")
    with path.open(encoding="utf-8-sig", errors="replace") as file, warnings.catch_warnings(action="ignore"):
        values = np.loadtxt(
            file
            if table.delimiter == "," or "," not in "".join(columns.rows[-1].cells)
            else (line.replace(",", ".") for line in file),
            delimiter=table.delimiter.strip() or None,
            skiprows=columns.rows[0].line - 1,
            usecols=list(index.values()),
            ndmin=2,
            max_rows=_MOST_POINTS + 1,
        )
    return columns, dict(zip(index, values.T, strict=True))


def _read_text(path: Path, head: bytes) -> Cloud:
    try:
        if len(head) < _SNIFFED_BYTES:
            raise ValueError("small enough for the careful reader")
        columns, values = _quick_values(path, head)
    except ValueError as error:
        if path.stat().st_size > TABLE_LIMIT:
            limit = TABLE_LIMIT // MEGABYTE
            raise ValueError(f"{error}. Over {limit} MB, it must be tidy columns in UTF-8") from None
        table = read_table(path)
        columns, index = _point_columns(table)
        values = {
            name: np.array(
                [
                    np.nan if row.cell(n).casefold() == "nan" else table.number(row, n, name)
                    for row in columns.rows
                ]
            )
            for name, n in index.items()
        }
    scaled = {
        name: column * (0.001 if columns.units.get(name) == "mm" else 1) for name, column in values.items()
    }
    return Cloud(np.column_stack([values[axis] for axis in "xyz"]), _precision(scaled, scaled.__getitem__))


def read_cloud(path: Path) -> Cloud:
    """Points with their precisions, where fields such as `sigma_z` or a DEM's second band give them."""
    path = Path(path)
    check_file(path, _FILE_LIMIT)
    try:
        with path.open("rb") as file:
            head = file.read(_SNIFFED_BYTES)
        if head.startswith(b"LASF"):
            cloud = _read_las(path)
        elif head[:3].lower() == b"ply" and head[3:4].isspace():
            cloud = _read_ply(path)
        elif head.startswith(_TIFF_MARKS) or is_ascii_grid(head[:64]):
            cloud = _read_dem(path)
        elif path.suffix.lower() in (".las", ".laz", ".ply", ".tif", ".tiff"):
            raise ValueError(f"it does not begin as a {path.suffix[1:].upper()} file does")
        else:
            cloud = _read_text(path, head)
    except InputError:
        raise
    except Exception as error:  # the LAS and LAZ libraries each have errors of their own
        raise InputError(path, f"cannot be read as points: {error}") from None
    sound = (np.abs(cloud.points) < _FARTHEST).all(1)
    if not 0 < sound.sum() <= _MOST_POINTS:
        raise InputError(path, f"holds {sound.sum():,} points, and from 1 to {_MOST_POINTS:,} can be used")
    if sound.all():
        return cloud
    return replace(
        cloud,
        points=cloud.points[sound],
        precision=None if cloud.precision is None else cloud.precision[sound],
    )
