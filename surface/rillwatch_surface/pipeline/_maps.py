"""An epoch's rasters and the figures that sum them up."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from rillwatch_surface._dense.surface import Surface
from rillwatch_surface.change._difference import Z_95, subtract
from rillwatch_surface.change._m3c2 import m3c2
from rillwatch_surface.change._model import DEM_FILE, HeightModel
from rillwatch_surface.change._shared import reduced, shared_variance
from rillwatch_surface.change._tillage import looks_tilled
from rillwatch_surface.formats._surfaces.result_raster import write_colours, write_lengths
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._plot import Plot, coarse_factor
from rillwatch_surface.geometry._rasters import block_mean
from rillwatch_surface.model import Settings
from rillwatch_surface.pipeline._handover import ORTHO_FILE, History

TONNES_PER_HECTARE = 10_000  # for a metre of soil of density 1


def _median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known[:: 1 + len(known) // 200_000])) if len(known) else None


def write_surface(
    out: Path, model: HeightModel, precision: Floats, surface: Surface, plot: Plot
) -> dict[str, Any]:
    grid, crs = model.grid, model.crs
    # A reference's own modes say how it is bent between its targets, which its frame's hold already.
    modes = model.frame_modes if surface.shapes else np.concatenate([model.frame_modes, model.own_modes], -1)
    sigma = np.sqrt(model.sigma**2 + shared_variance(modes, reduced(model.height), grid))
    write_lengths(out / DEM_FILE, grid, crs, {"height": model.height, "sigma": sigma}, grid.cell)
    axes = {f"sigma {axis}": precision[..., n] for n, axis in enumerate("xyz")}
    write_lengths(out / "precision.tif", grid.coarser(plot.factor), crs, axes, grid.cell / 16)
    write_colours(out / ORTHO_FILE, grid, crs, surface.colour, surface.seen & plot.region)
    model.save_errors(out)
    cells = np.count_nonzero(plot.region)
    return {
        "dem": DEM_FILE,
        "precision": "precision.tif",
        "ortho": ORTHO_FILE,
        "coverage": np.count_nonzero(np.isfinite(model.height)) / cells,
        "cover": {name: np.count_nonzero(covered) / cells for name, covered in surface.cover.items()},
        "median_sigma": _median(sigma),
        "median_precision": _median(precision[..., 2]),
    }


@dataclass(frozen=True)
class Change:
    """Since the reference. `mean` is None if no ground was seen in both.

    `risen` is the share of the plot that is higher, and `risen_lately` the same since the last epoch.
    `significant` is the share beyond the level of detection.
    """

    mean: float | None
    half_width: float
    median_lod: float | None
    significant: float
    risen: float
    risen_lately: float
    kept_shape: bool
    tilled: bool

    def fields(self, reference_time: datetime, bulk_density: float | None) -> dict[str, Any]:
        """Of `EpochResult`."""
        fields = {"dod": "dod.tif", "m3c2": "m3c2.tif", "reference_time": reference_time}
        figures: dict[str, Any] = {"median_lod": self.median_lod, "apparent_tillage": self.tilled}
        if self.mean is not None:
            figures |= {"mean_change": self.mean, "mean_change_95": self.half_width}
            if bulk_density:
                mass = TONNES_PER_HECTARE * bulk_density
                figures |= {"soil_loss": -mass * self.mean, "soil_loss_95": mass * self.half_width}
        return fields | figures


def write_change(
    out: Path, model: HeightModel, history: History, settings: Settings, clear: bool
) -> Change | None:
    """None for a reference epoch. Only a `clear` day shows the clods well enough to notice a tillage."""
    if history.reference is None:
        return None
    grid, before = model.grid, history.reference.model
    change = subtract(before, model)
    cylinders = m3c2(change, before.height, settings)
    for name, on, value, lod in (
        ("dod.tif", grid, change.change, Z_95 * change.sigma),
        ("m3c2.tif", cylinders.grid, cylinders.distance, cylinders.lod),
    ):
        write_lengths(out / name, on, model.crs, {"change": value, "level of detection": lod}, grid.cell)
    latest = history.follows or history.reference
    plain = history.reference if set(latest.handover.flags) & {"cover", "wet", "glare"} else latest
    mean, sigma = change.mean_with_sigma(change.region)
    compared = np.isfinite(cylinders.distance)
    return Change(
        mean=mean if np.isfinite(mean) else None,
        half_width=Z_95 * sigma,
        median_lod=_median(cylinders.lod),
        significant=_share(abs(cylinders.distance) > cylinders.lod, compared),
        risen=_risen(before, model),
        risen_lately=_risen(latest.model, model),
        kept_shape=not looks_tilled(before.height, model.height, model.sigma),
        tilled=clear and looks_tilled(plain.model.height, model.height, model.sigma),
    )


def _risen(before: HeightModel, after: HeightModel) -> float:
    patches = block_mean((after.height - before.height).astype(np.float32), 4 * coarse_factor(after.grid))
    return _share(patches > 0, np.isfinite(patches))


def _share(part: Bools, whole: Bools) -> float:
    return float(part.sum()) / max(1, int(whole.sum()))
