"""Reads GeoTIFFs, ours and other programs'."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.foreign import refuse_foreign
from rillwatch_surface.formats._files.reading import understood, warn
from rillwatch_surface.formats._files.text import MEGABYTE, check_file, decode, read_text
from rillwatch_surface.formats._tables.no_data import coded_heights, codes_named
from rillwatch_surface.formats._tables.units import UNSTATED, length_unit, unit_name
from rillwatch_surface.geometry import Grid, Raster
from rillwatch_surface.geometry._arrays import Bytes, Floats
from rillwatch_surface.geometry._grid import MOST_CELLS

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_FILE_LIMIT = 8192 * MEGABYTE
_MOST_VALUES = 4 * MOST_CELLS  # colour and transparency on the largest grid that a site may have
_RESAVED_LIMIT = 256 * MEGABYTE  # of an ASCII grid that must be decoded first
_SQUARE_WITHIN = 1e-7  # of a cell: a thousandth of one across 10 000 of them
_BLANK_BEYOND = 1e30  # some programs fill with the largest float and declare nothing


def _values(source: Any, window: object = None) -> Floats:
    bands = source.read(out_dtype=np.float64, masked=True, window=window).filled(np.nan)
    bands[~(np.abs(bands) < _BLANK_BEYOND)] = np.nan
    for band, scale, offset in zip(bands, source.scales, source.offsets, strict=True):
        if (scale, offset) != (1, 0):
            band[:] = band * scale + offset
    return bands


def _north_up(bands: Floats, transform: Any) -> tuple[Grid, Floats]:
    _, height, width = bands.shape
    turn, origin = np.array([transform[0:2], transform[3:5]]), np.array([transform.c, transform.f])
    corners = np.array([(column, row) for column in (0, width) for row in (0, height)]) @ turn.T + origin
    (west, south), (east, north) = corners.min(0).tolist(), corners.max(0).tolist()
    across, down = math.hypot(transform.a, transform.d), math.hypot(transform.b, transform.e)
    if transform.b == transform.d == 0 and abs(across - down) <= _SQUARE_WITHIN * across:
        flipped = bands[:, :: -1 if transform.e > 0 else 1, :: -1 if transform.a < 0 else 1]
        return Grid(west, north, across, width, height), np.ascontiguousarray(flipped)

    from scipy.ndimage import map_coordinates

    cell = min(across, down)
    grid = Grid(west, north, cell, round((east - west) / cell), round((north - south) / cell))
    if grid.width * grid.height * len(bands) > _MOST_VALUES:
        raise ValueError("its cells are too far from square")
    columns, rows = np.tensordot(np.linalg.inv(turn), np.meshgrid(*grid.centres()) - origin[:, None, None], 1)
    resampled = np.array(
        [map_coordinates(b, [rows - 0.5, columns - 0.5], order=1, mode="nearest") for b in bands]
    )
    resampled[:, (columns < 0) | (columns > width) | (rows < 0) | (rows > height)] = np.nan
    return grid, resampled


def is_ascii_grid(head: bytes) -> bool:
    return decode(head).lstrip().lower().startswith("ncols")


@contextmanager
def open_raster(path: Path) -> Iterator[Any]:
    """A rasterio dataset. What goes wrong while it is open is blamed on the file."""
    import rasterio

    path = Path(path)
    check_file(path, _FILE_LIMIT)
    try:
        with ExitStack() as stack:
            with path.open("rb") as file:
                is_text = is_ascii_grid(head := file.read(4096))
            if not (is_text or head.startswith(TIFF_MARKS)):
                refuse_foreign(path, head)
            name: Path | str = path.resolve()
            if is_text and not head.lstrip().lower().startswith(b"ncols"):  # GDAL knows no BOM or UTF-16
                plain = read_text(path, _RESAVED_LIMIT).encode()
                name = stack.enter_context(rasterio.MemoryFile(plain, ext=".asc")).name
            # The driver is named, because some of GDAL's others follow addresses written in the file.
            options = {"driver": "AAIGrid", "DATATYPE": "Float64"} if is_text else {"driver": "GTiff"}
            with warnings.catch_warnings(action="ignore"):
                source = stack.enter_context(rasterio.open(name, **options))
            yield source
    except InputError:
        raise
    except (rasterio.errors.RasterioError, OSError, ValueError) as error:
        raise InputError(path, f"cannot be read as a GeoTIFF: {error.__cause__ or error}") from None


def _is_ours(source: Any) -> bool:
    """Results and exports name their bands and mark their holes, and may hold other things than lengths."""
    is_result = all(source.descriptions) and set(source.units) == {"metre"} and math.isnan(source.nodata or 0)
    return is_result or source.tags().get("software", "").startswith("Rillwatch")


def _as_lengths(path: Path, source: Any, bands: Floats, zero_is_data: bool) -> dict[str, str]:
    """Blanks codes, brings each band to the unit of the frame's heights, and gives the stated units."""
    import pyproj

    axes = pyproj.CRS(source.crs.to_wkt()).axis_info if source.crs else []
    units = {"cells": unit_name(axes[0].unit_conversion_factor)} if axes else {"cells": UNSTATED}
    frame = axes[-1].unit_conversion_factor if axes else 1.0
    for n, (band, text, scale, offset) in enumerate(
        zip(bands, source.units, source.scales, source.offsets, strict=True)
    ):
        stored = band if (scale, offset) == (1, 0) else (band - offset) / scale
        zero = n == 0 and source.nodata is None and not zero_is_data
        if (coded := coded_heights(stored, zero=zero)) is not None:
            warn(
                path,
                f"{coded.sum():,} cells hold {codes_named(stored[coded])}, which is taken as no data, "
                "though the file does not say so",
            )
            band[coded] = np.nan
        if unit := length_unit(text or ""):
            units[f"band {n + 1}"] = unit.name
            if not math.isclose(unit.metres, frame, rel_tol=1e-5):  # programs call either foot just ft
                band *= unit.metres / frame
    return units


def read_raster(path: Path, *, zero_is_data: bool = False) -> Raster:
    """A GeoTIFF or ESRI ASCII grid as float64, north up, with NaN for no data.

    Cells that are turned or not square are resampled. Heights are in the unit of the frame, or in metres.
    Zeros far from all other values are taken as no data, unless `zero_is_data`.
    """
    with open_raster(path) as source:
        if source.transform.is_identity or source.transform.is_degenerate:
            raise ValueError("it has no georeferencing, so the size of its cells is unknown")
        if source.width * source.height * source.count > _MOST_VALUES:
            raise ValueError(f"it has more than {_MOST_VALUES:,} values")
        if source.crs and source.crs.is_geographic:
            raise ValueError("its cells are in degrees. Project it to metres")
        bands, crs = _values(source), source.crs.to_string() if source.crs else None
        is_foreign_dem = source.count <= 2 and not _is_ours(source)
        units = _as_lengths(path, source, bands, zero_is_data) if is_foreign_dem else {}
        grid, bands = _north_up(bands, source.transform)
        form, kind = "GeoTIFF" if source.driver == "GTiff" else "ESRI ASCII grid", f"cells of {grid.cell:g}"
        understood(
            path,
            logged=is_foreign_dem,
            format=form,
            kind=kind,
            count=grid.width * grid.height,
            units=units,
            crs=crs and crs[:60],
        )
        return Raster(grid, bands, crs)


def read_cell(path: Path, x: float, y: float) -> list[float]:
    """Each band's value at a map position, and NaN outside the raster. Only that cell's block is read."""
    with open_raster(path) as source:
        west, south, east, north = source.bounds
        if not (west <= x < east and south < y <= north):
            return [math.nan] * source.count
        column, row = int((x - west) / source.res[0]), int((north - y) / source.res[1])
        row, column = min(row, source.height - 1), min(column, source.width - 1)
        return _values(source, ((row, row + 1), (column, column + 1))).ravel().tolist()


def read_picture(path: Path, most: int) -> tuple[Bytes, Grid]:
    """An orthophoto as RGBA, thinned to at most `most` pixels a side, and the grid that it covers."""
    with open_raster(path) as source:
        grid = Grid(source.bounds.left, source.bounds.top, source.res[0], source.width, source.height)
        picture = np.dstack([*source.read([1, 2, 3]), source.read_masks(1)])
    factor = math.ceil(max(grid.shape) / most)
    return np.ascontiguousarray(picture[factor // 2 :: factor, factor // 2 :: factor]), grid
