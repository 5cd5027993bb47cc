"""How good each photo is, as a whole and over each part of the plot."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.model._view import WHITE, View

_LONGEST_PX = 2100
_PATCH_PX = 16
_DEGRADED = 0.55  # of the contrast that the other photos find in the same ground


@dataclass(frozen=True)
class Quality:
    """`contrast` is fine detail over brightness, in patches of `patch_px` photo pixels."""

    brightness: float
    contrast: Floats
    patch_px: float

    @property
    def sharpness(self) -> float:
        return float(np.median(self.contrast))


def quality_of(view: View) -> Quality:
    level = view.level_within(_LONGEST_PX)
    image = view.levels[level].astype(np.float32)
    size = tuple(max(1, side // _PATCH_PX) for side in image.shape[::-1])
    detail = cv2.absdiff(cv2.GaussianBlur(image, (3, 3), 0.7), cv2.GaussianBlur(image, (9, 9), 2.0))
    detail, mean = (cv2.resize(layer, size, interpolation=cv2.INTER_AREA) for layer in (detail, image))
    return Quality(float(np.median(mean)) / WHITE, detail / (mean + 0.02 * WHITE), view.lens.width / size[0])


def clear_views(
    qualities: Sequence[Quality], cameras: Sequence[Camera], points: Floats
) -> tuple[Bools, Bools]:
    """For each photo and point: whether it is in the frame, and whether drops, fog or blur spare it too."""

    def contrast_at(index: int) -> Floats:
        quality, framed = qualities[index], cameras[index].sees(points)
        at = (np.nan_to_num(cameras[index].project(points)) / quality.patch_px - 0.5).astype(np.float32)
        contrast = cv2.remap(quality.contrast, at, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return np.where(framed, contrast, np.nan)

    contrast = np.array(in_threads(contrast_at, range(len(cameras))))
    framed = np.isfinite(contrast)
    usual = np.ma.median(np.ma.masked_invalid(contrast), axis=0).filled(0)
    return framed, contrast >= _DEGRADED * usual
