"""The lens model, cameras, polygons, grids and clouds. It knows nothing of sites or files."""

from rillwatch_surface.geometry._cloud import Cloud
from rillwatch_surface.geometry._grid import Grid, Raster
from rillwatch_surface.geometry._icp import Alignment
from rillwatch_surface.geometry._lens import Lens
from rillwatch_surface.geometry._polygon import Polygon, polygon_of, rings_of, shape_of, union_of

__all__ = [
    "Alignment",
    "Cloud",
    "Grid",
    "Lens",
    "Polygon",
    "Raster",
    "polygon_of",
    "rings_of",
    "shape_of",
    "union_of",
]
