"""A map of change from another program, made ready for budgets and rills."""

import numpy as np

from rillwatch_surface.change import Difference
from rillwatch_surface.geometry import Polygon, Raster
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._plot import coarse_factor


def difference_from_raster(
    change: Raster,
    sigma: Floats | float,
    *,
    shared_sigma: float,
    error_area_m2: float,
    region: Polygon | None = None,
) -> Difference:
    """The first band is later minus earlier, and `sigma` the error that is each cell's own.

    `shared_sigma` is the error of the whole map at once, such as that of registration, and cells within
    `error_area_m2` share one local error. Neither has a default, since leaving them out flatters a mean.
    """
    grid, values = change.grid, change.bands[0].astype(np.float32)
    if np.any(np.less(sigma, 0)) or not (shared_sigma >= 0 and error_area_m2 >= 0):
        raise ValueError("the errors and their area may not be negative")
    local = np.where(np.isnan(values), np.nan, sigma).astype(np.float32)
    coarse = grid.coarser(coarse_factor(grid)).shape
    return Difference(
        grid=grid,
        crs=change.crs,
        region=grid.inside(region) if region else np.ones(grid.shape, bool),
        change=np.where(np.isnan(local), local, values),
        sigma=np.hypot(local, np.float32(shared_sigma)),
        local_sigma=local,
        modes=np.full((*coarse, 1), shared_sigma, np.float32),
        error_cells=np.full(coarse, max(error_area_m2 / grid.cell**2, 1), np.float32),
    )
