"""Telling plants, snow and standing water from soil."""

from dataclasses import dataclass
from typing import Literal, Protocol

import cv2
import numpy as np

from rillwatch_surface._cover.plants import RESIDUE, VEGETATION, find_plants, standing
from rillwatch_surface._cover.water import find_water
from rillwatch_surface.geometry._arrays import Bools, Bytes, Floats
from rillwatch_surface.geometry._rasters import grown, without_specks
from rillwatch_surface.model import Settings

Kind = Literal["vegetation", "residue", "snow", "water"]

_NEUTRAL = 0.93  # blue over red; soils are redder
_SNOW_BRIGHTNESS = 0.78  # of a target's white, as encoded: over half its light
_WHITE_OVER_SOIL = 1.9  # as encoded
_SMALLEST_SNOW, _SMALLEST_WATER = 0.02, 0.03  # radii in metres; a white stone is smaller
_MARGIN_CELLS = 2.5  # the matching window drags heights this far from a leaf or a shore


class Ground(Protocol):
    """What one photo shows of each cell."""

    @property
    def colour(self) -> Bytes: ...
    @property
    def plants(self) -> Bytes | None: ...
    @property
    def seen(self) -> Bools: ...
    @property
    def matched(self) -> Bools: ...
    @property
    def height(self) -> Floats: ...
    @property
    def sigma(self) -> Floats: ...


@dataclass(frozen=True)
class Cover:
    """`margin` is every covered cell, and the soil beside it whose height it spoils."""

    cells: dict[Kind, Bools]
    margin: Bools


def colourless(colour: Bytes, white: Floats | None) -> Bools:
    """White, grey or bluish. `white` is the RGB of the targets' discs, which undoes a colour cast."""
    cast = 1.0 if white is None else white[2] / white[0]
    return colour[..., 2] > np.float32(_NEUTRAL * cast) * colour[..., 0]


def snowy(colour: Bytes, white: Floats) -> Bools:
    return colourless(colour, white) & (colour[..., 1] > _SNOW_BRIGHTNESS * white[1])


def find_cover(
    layer: Ground,
    clear: Bools,
    before: Floats | None,
    settings: Settings,
    white: Floats | None,
    cell: float,
) -> Cover:
    """`clear` is where the layer's photo had a clear view, and `before` are the reference's heights."""
    cells: dict[Kind, Bools] = {}
    colour, seen, masks = layer.colour, layer.seen, settings.masks
    soft, margin = cv2.blur(colour, (3, 3)), np.zeros_like(seen)
    if "vegetation" in masks:
        if (plants := layer.plants) is None:
            plants = find_plants(colour, seen, white, settings.engine.leaf_excess_green, expected=False)
            rise = layer.height if before is None else layer.height - before
            cells["residue"] = standing(seen & (plants == RESIDUE), rise, layer.sigma)
        else:
            cells["residue"], margin = seen & (plants == RESIDUE), plants > 0
        cells["vegetation"] = seen & (plants == VEGETATION)
    lying = [] if layer.plants is not None else [*cells.values()]
    if "snow" in masks:
        level = _guessed_white(soft, seen) if white is None else white
        cells["snow"] = without_specks(seen & snowy(soft, level), min(_SMALLEST_SNOW / cell, 8))
        lying.append(cells["snow"])
    if "water" in masks:
        water = find_water(colour, soft, seen, seen & ~layer.matched & clear, min(_SMALLEST_WATER / cell, 8))
        cells["water"] = water & ~np.any([margin, *cells.values()], axis=0)
        lying.append(cells["water"])
    return Cover(cells, margin | grown(np.any([np.zeros_like(seen), *lying], axis=0), _MARGIN_CELLS))


def _guessed_white(colour: Bytes, seen: Bools) -> Floats:
    """With no target to compare with, snow is what is far brighter than most of the ground."""
    return np.full(3, _WHITE_OVER_SOIL * np.median(colour[..., 1][seen]) if seen.any() else 255.0)
