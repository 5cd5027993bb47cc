"""Heights of two clouds or DEMs on one grid, for the DEM of difference Δz = z₂ − z₁.

Its level of detection is 1.96 √(s₁² + s₂²), as in Wheaton and others (2010), plus any registration error.
"""

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.geometry import Cloud, Grid
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._grid import MOST_CELLS

_SPACINGS_PER_CELL = 3  # so that a cell holds about nine points
_WHOLE = 0.999  # of the weight of an interpolation, which is void if any is missing


def common_grid(first: Cloud, second: Cloud, cell: float | None) -> Grid:
    """The coarser DEM's grid if there is one, or else one over the ground that both cover."""
    grids = [cloud.grid for cloud in (first, second) if cloud.grid]
    if grids and cell is None:
        return max(grids, key=lambda grid: grid.cell)
    cell = cell or float(f"{_SPACINGS_PER_CELL * max(first.spacing, second.spacing):.2g}")
    west, south, _ = np.maximum(first.points.min(0), second.points.min(0)).tolist()
    east, north, _ = np.minimum(first.points.max(0), second.points.max(0)).tolist()
    if east <= west or north <= south or not cell:
        raise ValueError("the two do not overlap")
    grid = Grid.around(((west, south), (east, north)), cell)
    if grid.width * grid.height > MOST_CELLS:
        raise InputError(
            "", f"a cell of {cell:g} makes more than {MOST_CELLS:,} cells. Give a larger ", Parameter("cell")
        )
    return grid


def _cell_means(cloud: Cloud, grid: Grid) -> tuple[Floats, Floats]:
    columns, rows = np.floor(np.add(grid.index(cloud.points[:, 0], cloud.points[:, 1]), 0.5))
    inside = (columns >= 0) & (columns < grid.width) & (rows >= 0) & (rows < grid.height)
    cells, z = (rows * grid.width + columns)[inside].astype(np.int64), cloud.points[inside, 2]
    count = np.bincount(cells, minlength=grid.width * grid.height)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.bincount(cells, z, len(count)) / count
        if cloud.precision is None:
            sigma = np.sqrt(np.bincount(cells, (z - mean[cells]) ** 2, len(count)) / (count - 1) / count)
        else:
            sigma = np.bincount(cells, cloud.precision[inside, 2], len(count)) / count
    return mean.reshape(grid.shape), sigma.reshape(grid.shape)


def heights_on(cloud: Cloud, grid: Grid) -> tuple[Floats, Floats]:
    """Heights and their deviations. A DEM of similar cells is interpolated, and all else is averaged."""
    from scipy.ndimage import map_coordinates

    if cloud.grid is None or cloud.grid == grid or cloud.grid.cell * 2 <= grid.cell:
        return _cell_means(cloud, grid)
    places = cloud.grid.index(*np.meshgrid(*grid.centres()))[::-1]

    def interpolated(band: Floats) -> Floats:
        values, weight = (
            map_coordinates(layer, places, order=1, mode="grid-constant")
            for layer in (np.nan_to_num(band), np.isfinite(band).astype(float))
        )
        return np.where(weight > _WHOLE, values / np.maximum(weight, _WHOLE), np.nan)

    height, sigma = _cell_means(cloud, cloud.grid)
    return interpolated(height), interpolated(sigma)
