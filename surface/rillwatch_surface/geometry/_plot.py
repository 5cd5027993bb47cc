"""The ground that is to be measured, in the local frame in which the engine works."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera, Plane
from rillwatch_surface.geometry._grid import Grid
from rillwatch_surface.geometry._rasters import block_sum

_COARSE_CELLS = 100  # along the longer side; precision and visibility vary no faster
_RIM = 2  # coarse cells


def coarse_factor(grid: Grid) -> int:
    return -(-max(grid.shape) // _COARSE_CELLS)


@dataclass(frozen=True)
class Plot:
    """`grid` is in map coordinates, and `plane` and all points are local: map minus `origin`."""

    grid: Grid
    region: Bools
    origin: Floats
    plane: Plane
    factor: int  # cells of `grid` along a side of a coarse cell

    def around(self, wanted: Bools) -> tuple["Plot", tuple[slice, ...], tuple[slice, ...]]:
        """The part that holds the wanted coarse cells, and where it lies in the fine and coarse grids."""
        coarse = tuple(slice(max(0, at.min() - _RIM), at.max() + _RIM + 1) for at in np.nonzero(wanted))
        rows, columns = (slice(span.start * self.factor, span.stop * self.factor) for span in coarse)
        region, cell = self.region[rows, columns], self.grid.cell
        west, north = self.grid.west + columns.start * cell, self.grid.north - rows.start * cell
        grid = Grid(west, north, cell, region.shape[1], region.shape[0])
        return replace(self, grid=grid, region=region), (rows, columns), coarse

    @cached_property
    def coarse_points(self) -> Floats:
        """The plane at the middle of each coarse cell."""
        xy = np.stack(np.meshgrid(*self.grid.coarser(self.factor).centres()), -1)
        return self.plane.lift(xy - self.origin[:2])

    def coarse_share(self, cells: Bools) -> Floats:
        return block_sum(cells, self.factor) / self.factor**2

    def plane_heights(self) -> Floats:
        """The plane's map height at each cell."""
        (x, y), (nx, ny, nz) = self.grid.centres(), self.plane.normal
        along = (self.plane.offset - ny * (y - self.origin[1])) / nz + self.origin[2]
        return along[:, None] - nx / nz * (x - self.origin[0])

    def holds(self, points: Floats) -> Bools:
        """Whether points lie over the grid."""
        column, row = self.grid.index(*(points[:, :2] + self.origin[:2]).T)
        return (column > -1) & (row > -1) & (column < self.grid.width) & (row < self.grid.height)

    def grid_from(self, camera: Camera) -> Floats:
        """The 3 × 4 matrix from a camera's frame to column, row, and height above the plane."""
        rows = np.array([[1, 0, 0], [0, -1, 0], self.plane.normal])
        rows /= [[self.grid.cell], [self.grid.cell], [self.plane.normal[2]]]
        at = self.grid.index(*(camera.centre + self.origin)[:2])
        above = self.plane.height_of(camera.centre) / self.plane.normal[2]
        return np.column_stack([rows @ camera.camera_from_world.T, [*at, above]])


def footprints(camera: Camera, plane: Plane, points: Floats) -> tuple[Floats, Floats]:
    """The longer side and the area of a pixel's patch of ground, were it level with the plane."""
    local, normal = camera.local(points), camera.camera_from_world @ plane.normal
    size, facing = local[..., 2] / camera.lens.f, (local @ normal)[..., None]
    across, down = (np.eye(3)[axis] - local * normal[axis] / facing for axis in (0, 1))
    longer = np.maximum(np.linalg.norm(across, axis=-1), np.linalg.norm(down, axis=-1))
    return abs(size) * longer, size**2 * np.linalg.norm(np.cross(across, down), axis=-1)
