"""An epoch's rasters as pictures, each with its place on the ground and its legend."""

import io
import json
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from math import ceil, floor
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

import numpy as np
from fastapi import Query
from numpy.typing import NDArray
from PIL import Image

from rillwatch_server._database import Epoch
from rillwatch_server._store.files import Store, made_once
from rillwatch_server._web.wording import figure, round_step
from rillwatch_surface import (
    Raster,
    colour_change,
    colour_limit,
    colour_magnitude,
    hillshade,
    significance,
    t_scores,
)

Detail = Literal["small", "page", "full"]
Reach = Annotated[float, Query(ge=0.01, le=1e5)]
Values = NDArray[np.floating[Any]]
Colours = NDArray[np.uint8]

REACHES_MM = (1, 2, 5, 10, 20, 50, 100, 200, 500)  # the scales of change that pages offer, and that are kept
_SIDES_PX = {"small": 128, "survey": 300, "page": 900, "full": 4096}
_FOLDER = "views-2"  # a new look needs a new name
_LEAST_SPREAD = 0.25  # of a scale of σ, so that a trifling difference does not span it
_Z_95, _T_REACH, _CLASS_STRENGTH = 1.96, 6.0, 0.8


@dataclass(frozen=True)
class _Layer:
    title: str
    file: str
    scale: Literal["colour", "shade", "height", "change", "classes", "t", "spread"]
    meaning: str
    band: int = 0


LAYERS = {
    "change": _Layer("Change", "dod.tif", "change", "Height now, less the reference's."),
    "significance": _Layer("Significance", "m3c2.tif", "classes", "By M3C2 and its precisions, at 95 %."),
    "ortho": _Layer("Orthophoto", "ortho.tif", "colour", "The ground from straight above."),
    "hillshade": _Layer("Hillshade", "dem.tif", "shade", "The surface, lit from the north-west."),
    "height": _Layer("Height", "dem.tif", "height", "In the frame of the survey."),
    "precision": _Layer("Precision", "precision.tif", "spread", "σz from the adjustment.", band=2),
    "m3c2": _Layer("M3C2", "m3c2.tif", "change", "Change along the surface's normal, averaged in cylinders."),
    "cells": _Layer("Significant cells", "dod.tif", "classes", "Each cell of Change alone, at 95 %."),
    "t": _Layer("t-score", "dod.tif", "t", "Change divided by its standard deviation."),
    "lod": _Layer(
        "Level of detection", "dod.tif", "spread", "The least change that a cell shows at 95 %.", band=1
    ),
}


@dataclass(frozen=True)
class Bounds:
    west: float
    north: float
    width: float
    height: float


@dataclass(frozen=True)
class Legend:
    """The colours lie evenly from the first label to the last. `stepped` gives each label one colour."""

    colours: Sequence[str]
    labels: Sequence[str]
    stepped: bool = False


@dataclass(frozen=True)
class Sheet:
    name: str
    title: str
    meaning: str
    url: str
    bounds: Bounds
    legend: Legend | None


def layer_names(epoch: Epoch) -> list[str]:
    return [name for name, layer in LAYERS.items() if layer.file in epoch.result_files]


def small_map_url(epoch_url: str, epoch: Epoch) -> str:
    name = "change" if "change" in layer_names(epoch) else "hillshade"
    return f"{epoch_url}/layers/{name}.webp?v={_version(epoch)}&detail=small"


def _version(epoch: Epoch) -> str:
    """It changes whenever the pictures do, so a browser may keep those that are asked for with it."""
    return f"{_FOLDER}-{(epoch.result_key or '')[-8:]}"


class EpochMaps:
    def __init__(self, store: Store, epoch: Epoch, scratch: Path) -> None:
        self._store, self._key, self._scratch = store, epoch.result_key or "", scratch
        self.names, self.version = layer_names(epoch), _version(epoch)

    def sheets(self, epoch_url: str, reach_mm: float | None = None) -> list[Sheet]:
        """`reach_mm` sets the ends of the scales of change, which otherwise fit this epoch."""
        sheets = []
        for name in self.names:
            layer = LAYERS[name]
            asked = {"reach_mm": f"{reach_mm:g}"} if reach_mm and layer.scale == "change" else {}
            url = f"{epoch_url}/layers/{name}.webp?{urlencode({'v': self.version, **asked})}"
            legend = _legend(layer, *self._ends(name, reach_mm))
            sheets.append(
                Sheet(name, layer.title, layer.meaning, url, Bounds(*self._survey[name][:4]), legend)
            )
        return sheets

    def picture(self, name: str, detail: Detail, reach_mm: float | None = None) -> bytes:
        layer = LAYERS[name]
        reach_mm = reach_mm if layer.scale == "change" else None

        def make() -> bytes:
            bands, bounds = self._read(layer.file, _SIDES_PX[detail])
            colours = _painted(layer, bands, bounds.width / bands.shape[2], *self._ends(name, reach_mm))
            return _encoded(layer, colours)

        if reach_mm and reach_mm not in REACHES_MM:
            return make()
        return made_once(self._store, f"{self._key}/{_FOLDER}/{name}-{detail}-{reach_mm or 0:g}.webp", make)

    def fitting_reach_mm(self) -> int:
        needed = self._ends("change", None)[1] * 1000 if "change" in self.names else 20
        return next((reach for reach in REACHES_MM if reach >= needed), REACHES_MM[-1])

    def _ends(self, name: str, reach_mm: float | None) -> tuple[float, float]:
        if reach_mm and LAYERS[name].scale == "change":
            return -reach_mm / 1000, reach_mm / 1000
        return self._survey[name][4], self._survey[name][5]

    @cached_property
    def _survey(self) -> dict[str, list[float]]:
        """Each layer's bounds and the ends of its scale."""

        def make() -> bytes:
            files = {
                file: self._read(file, _SIDES_PX["survey"])
                for file in {LAYERS[one].file for one in self.names}
            }
            found = {name: (LAYERS[name], *files[LAYERS[name].file]) for name in self.names}
            return json.dumps(
                {
                    name: [*astuple(bounds), *_fitting(layer, bands)]
                    for name, (layer, bands, bounds) in found.items()
                }
            ).encode()

        return json.loads(made_once(self._store, f"{self._key}/{_FOLDER}/layers.json", make))

    def _read(self, file: str, side_px: int) -> tuple[Values, Bounds]:
        """Thinned while it is read, so that memory does not grow with the raster."""
        import rasterio  # slow to load, and few requests need it

        with rasterio.open(self._store.local(f"{self._key}/{file}", self._scratch), driver="GTiff") as source:
            shrink = max(max(source.shape) / side_px, 1)
            shape = source.count, ceil(source.height / shrink), ceil(source.width / shrink)
            bands = source.read(out_shape=shape, out_dtype=np.float32, masked=True).filled(np.nan)
            west, south, east, north = source.bounds
        return bands, Bounds(west, north, east - west, north - south)


def change_sheet(name: str, change: Raster, url: str) -> Sheet:
    """For a change that is no epoch's own. Its bands are the change and its level of detection."""
    layer, grid = LAYERS["cells" if name == "significance" else name], change.grid
    bounds = Bounds(grid.west, grid.north, grid.width * grid.cell, grid.height * grid.cell)
    return Sheet(name, layer.title, "", url, bounds, _legend(layer, *_fitting(layer, change.bands)))


def change_picture(name: str, change: Raster) -> bytes:
    layer, step = LAYERS[name], ceil(max(change.grid.shape) / _SIDES_PX["page"])
    ends = _fitting(layer, change.bands)
    return _encoded(layer, _painted(layer, change.bands[:, ::step, ::step], change.grid.cell * step, *ends))


def _encoded(layer: _Layer, colours: Colours) -> bytes:
    Image.fromarray(colours).save(
        file := io.BytesIO(), "WEBP", lossless=layer.scale == "classes", quality=85, method=2
    )
    return file.getvalue()


def _fitting(layer: _Layer, bands: Values) -> tuple[float, float]:
    values = bands[layer.band]
    if layer.scale == "height" and np.isfinite(values).any():
        low, high = np.nanpercentile(values, [1, 99]).tolist()
        return low, max(high, low + 0.001)
    if layer.scale == "spread" and np.isfinite(values).any():  # from zero, an even σ would be one colour
        low, high = np.nanpercentile(values, [1, 99]).tolist()
        step = round_step(max(high - low, high * _LEAST_SPREAD, 1e-6) / 5)
        return floor(low / step) * step, (floor(high / step) + 1) * step
    limit = _T_REACH if layer.scale == "t" else colour_limit(values)
    return (-limit if layer.scale in ("change", "t") else 0), limit


def _painted(layer: _Layer, bands: Values, cell: float, low: float, high: float) -> Colours:
    values = bands[layer.band]
    with np.errstate(divide="ignore", invalid="ignore"):
        match layer.scale:
            case "colour" | "shade":
                shown = (
                    bands[:3] if layer.scale == "colour" else np.stack([hillshade(values, cell) * 255] * 3)
                )
                return np.dstack([*np.nan_to_num(shown), np.isfinite(shown[0]) * 255]).astype(np.uint8)
            case "classes":
                return colour_change(significance(values, bands[1] / _Z_95) * _CLASS_STRENGTH, 1)
            case "t":
                values = t_scores(values, bands[1] / _Z_95)
    return _scale(low, high)(values)


def _scale(low: float, high: float) -> Callable[[Values], Colours]:
    if low == -high:
        return lambda values: colour_change(values, high)
    return lambda values: colour_magnitude(values - low, high - low)


def _legend(layer: _Layer, low: float, high: float) -> Legend | None:
    def named(colours: Colours) -> list[str]:
        return [f"#{bytes(colour[:3]).hex()}" for colour in colours]

    match layer.scale:
        case "colour" | "shade":
            return None
        case "classes":
            colours = colour_change(np.array([-1, 0, 1]) * _CLASS_STRENGTH, 1)
            return Legend(named(colours), ["Loss", "Not detectable", "Gain"], stepped=True)
        case "change":
            labels = [f"−{high * 1000:g} mm (loss)", "0", f"+{high * 1000:g} mm (gain)"]
        case "t":
            labels = [f"−{high:g} (loss)", "0", f"+{high:g} (gain)"]
        case "height":
            labels = [
                figure(value, "m", 2 if high - low > 0.1 else 3) for value in (low, (low + high) / 2, high)
            ]
        case "spread":
            labels = [f"{low * 1000:g}", f"{(low + high) * 500:g}", f"{high * 1000:g} mm"]
    return Legend(named(_scale(low, high)(np.linspace(low, high, 11, dtype=np.float32))), labels)
