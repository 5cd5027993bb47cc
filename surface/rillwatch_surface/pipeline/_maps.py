"""Writing an epoch's rasters."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from rillwatch_surface._dense.shape import save_anchorage
from rillwatch_surface.change._difference import Z_95
from rillwatch_surface.change._model import DEM_FILE
from rillwatch_surface.formats._surfaces.result_raster import write_colours, write_lengths
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.pipeline._change import Change
from rillwatch_surface.pipeline._control_report import save_targets
from rillwatch_surface.pipeline._ground import Measured
from rillwatch_surface.pipeline._handover import ORTHO_FILE
from rillwatch_surface.pipeline._uncertainty import Heights

TONNES_PER_HECTARE = 10_000  # for a metre of soil of density 1
PRECISION_FILE, DOD_FILE, M3C2_FILE, TARGETS_FILE = "precision.tif", "dod.tif", "m3c2.tif", "targets.csv"


def write_maps(out: Path, ground: Measured, heights: Heights, change: Change | None, hand_held: bool) -> None:
    model, surface, plot, cell = heights.model, ground.surface, ground.plot, ground.plot.grid.cell

    def lengths(name: str, grid: Grid, bands: dict[str, Floats], cell: float = cell) -> Callable[[], None]:
        return partial(write_lengths, out / name, grid, model.crs, bands, cell)

    axes = {f"sigma {axis}": heights.precision[..., n] for n, axis in enumerate("xyz")}
    jobs: list[Callable[[], None]] = [
        lengths(DEM_FILE, plot.grid, {"height": model.height, "sigma": heights.sigma}),
        lengths(PRECISION_FILE, plot.grid.coarser(plot.factor), axes, cell / 16),
        partial(
            write_colours, out / ORTHO_FILE, plot.grid, model.crs, surface.colour, surface.seen & plot.region
        ),
        partial(model.save_errors, out),
    ]
    if change:
        dod, cylinders = change.dod, change.cylinders
        jobs += [
            lengths(DOD_FILE, dod.grid, {"change": dod.change, "level of detection": Z_95 * dod.sigma}),
            lengths(
                M3C2_FILE, cylinders.grid, {"change": cylinders.distance, "level of detection": cylinders.lod}
            ),
        ]
    if ground.anchorage:
        jobs.insert(0, partial(save_anchorage, out, ground.anchorage))  # the longest goes first
    if hand_held:
        jobs.append(partial(save_targets, out / TARGETS_FILE, ground.orientation, plot.origin))
    in_threads(lambda job: job(), jobs)
