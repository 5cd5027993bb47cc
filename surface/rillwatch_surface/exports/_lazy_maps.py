"""A cube's maps as an array that xarray reads only in part, and only when it must."""

from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from rillwatch_surface.exports._cube import MAPS, Cube


class _Maps(BackendArray):
    def __init__(self, cube: Cube, name: str) -> None:
        self._cube, self._name = cube, name
        self.shape, self.dtype = (len(cube.epochs), *cube.frame[0].shape), np.dtype(MAPS[name].kind)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        times, rows, columns = map(np.atleast_1d, wanted)
        values = np.empty((len(times), len(rows), len(columns)), self.dtype)
        for place, number in enumerate(times if values.size else ()):
            values[place] = self._cube.read(self._name, int(number), rows, columns)
        return values.reshape([len(axis) for axis in wanted if axis.ndim])


def lazy_maps(cube: Cube, name: str) -> Any:
    return indexing.LazilyIndexedArray(_Maps(cube, name))
