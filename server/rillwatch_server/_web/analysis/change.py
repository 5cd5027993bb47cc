"""The change between two epochs, and heights along a line."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from fastapi import Depends, Query

import rillwatch_surface as surface
from rillwatch_server._campaigns.results import Results
from rillwatch_server._database import Epoch
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.analysis.questions import ThePolygon, objections, typed_corners
from rillwatch_server._web.dependencies import TheResults

EpochId = Annotated[int | None, Query(ge=0, lt=2**63)]
_MOST_SAMPLES, _MOST_CORNERS = 2000, 100


def flags_of(*epochs: Epoch) -> dict[str, Any]:
    """The fields that say what is amiss with the epochs behind some figures."""
    flags = dict.fromkeys(flag for epoch in epochs for flag in epoch.flags)
    return {"flags": list(flags), "usable": all(epoch.usable for epoch in epochs)}


def flags_as_text(*epochs: Epoch) -> dict[str, str]:
    """The same for a provenance, as the library words it."""
    flags, usable = flags_of(*epochs).values()
    return {"flags": " ".join(flags), "usable": str(usable).lower()} if flags or not usable else {}


@dataclass(frozen=True)
class Pair:
    results: Results
    earlier: Epoch
    later: Epoch
    polygon: surface.Polygon | None
    confidence: float

    @cached_property
    def difference(self) -> surface.Difference:
        folders = [
            self.results.folder(one.result_key, one.result_files) for one in (self.earlier, self.later)
        ]
        try:
            return surface.difference(*folders)
        except surface.InputError as error:
            cause = error.cause.replace(str(folders[0]), "the other").replace(str(folders[1]), "it")
            raise RefusedError(f"one of the two epochs {cause}") from None

    @property
    def provenance(self) -> dict[str, str]:
        times = {"earlier": self.earlier.time.isoformat(), "later": self.later.time.isoformat()}
        facts = surface.provenance(self.results.campaign([])) | times | {"confidence": str(self.confidence)}
        return facts | flags_as_text(self.earlier, self.later)

    def change_and_lod(self, layer: str) -> surface.Raster:
        """The t-score is read from a level of detection at 95 %, and significance from the chosen one."""
        maps = surface.change_maps(self.difference, 0.95 if layer == "t" else self.confidence)
        return replace(maps["change"], bands=np.concatenate([maps["change"].bands, maps["lod"].bands]))

    def budget(self) -> surface.Budget:
        density = self.results.settings.bulk_density
        with objections(self.results.scratch):
            return surface.measure_budget(
                self.difference, polygon=self.polygon, confidence=self.confidence, bulk_density=density
            )

    def rills(self, **least: float) -> surface.RillNetwork:
        density = self.results.settings.bulk_density
        with objections(self.results.scratch):
            return surface.find_rills(self.difference, polygon=self.polygon, bulk_density=density, **least)


def _pair(
    results: TheResults,
    polygon: ThePolygon,
    earlier: EpochId = None,
    later: EpochId = None,
    confidence: Annotated[float, Query(ge=0.5, le=0.9999)] = 0.95,
    include_unusable: bool = False,
) -> Pair:
    """By default the latest usable epoch that has a reference, and that reference, in order of time."""
    second = results.measured(later, Epoch.reference_id.is_not(None), include_unusable=include_unusable)
    if earlier is None and second.reference_id is None:
        what = "is a reference" if second.is_reference else "has no reference"
        raise RefusedError(f"that epoch {what}. Name an earlier one to compare it with")
    first = results.measured(second.reference_id if earlier is None else earlier)
    if first is second:
        raise RefusedError("choose two different epochs")
    if earlier is None and first.time > second.time and not second.time_uncertain:
        first, second = second, first
    return Pair(results, first, second, polygon, confidence)


ThePair = Annotated[Pair, Depends(_pair)]


@dataclass(frozen=True)
class Sample:
    """One cell along a line, in metres. What was not measured is NaN."""

    distance: float
    x: float
    y: float
    height: float
    sigma: float
    change: float
    lod: float


def profile(results: Results, epoch: Epoch, line: str) -> list[Sample]:
    try:
        corners = np.array(typed_corners(line), float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if (
        corners.shape[1:] != (2,)
        or not 2 <= len(corners) <= _MOST_CORNERS
        or not (np.abs(corners) < 1e8).all()
    ):
        raise RefusedError(f"a line has 2 to {_MOST_CORNERS} corners, each as x and y in metres")
    along = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    names = [name for name in ("dem.tif", "dod.tif") if name in results.measured(epoch.id).result_files]
    dem, *dod = (surface.read_raster(results.folder(epoch.result_key, [name]) / name) for name in names)
    distance = np.linspace(0, along[-1], min(round(along[-1] / dem.grid.cell) + 1, _MOST_SAMPLES))
    x, y = (np.interp(distance, along, axis) for axis in corners.T)
    columns, rows = np.rint(dem.grid.index(x, y)).astype(int)
    inside = (columns >= 0) & (columns < dem.grid.width) & (rows >= 0) & (rows < dem.grid.height)
    values = np.full((4, len(distance)), np.nan)
    values[: 2 * len(names), inside] = np.concatenate(
        [one.bands[:2, rows[inside], columns[inside]] for one in (dem, *dod)]
    )
    return [Sample(*row) for row in np.vstack([distance, x, y, values]).T.tolist()]
