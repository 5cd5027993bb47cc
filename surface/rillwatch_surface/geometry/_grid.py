"""North-up rasters."""

from dataclasses import dataclass
from math import ceil, floor

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._polygon import Polygon

MOST_CELLS = 50_000_000  # 35 m square at 5 mm, and about 8 GB of memory to measure
_FRACTION_BITS = 8  # OpenCV draws polygons in fixed point


@dataclass(frozen=True)
class Grid:
    """Square cells, counted from the outer north-west corner."""

    west: float
    north: float
    cell: float
    width: int
    height: int

    @classmethod
    def around(cls, polygon: Polygon, cell: float) -> "Grid":
        """The least grid on whole multiples of `cell` that holds the polygon."""
        (west, south), (east, north) = np.min(polygon, 0) / cell, np.max(polygon, 0) / cell
        slack = 1e-6  # a corner on a cell's edge must not add a cell through rounding
        left, top = floor(west + slack), ceil(north - slack)
        return cls(left * cell, top * cell, cell, ceil(east - slack) - left, top - floor(south + slack))

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def centres(self) -> tuple[Floats, Floats]:
        """x of each column and y of each row."""
        return (
            self.west + (np.arange(self.width) + 0.5) * self.cell,
            self.north - (np.arange(self.height) + 0.5) * self.cell,
        )

    def index(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Column and row of map positions, whole at cell centres."""
        return (x - self.west) / self.cell - 0.5, (self.north - y) / self.cell - 0.5

    def coarser(self, factor: int) -> "Grid":
        """The grid with the same corner whose cells each hold `factor` × `factor` of these."""
        return Grid(
            self.west, self.north, self.cell * factor, ceil(self.width / factor), ceil(self.height / factor)
        )

    def inside(self, polygon: Polygon) -> Bools:
        """The cells that the polygon covers."""
        corners = np.column_stack(self.index(*np.transpose(polygon))) * 2**_FRACTION_BITS
        mask = np.zeros(self.shape, np.uint8)
        cv2.fillPoly(mask, [np.rint(corners.clip(-1e9, 1e9)).astype(np.int32)], 1, shift=_FRACTION_BITS)
        return mask > 0


@dataclass(frozen=True)
class Raster:
    """Bands on a grid, as an array of band, row and column. NaN is where nothing was measured."""

    grid: Grid
    bands: Floats
    crs: str | None = None
