"""Rasters for GIS programs and erosion models."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis._campaign import LOCAL_FRAME, software
from rillwatch_surface.exports._provenance import write_beside, writing
from rillwatch_surface.exports._tables import write_columns
from rillwatch_surface.geometry import Raster

RASTER_SUFFIXES = (".tif", ".tiff", ".asc", ".csv")
COLOURS = ("red", "green", "blue")
_NO_DATA = -9999
_DECIMALS = 6


def _write_cog(raster: Raster, path: Path, names: Sequence[str], facts: Mapping[str, str]) -> None:
    import rasterio
    import rasterio.shutil

    grid, is_colour = raster.grid, tuple(names) == COLOURS
    bands = np.nan_to_num(raster.bands).astype(np.uint8) if is_colour else raster.bands
    if not is_colour and np.array_equal(single := bands.astype(np.float32), bands, equal_nan=True):
        bands = single
    transform = rasterio.Affine(grid.cell, 0, grid.west, 0, -grid.cell, grid.north)
    layout = (
        grid.width,
        grid.height,
        len(bands),
        raster.crs,
        transform,
        bands.dtype,
        0 if is_colour else np.nan,
    )
    with rasterio.MemoryFile() as memory, writing(path) as scratch:
        with memory.open("GTiff", *layout) as staged:
            staged.write(bands)
            staged.descriptions, staged.units = tuple(names), (facts["unit"],) * len(bands)
            staged.update_tags(**facts)
        scratch.touch()  # so that a folder that cannot be written is reported plainly
        rasterio.shutil.copy(
            memory.name, scratch, driver="COG", compress="deflate", predictor="yes", resampling="average"
        )


def _write_ascii(raster: Raster, path: Path) -> None:
    import pyproj

    grid = raster.grid
    header = (
        f"ncols {grid.width}\nnrows {grid.height}\nxllcorner {grid.west:.15g}\n"
        f"yllcorner {grid.north - grid.height * grid.cell:.15g}\n"
        f"cellsize {grid.cell:.15g}\nNODATA_value {_NO_DATA}\n"
    )
    line = " ".join([f"%.{_DECIMALS}f"] * grid.width) + "\n"
    with writing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(header)
        file.writelines((line % tuple(row.tolist())).replace("nan", str(_NO_DATA)) for row in raster.bands[0])
    if raster.crs:
        with writing(path.with_suffix(".prj")) as scratch:
            scratch.write_text(pyproj.CRS(raster.crs).to_wkt("WKT1_ESRI"), encoding="utf-8")


def _write_cells(raster: Raster, path: Path, names: Sequence[str]) -> None:
    (x, y), (rows, columns) = raster.grid.centres(), np.nonzero(np.isfinite(raster.bands[0]))
    values = {"x": x[columns], "y": y[rows]} | dict(zip(names, raster.bands[:, rows, columns], strict=True))
    write_columns(
        path, {name: (column, 0 if name in COLOURS else _DECIMALS) for name, column in values.items()}
    )


def export_raster(
    raster: Raster,
    path: Path,
    names: Sequence[str],
    *,
    unit: str = "metre",
    facts: Mapping[str, str] | None = None,
) -> None:
    """By the suffix: a cloud-optimised GeoTIFF, an ESRI ASCII grid of the first band, or a CSV of cells.

    `names` are the bands'. A GeoTIFF holds `facts` as tags, and the others have them in FILE.json.
    """
    path = Path(path)
    stated = {"unit": unit, "frame": raster.crs or LOCAL_FRAME, "software": software(), **(facts or {})}
    match path.suffix.lower():
        case ".tif" | ".tiff":
            _write_cog(raster, path, names, stated)
        case ".asc":
            _write_ascii(raster, path)
            write_beside(path, {**stated, "values": names[0]})
        case ".csv":
            _write_cells(raster, path, names)
            write_beside(path, stated)
        case _:
            raise InputError(path, f"a raster's name must end in one of {', '.join(RASTER_SUFFIXES)}")
