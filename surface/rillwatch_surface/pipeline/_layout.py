"""The grid on which an epoch is measured."""

import numpy as np

from rillwatch_surface._adjustment.control import LEAST_CONTROL
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface.geometry import Grid, Polygon
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Plane
from rillwatch_surface.geometry._grid import MOST_CELLS
from rillwatch_surface.geometry._plot import Plot, coarse_factor, footprints
from rillwatch_surface.geometry._polygon import hull_of
from rillwatch_surface.model import Site
from rillwatch_surface.model._site import region_of
from rillwatch_surface.pipeline._history import History

_LEAST_TIES = 12
_ROUND_SIZES = np.outer(10.0 ** np.arange(-5, 2), [1, 2, 5]).ravel().round(6)


def lay_out(site: Site, orientation: Orientation, history: History) -> tuple[Plot, Polygon]:
    """The plot, and its region's outline."""
    origin = history.origin(site)
    region, ties = _region(site, orientation, history, origin), orientation.tie_points
    local = np.array(region) - origin[:2]
    within = ties[np.all((ties[:, :2] > local.min(0)) & (ties[:, :2] < local.max(0)), axis=1)]
    plane = Plane.through(within if len(within) >= _LEAST_TIES else ties)
    earlier = history.reference or history.previous
    cell = site.settings.cell or (
        earlier.handover.grid.cell if earlier else _natural_cell(orientation, plane)
    )
    grid = history.reference.handover.grid if history.reference else Grid.around(region, cell)
    if grid.width * grid.height > MOST_CELLS:
        raise UnmeasurableError("failed", f"site.toml {too_many_cells(grid)}.")
    inside = grid.inside(region)
    for polygon in site.settings.mask_polygons:
        inside &= ~grid.inside(polygon)
    if not inside.any():
        raise UnmeasurableError("failed", "The mask polygons in site.toml leave nothing of the region.")
    return Plot(grid, inside, origin, plane, coarse_factor(grid)), region


def _region(site: Site, orientation: Orientation, history: History, origin: Floats) -> Polygon:
    """Without coordinates, it is what the first survey's targets enclose, or for a triangle what it shows."""
    if history.reference and not site.settings.region:
        return history.reference.handover.region
    if site.settings.region or site.targets:
        return region_of(site)
    block = orientation.solution.block
    counts = block.observations.counts(len(block.points))
    if np.count_nonzero(counts[: orientation.target_count]) > LEAST_CONTROL:
        return hull_of(block.points[np.flatnonzero(counts[: orientation.target_count]), :2] + origin[:2])
    ground = block.points[counts >= np.median(counts[counts > 0]), :2]
    away = np.linalg.norm(ground - np.median(ground, axis=0), axis=1)
    return hull_of(ground[away <= np.percentile(away, 90)] + origin[:2])


def too_many_cells(grid: Grid) -> str:
    return (
        f"asks for {grid.width} by {grid.height} cells, over the limit of {MOST_CELLS // 10**6} million. "
        "Give a larger `cell` or a smaller `region`"
    )


def _natural_cell(orientation: Orientation, plane: Plane) -> float:
    """The round size nearest to one and a half pixels on the ground."""
    ties = orientation.tie_points
    areas = np.concatenate([footprints(c, plane, ties[c.sees(ties)])[1] for c in orientation.cameras])
    return float(_ROUND_SIZES[abs(np.log(_ROUND_SIZES / (1.5 * np.sqrt(np.median(areas))))).argmin()])
