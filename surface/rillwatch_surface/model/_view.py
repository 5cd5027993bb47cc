"""A decoded photo, at the sizes and in the forms that the engine reads."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Bytes, Floats
from rillwatch_surface.geometry._rasters import filled
from rillwatch_surface.model._site import Photo

GAMMA = 2.2  # near enough to sRGB for ratios of brightness
WHITE = 255 * 256  # full scale in `View.levels`, whose low byte keeps the precision of averages
_SMALLEST_LEVEL_PX = 48
_MOST_COLOUR_PIXELS = 8e6  # JPEG halves colour's resolution anyway


@dataclass(frozen=True)
class CorrectionGrid:
    """How far a window moves the picture: (row, column, xy) in frame widths, on nodes from edge to edge."""

    shifts: Floats

    def at(self, lens: Lens, pixels: Floats) -> Floats:
        """The shift in pixels at positions (..., 2)."""
        nodes = (np.array(self.shifts.shape[1::-1]) - 1) / [lens.width, lens.height]
        at = np.nan_to_num(pixels[..., ::-1] * nodes[::-1]).clip(0, 1e3).reshape(-1, 2).T
        shift = [
            map_coordinates(self.shifts[..., axis], at, np.float32, order=1, mode="nearest")
            for axis in (0, 1)
        ]
        return lens.width * np.stack(shift, -1).reshape(pixels.shape)


@dataclass(frozen=True)
class View:
    """`levels[n]` is the grey photo reduced 2**n times; its pixel (i, j) lies at (i, j) × 2**n."""

    photo: Photo
    lens: Lens
    levels: tuple[NDArray[np.uint16], ...]
    colour: Bytes
    colour_level: int
    correction: CorrectionGrid | None = None
    plants: Bytes | None = None  # as `find_plants` gives them, at the size of `colour`

    @classmethod
    def of(cls, photo: Photo, lens: Lens, pixels: Bytes) -> "View":
        levels = _pyramid(np.left_shift(cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY), 8, dtype=np.uint16))
        colour_level = 0
        while pixels.shape[0] * pixels.shape[1] > _MOST_COLOUR_PIXELS:
            pixels, colour_level = cv2.pyrDown(pixels), colour_level + 1
        return cls(photo, lens, levels, pixels, colour_level)

    def without(self, plants: Bytes) -> "View":
        """With the plants painted out of the grey levels, so that they cannot drag the soil's matches."""
        grey = self.levels[0]
        around = filled(np.where(plants > 0, np.float32(np.nan), self.levels[self.colour_level]))
        hidden = cv2.resize(plants, grey.shape[::-1], interpolation=cv2.INTER_NEAREST) > 0
        around = cv2.resize(cv2.blur(np.nan_to_num(around), (3, 3)), grey.shape[::-1]).astype(np.uint16)
        return replace(self, levels=_pyramid(np.where(hidden, around, grey)), plants=plants)

    def level_within(self, longest_px: float) -> int:
        """The finest level whose longer side is no more than this."""
        fits = (n for n, image in enumerate(self.levels) if max(image.shape) <= longest_px)
        return next(fits, len(self.levels) - 1)

    def grey(self, level: int) -> Bytes:
        return cv2.convertScaleAbs(self.levels[level], alpha=1 / 256)

    def colour_at(self, pixels: Floats) -> Bytes:
        """RGB at the nearest pixel to positions (..., 2)."""
        height, width = self.colour.shape[:2]
        at = np.rint(np.clip(pixels / 2**self.colour_level, 0, [width - 1, height - 1])).astype(np.intp)
        return self.colour[at[..., 1], at[..., 0]]


def _pyramid(grey: NDArray[np.uint16]) -> tuple[NDArray[np.uint16], ...]:
    levels = [grey]
    while min(levels[-1].shape) >= 2 * _SMALLEST_LEVEL_PX:
        levels.append(cv2.pyrDown(levels[-1]))
    return tuple(levels)
