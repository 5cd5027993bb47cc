"""An epoch's rasters and the figures that sum them up."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from rillwatch_surface._arrays import Floats
from rillwatch_surface._change.difference import Z_95, subtract
from rillwatch_surface._change.m3c2 import m3c2
from rillwatch_surface._change.model import DEM_FILE, HeightModel
from rillwatch_surface._change.shared import reduced, shared_variance
from rillwatch_surface._change.tillage import looks_tilled
from rillwatch_surface._dense.surface import Surface
from rillwatch_surface._formats.result_raster import write_colours, write_lengths
from rillwatch_surface._orientation.orient import Orientation
from rillwatch_surface._orientation.precision import precision_at
from rillwatch_surface._pipeline.legacy import Earlier, History
from rillwatch_surface._plot import Plot
from rillwatch_surface._rasters import block_mean, filled
from rillwatch_surface._site import Settings
from rillwatch_surface._survey.stable import StableFit

ORTHO_FILE = "ortho.tif"
_TONNES_PER_HECTARE = 10_000  # for a metre of soil of density 1


def _median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known[:: 1 + len(known) // 200_000])) if len(known) else None


def model_surface(
    surface: Surface,
    orientation: Orientation,
    plot: Plot,
    reference: Earlier | None,
    crs: str | None,
    stable: StableFit | None,
) -> tuple[HeightModel, Floats]:
    """The heights with their errors, and the precision map: σx, σy and σz of a point on the coarse grid."""
    points = plot.coarse_points.copy()
    points[..., 2] += filled(block_mean(surface.height, plot.factor))
    precision = precision_at(orientation.solution, points, orientation.tie_sigma_px)
    flat = precision.modes.reshape(*points.shape[:2], -1).transpose(2, 0, 1)
    modes = np.stack([filled(mode.astype(np.float32)) for mode in flat], -1).reshape(precision.modes.shape)
    if stable:
        modes = np.concatenate([modes, stable.modes(points + plot.origin)], axis=-1, dtype=np.float32)
    model = HeightModel(
        grid=plot.grid,
        crs=crs,
        region=plot.region,
        height=surface.height + plot.plane_heights(),
        sigma=np.where(np.isfinite(surface.height), surface.sigma, np.float32(np.nan)),
        frame=reference.model.frame if reference else hashlib.sha256(modes.tobytes()).hexdigest()[:16],
        frame_modes=reference.model.frame_modes if reference else modes,
        own_modes=modes if reference else modes[..., :0],
        pixel_area=surface.pixel_area,
    )
    variance = (model.frame_modes**2).sum(-1) + (model.own_modes**2).sum(-1)
    sigma = np.sqrt(variance + np.diagonal(precision.noise, axis1=-2, axis2=-1))
    return model, np.where(plot.coarse_share(plot.region)[..., None] > 0, sigma, np.nan)


def write_surface(
    out: Path, model: HeightModel, precision: Floats, surface: Surface, plot: Plot
) -> dict[str, Any]:
    grid, crs = model.grid, model.crs
    modes = np.concatenate([model.frame_modes, model.own_modes], axis=-1)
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


def write_change(out: Path, model: HeightModel, history: History, settings: Settings) -> dict[str, Any]:
    """Nothing for a reference epoch."""
    if history.reference is None:
        return {}
    grid, before = model.grid, history.reference.model
    change = subtract(before, model)
    cylinders = m3c2(change, before.height, settings.m3c2_radius)
    for name, on, value, lod in (
        ("dod.tif", grid, change.change, Z_95 * change.sigma),
        ("m3c2.tif", cylinders.grid, cylinders.distance, cylinders.lod),
    ):
        write_lengths(out / name, on, model.crs, {"change": value, "level of detection": lod}, grid.cell)
    latest = (
        history.previous.model
        if history.previous and history.previous.legacy.frame == before.frame
        else before
    )
    figures = {
        "dod": "dod.tif",
        "m3c2": "m3c2.tif",
        "reference_time": history.reference.legacy.time,
        "median_lod": _median(cylinders.lod),
        "apparent_tillage": looks_tilled(latest.height, model.height, model.sigma),
    }
    if (measured := np.isfinite(change.change)).any():
        mean, half_width = change.mean(change.region), Z_95 * change.mean_sigma(measured)
        figures |= {"mean_change": mean, "mean_change_95": half_width}
        if settings.bulk_density:
            mass = _TONNES_PER_HECTARE * settings.bulk_density
            figures |= {"soil_loss": -mass * mean, "soil_loss_95": mass * half_width}
    return figures
