"""The fine grid on which ground is modelled, and the types of its layers."""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class Canvas:
    """Rows run along y. Heights count from the plane z = slope × y.

    (x0, y0) is the centre of cell (0, 0). Beyond the grid, the ground is its mirror image.
    """

    cell: float
    x0: float
    y0: float
    shape: tuple[int, int]
    slope: float

    @property
    def x(self) -> Floats:
        return (self.x0 + self.cell * np.arange(self.shape[1], dtype=np.float32))[None, :]

    @property
    def y(self) -> Floats:
        return (self.y0 + self.cell * np.arange(self.shape[0], dtype=np.float32))[:, None]

    def cells(self, length: float) -> int:
        return max(1, round(length / self.cell))

    def sample(self, layer: Floats, x: Floats, y: Floats) -> Floats:
        """A layer's bilinear value at these positions."""
        at = np.stack(np.broadcast_arrays((y - self.y0) / self.cell, (x - self.x0) / self.cell))
        values = map_coordinates(layer, at.reshape(2, -1), np.float64, order=1, mode="mirror")
        return values.reshape(at.shape[1:])

    def noise(self, rng: Generator, size: float) -> Floats:
        """A smooth random layer of about unit deviation, whose features are `size` across."""
        coarse = rng.standard_normal([int(cells * self.cell / size) + 3 for cells in self.shape], np.float32)
        return cv2.resize(coarse, self.shape[::-1], interpolation=cv2.INTER_CUBIC)

    def blurred(self, layer: Floats, side: float) -> Floats:
        """A layer's mean over squares."""
        return cv2.blur(layer, (self.cells(side),) * 2)
