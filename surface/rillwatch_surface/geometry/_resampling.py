"""Means over the cells of another north-up grid, weighted by area, so that volumes stay as they are."""

from typing import Any

import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._grid import Grid

_SLIVER = 1e-4  # of a cell: what rounding of map coordinates leaves of an edge that two grids share


def _overlaps(start: float, size: float, count: int, fine_count: int) -> Any:
    """Along one axis, in fine cells: the share of each of `count` cells that each fine one covers."""
    from scipy.sparse import csr_array

    edges = start + size * np.arange(count + 1)
    edges = np.where(abs(edges - edges.round()) < _SLIVER, edges.round(), edges).clip(0, fine_count)
    cuts = np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))
    places = np.searchsorted(edges, cuts[:-1], "right") - 1, cuts[:-1].astype(int)
    return csr_array((np.diff(cuts) / size, places), (count, fine_count))


class Resampling:
    def __init__(self, source: Grid, target: Grid) -> None:
        size, down, across = target.cell / source.cell, source.north - target.north, target.west - source.west
        self._rows = _overlaps(down / source.cell, size, target.height, source.height)
        self._columns = _overlaps(across / source.cell, size, target.width, source.width)

    def share(self, values: Bools | Floats) -> Floats:
        """The share of each cell that a mask covers. Numbers count as 0 beyond the source."""
        return (self._columns @ (self._rows @ values.astype(float)).T).T

    def mean(self, values: Floats) -> Floats:
        """Of the finite values, and NaN where there is none."""
        known = np.isfinite(values)
        weight = self.share(known)
        return self.share(np.where(known, values, 0)) / np.where(weight > 0, weight, np.nan)
