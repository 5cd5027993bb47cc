"""Areas on the map.

A `Polygon` is a ring of corners. One with holes or several parts lists its rings one after another, each
closed by its first corner, as a shapefile does. A place is inside if an odd number of rings enclose it.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import groupby
from typing import Any

import cv2
import numpy as np
import shapely

from rillwatch_surface.geometry._arrays import Floats

Polygon = tuple[tuple[float, float], ...]


def hull_of(xy: Floats) -> Polygon:
    hull = cv2.convexHull((xy - xy[0]).astype(np.float32), returnPoints=False).ravel()
    return tuple((x, y) for x, y in xy[hull].tolist())


def rings_of(polygon: Polygon) -> list[Polygon]:
    """A polygon's outlines and holes, each without its closing corner.

    >>> rings_of(((0, 0), (9, 0), (0, 9), (0, 0), (1, 1), (2, 1), (1, 2), (1, 1)))
    [((0, 0), (9, 0), (0, 9)), ((1, 1), (2, 1), (1, 2))]
    """
    rings: list[list[tuple[float, float]]] = [[]]
    for corner, _ in groupby((x, y) for x, y in polygon):
        if len(rings[-1]) >= 3 and corner == rings[-1][0]:
            rings.append([])
        else:
            rings[-1].append(corner)
    return [tuple(ring) for ring in rings if len(ring) >= 3]


def shape_of(polygon: Polygon) -> Any:
    """The polygon as a valid shapely geometry. A ring that crosses itself has area on both sides."""
    areas = [shapely.make_valid(shapely.Polygon(ring)).buffer(0) for ring in rings_of(polygon)]
    return reduce(shapely.symmetric_difference, areas) if areas else shapely.Polygon()


def polygon_of(rings: Sequence[Polygon]) -> Polygon:
    """The polygon with these outlines and holes, which `rings_of` gives back."""
    return rings[0] if len(rings) == 1 else tuple(corner for ring in rings for corner in (*ring, ring[0]))


def union_of(polygons: Sequence[Polygon]) -> Polygon:
    """All that lies in any of the polygons, which may overlap."""
    if len(polygons) == 1:
        return polygons[0]
    rings = shapely.get_rings(shapely.get_parts(shapely.union_all([*map(shape_of, polygons)])))
    return polygon_of([tuple(ring.coords)[:-1] for ring in rings])
