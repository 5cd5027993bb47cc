"""A set of points with what is known of their precision and units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._grid import Grid, Raster

_SPACING_SAMPLE = 2000
_SPACING_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class Cloud:
    """`points` are rows of x, y, z in float64, and `precision` rows of their σx, σy, σz.

    `metres` is the length of one unit across and up, if the file says. `grid` is set for a DEM's cells.
    """

    points: Floats
    precision: Floats | None = None
    crs: str | None = None
    metres: tuple[float, float] | None = None
    grid: Grid | None = None

    @classmethod
    def from_raster(cls, dem: Raster, sigma: Floats | None = None) -> "Cloud":
        """The measured cells' centres. `sigma` is a band of the heights' standard deviations."""
        rows, columns = np.nonzero(np.isfinite(dem.bands[0]))
        x, y = dem.grid.centres()
        points = np.column_stack([x[columns], y[rows], dem.bands[0][rows, columns]])
        precision = None if sigma is None else sigma[rows, columns, None] * [0, 0, 1]
        return cls(points, precision, dem.crs, grid=dem.grid)

    def in_metres(self) -> "Cloud":
        if self.metres is None or self.metres == (1, 1):
            return self
        scale = np.array(self.metres)[[0, 0, 1]]
        precision = None if self.precision is None else self.precision * scale
        grid = self.grid if self.metres[0] == 1 else None
        return replace(self, points=self.points * scale, precision=precision, metres=(1, 1), grid=grid)

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points, balanced_tree=False, compact_nodes=False)

    @cached_property
    def spacing(self) -> float:
        """The side of the square of surface that a point has to itself, typically."""
        if self.grid:
            return self.grid.cell
        neighbours = min(_SPACING_NEIGHBOURS, len(self.points) - 1)
        sample = self.points[:: len(self.points) // _SPACING_SAMPLE + 1]
        reach = np.median(self.tree.query(sample, [neighbours + 1])[0])
        return float(reach * np.sqrt(np.pi / max(neighbours, 1)))
