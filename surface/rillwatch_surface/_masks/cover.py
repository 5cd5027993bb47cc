"""Telling vegetation, snow and standing water from soil, by colour and texture."""

from collections.abc import Collection
from dataclasses import dataclass

import cv2
import numpy as np

from rillwatch_surface._arrays import Bools, Bytes, Floats
from rillwatch_surface._rasters import grown, local_mean, without_specks
from rillwatch_surface._site import Mask

_GREEN = 0.09  # excess green, (2G - R - B) / (R + G + B): soils lie near 0 and leaves above 0.15
_NEUTRAL = 0.93  # blue over red; soils are redder
_SNOW_BRIGHTNESS = 0.78  # of a target's white, as encoded: over half its light
_WHITE_OVER_SOIL = 1.9  # as encoded
_WATER_TEXTURE = 0.5  # of the soil's
_SKY = 1.15  # blue over red, against the soil's
_SHORE_CELLS = 3  # the edge itself is no texture
_SMALLEST_SNOW, _SMALLEST_WATER = 0.02, 0.03  # radii in metres; a white stone is smaller
_MARGIN_CELLS = 2.5  # the matching window drags heights this far from a leaf or a shore


@dataclass(frozen=True)
class Cover:
    """`margin` is every covered cell, and the soil beside it whose height it spoils."""

    cells: dict[Mask, Bools]
    margin: Bools


def colourless(colour: Bytes, white: Floats | None) -> Bools:
    """White, grey or bluish. `white` is the RGB of the targets' discs, which undoes a colour cast."""
    cast = 1.0 if white is None else white[2] / white[0]
    return colour[..., 2] > np.float32(_NEUTRAL * cast) * colour[..., 0]


def snowy(colour: Bytes, white: Floats) -> Bools:
    return colourless(colour, white) & (colour[..., 1] > _SNOW_BRIGHTNESS * white[1])


def find_cover(
    colour: Bytes, seen: Bools, unmatched: Bools, masks: Collection[Mask], white: Floats | None, cell: float
) -> Cover:
    """Classify an orthophoto. `unmatched` is where the photos disagreed although the view was clear."""
    cells: dict[Mask, Bools] = {}
    soft = cv2.blur(colour, (3, 3))
    if "vegetation" in masks:
        gains = np.ones(3) if white is None else white[1] / white
        excess = np.array([[-1 - _GREEN, 2 - _GREEN, -1 - _GREEN]]) * gains
        cells["vegetation"] = seen & (cv2.transform(soft, excess) > 1)
    if "snow" in masks:
        level = _guessed_white(soft, seen) if white is None else white
        cells["snow"] = without_specks(seen & snowy(soft, level), min(_SMALLEST_SNOW / cell, 8))
    if "water" in masks:
        water = _water(colour, soft, seen, unmatched, min(_SMALLEST_WATER / cell, 8))
        cells["water"] = water & ~cells.get("snow", np.zeros_like(seen))
    return Cover(cells, grown(np.any([np.zeros_like(seen), *cells.values()], axis=0), _MARGIN_CELLS))


def _guessed_white(colour: Bytes, seen: Bools) -> Floats:
    """With no target to compare with, snow is what is far brighter than most of the ground."""
    return np.full(3, _WHITE_OVER_SOIL * np.median(colour[..., 1][seen]) if seen.any() else 255.0)


def _water(colour: Bytes, soft: Bytes, seen: Bools, unmatched: Bools, radius: float) -> Bools:
    """Water mirrors the sky. It has far less texture than the soil, and is bluer or cannot be matched."""
    if not (sample := soft[::8, ::8][seen[::8, ::8]]).size:
        return np.zeros_like(seen)
    bluer = soft[..., 2] > np.float32(_SKY * np.median(sample[:, 2] / (sample[:, 0] + 1.0))) * soft[..., 0]
    candidates = without_specks(unmatched | (seen & bluer), radius)
    if not candidates.any():
        return candidates
    grey = np.log(np.where(seen, colour[..., 1], np.float32(np.nan)) + 8)
    detail = abs(grey - local_mean(grey, 2.0))
    inner = ~grown(~candidates, min(_SHORE_CELLS, radius))
    count, patches = cv2.connectedComponents(candidates.view(np.uint8))
    within = np.bincount(patches[inner], detail[inner], count)
    soil = np.nanmean(detail[~candidates]) if (seen & ~candidates).any() else np.inf
    return (
        candidates & (within < _WATER_TEXTURE * soil * np.bincount(patches[inner], minlength=count))[patches]
    )
