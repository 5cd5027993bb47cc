"""North-up rasters."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np
import shapely

from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._polygon import Polygon, shape_of

MOST_CELLS = 50_000_000  # 35 m square at 5 mm, and about 8 GB of memory to measure
_OFF_EDGE_CELLS = 1e-4  # so that rounding does not decide for a centre that lies on an edge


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
        """The cells whose centres lie in the polygon. One on an edge counts for one side only."""
        from rasterio.features import geometry_mask
        from rasterio.transform import Affine

        south, east = self.north - self.height * self.cell, self.west + self.width * self.cell
        area = shape_of(polygon).intersection(shapely.box(self.west, south, east, self.north))
        if not (parts := [part for part in shapely.get_parts(area) if part.area]):
            return np.zeros(self.shape, bool)
        aside = _OFF_EDGE_CELLS * self.cell
        placed = Affine(self.cell, 0, self.west + aside, 0, -self.cell, self.north + aside / 3)
        return geometry_mask(parts, self.shape, placed, invert=True)


@dataclass(frozen=True)
class Raster:
    """Bands on a grid, as an array of band, row and column. NaN is where nothing was measured."""

    grid: Grid
    bands: Floats
    crs: str | None = None
