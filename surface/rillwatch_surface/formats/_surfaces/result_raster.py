"""Writes an epoch's GeoTIFFs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio

from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Bools, Bytes, Floats

_STEPS_PER_CELL = 256  # values are rounded far below their error, which halves the files
_FLOAT32_STEPS = 2**24


def _options(grid: Grid, crs: str | None, count: int) -> dict[str, object]:
    return {
        "driver": "GTiff",
        "width": grid.width,
        "height": grid.height,
        "count": count,
        "transform": rasterio.Affine(grid.cell, 0, grid.west, 0, -grid.cell, grid.north),
        "crs": crs,
        "tiled": True,
    }


def write_lengths(path: Path, grid: Grid, crs: str | None, bands: dict[str, Floats], cell: float) -> None:
    """Named bands in metres. Heights too large for float32 to hold to a small part of `cell` get float64."""
    step = 2.0 ** np.floor(np.log2(cell / _STEPS_PER_CELL))
    largest = max(np.fmax.reduce(abs(band), axis=None, initial=0) for band in bands.values())
    kind = np.float32 if largest < step * _FLOAT32_STEPS else np.float64
    packing = {"compress": "deflate", "zlevel": 1, "predictor": 2, "interleave": "band"}
    with rasterio.open(
        path, "w", dtype=kind, nodata=np.nan, **packing, **_options(grid, crs, len(bands))
    ) as out:
        for index, (name, band) in enumerate(bands.items(), 1):
            steps = np.rint(band * band.dtype.type(1 / step))
            out.write(np.multiply(steps, band.dtype.type(step), out=steps).astype(kind, copy=False), index)
            out.set_band_description(index, name)
            out.set_band_unit(index, "metre")


def read_lengths(path: Path, bands: Sequence[int] = (1,)) -> Floats:
    """Bands of a file that `write_lengths` wrote, in its own precision."""
    with rasterio.open(path) as source:
        return source.read(list(bands))


def write_colours(path: Path, grid: Grid, crs: str | None, colour: Bytes, seen: Bools) -> None:
    """RGB, with 0 kept for what was not seen."""
    packing = {"compress": "deflate", "zlevel": 1, "predictor": 2, "photometric": "rgb"}
    with rasterio.open(path, "w", dtype=np.uint8, nodata=0, **packing, **_options(grid, crs, 3)) as out:
        out.write(np.maximum(colour.transpose(2, 0, 1), 1) * seen)
