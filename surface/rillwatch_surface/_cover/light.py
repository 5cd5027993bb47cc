"""The day's light and the soil's gloss, as the orthophoto shows them."""

from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Bytes, Floats
from rillwatch_surface.geometry._rasters import block_mean, local_mean, slopes

_LOG = np.log(np.arange(256, dtype=np.float32) + 4)  # the offset keeps the noise of black in bounds
_FINE_PX, _WIDE = 3.0, 6.0  # the band of clods: from so many pixels, to a Gaussian this many times as wide
_GLINT = 1.15  # of a target's white, as encoded; matte soil in the same light stays well below 1
SHADY_CONTRAST, _SUNNY = 0.1, 0.28  # the second as a share of the contrast
_GLARING, _WHITENED = 0.01, 0.006
_SHEEN, _STRONG_SHEEN = 0.008, 0.14  # the second as a share of the contrast
_LEAST_CELLS = 100


@dataclass(frozen=True)
class Light:
    """Over bare soil. All but `glints` are differences in the logarithm of encoded values.

    contrast: the deviation of brightness from clod to clod.
    sunshine: how much redder the bright side is. It is positive where the sun lights one side and the blue
        sky the other, and negative where something white lies on the soil.
    sheen: how much less red the ground is where the camera grazes it, and a film of water mirrors the sky.
    white_tops: how much less red the clods' tops are than their feet, as under hoar frost.
    glints: the share that outshines the targets' white.
    """

    contrast: float = 0.0
    sunshine: float = 0.0
    sheen: float = 0.0
    white_tops: float = 0.0
    glints: float = 0.0

    @property
    def is_glaring(self) -> bool:
        """A pale soil in a red sun can outshine shaded targets too, without any gloss."""
        return self.glints > _GLARING and not self.is_shady

    @property
    def is_shady(self) -> bool:
        """Whether a sun lights one side of the clods, and leaves deep blue shade on the other."""
        return self.contrast > SHADY_CONTRAST and self.sunshine > _SUNNY * self.contrast

    def is_wet(self, reference: "Light | None", drops: bool) -> bool:
        """Pale stones whiten the bright side too, so without a dry day to go by it takes a strong sheen."""
        if self.is_glaring or (self.sunshine < -_WHITENED and self.sheen > _STRONG_SHEEN * self.contrast):
            return True
        if reference is None:
            return False
        dry = 0 if reference.is_wet(None, False) else min(reference.sunshine, 0)
        return self.sunshine - dry < -_WHITENED and (drops or self.sheen > _SHEEN)


def logarithms(colour: Bytes) -> tuple[Floats, Floats, Floats]:
    """Brightness, red over blue, and green over those two, which the colour of daylight hardly alters."""
    axes = np.array([[1 / 3, 1 / 3, 1 / 3], [1, 0, -1], [-0.5, 1, -0.5]], np.float32)
    brightness, redness, greenness = cv2.split(cv2.transform(cv2.LUT(colour, _LOG), axes))
    return brightness, redness, greenness


def clod_band(values: Floats, soil: Bools, pixel_cells: float) -> Floats:
    """What varies from clod to clod, on a coarser grid. A pixel is `pixel_cells` cells long on the ground."""
    fine = block_mean(np.where(soil, values, np.float32(np.nan)), max(1, round(_FINE_PX * pixel_cells)))
    return fine - local_mean(fine, _WIDE)


def light_of(
    colour: Bytes, height: Floats, camera: Floats, white: Floats | None, pixel_cells: float
) -> Light:
    """`camera` is the column and row above which the orthophoto's camera stands."""
    soil, (brightness, redness, _) = np.isfinite(height), logarithms(colour)
    bright, red, high = (clod_band(values, soil, pixel_cells) for values in (brightness, redness, height))
    east, north = slopes(high, 1.0)
    rows, columns = np.indices(high.shape, np.float32) * (height.shape[0] / high.shape[0])
    away = columns - camera[0], camera[1] - rows
    grazed = -(east * away[0] + north * away[1]) / (np.hypot(*away) + 1)
    if (known := np.isfinite(bright + grazed)).sum() < _LEAST_CELLS:
        return Light()
    bright, red, high, grazed = (values[known] for values in (bright, red, high, grazed))

    def paler(along: Floats) -> float:
        first, last = np.percentile(along, [20, 80])
        return float(red[along <= first].mean() - red[along >= last].mean())

    contrast, limit = float(bright.std()), 255 if white is None else _GLINT * white[1]
    return Light(
        contrast=contrast,
        sunshine=float(np.mean(bright * red)) / (contrast + 1e-6),
        sheen=paler(grazed),
        white_tops=paler(high),
        glints=float(np.mean(colour[::2, ::2, 1][soil[::2, ::2]] > limit)),
    )


def relit(before: Bytes, after: Bytes, soil: Bools, pixel_cells: float) -> float:
    """How far the pattern of light and shade has changed between two orthophotos, from 0 to 1."""
    old, new = (clod_band(cv2.LUT(green, _LOG), soil, pixel_cells) for green in (before, after))
    known = np.isfinite(old)
    old, new = old[known], new[known]
    return float(min(1.0, np.sqrt(np.sum((new - old) ** 2) / (np.sum(old**2) + np.sum(new**2) + 1e-12))))
