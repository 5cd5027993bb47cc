"""The DEM of difference, and the error of any mean of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import dist
from pathlib import Path

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.change._shared import height_modes, reduced, shared_variance
from rillwatch_surface.change._tillage import looks_tilled
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._plot import coarse_factor
from rillwatch_surface.geometry._rasters import block_mean, block_sum, bridged, enlarged
from rillwatch_surface.model import read_result

Z_95 = 1.96
_SAME_PLACE, _LEAST_STAYED = 0.03, 3  # so many targets or cameras within this show that it is one rig
_GAP_CELLS, _UNLIKE = 10, 0.1  # of the deviation of the change among blocks of a gap's size


@dataclass(frozen=True)
class Difference:
    """Later minus earlier, NaN where either did not see the soil. `region` is where it could have been seen.

    `local_sigma` is the part of `sigma` that is each cell's own. On the coarse grid, `modes` times
    independent unit deviates give the cameras' part, and `error_cells` cells share one local error.
    """

    grid: Grid
    crs: str | None
    region: Bools
    change: Floats
    sigma: Floats
    local_sigma: Floats
    modes: Floats
    error_cells: Floats

    @cached_property
    def _local_variance(self) -> Floats:
        return self.local_sigma**2 * enlarged(self.error_cells, coarse_factor(self.grid), self.grid.shape)

    @cached_property
    def bridged(self) -> Floats:
        """`change`, with each gap taking the change around it as far as that reaches."""
        return bridged(self.change, self.region)

    def mean(self, cells: Bools) -> float:
        """The mean change over these cells, with each narrow gap taking the change around it.

        Gaps lie where the ground is steep, as on a rill's banks, so leaving them out would hide erosion.
        """
        known = self.bridged[cells & np.isfinite(self.bridged)]
        return float(known.mean(dtype=float)) if len(known) else float("nan")

    def mean_with_sigma(self, cells: Bools) -> tuple[float, float]:
        """`mean` and its standard deviation, which allows for hidden ground unlike that around it."""
        measured = cells & np.isfinite(self.change)
        if not (count := np.count_nonzero(measured)):
            return float("nan"), float("nan")
        blocks = block_mean(np.where(measured, self.change, np.float32(np.nan)), _GAP_CELLS)
        hidden = _UNLIKE * (1 - count / np.count_nonzero(cells)) * float(np.nanstd(blocks))
        return self.mean(cells), float(np.hypot(self.mean_sigma(cells), hidden))

    def mean_sigma(self, cells: Bools) -> float:
        """The standard deviation of the mean change over those of these cells that were measured."""
        cells = cells & np.isfinite(self.change)
        if not (count := np.count_nonzero(cells)):
            return float("nan")
        cameras = block_sum(cells, coarse_factor(self.grid)).ravel() @ self.modes.reshape(
            self.error_cells.size, -1
        )
        typical = self.local_sigma[cells].mean(dtype=float)
        noise = min(self._local_variance[cells].sum(dtype=float) / count**2, typical**2)
        return float(np.sqrt(cameras @ cameras / count**2 + noise))


def subtract(earlier: HeightModel, later: HeightModel) -> Difference:
    """The two must share a grid. The error of a frame or a link that they share cancels."""
    parts = [earlier.own_modes, later.own_modes]
    if earlier.frame != later.frame:
        parts += [earlier.frame_modes, later.frame_modes]
    links = {**earlier.link_modes, **later.link_modes}
    parts += [links[name] for name in sorted(earlier.link_modes.keys() ^ later.link_modes.keys())]
    modes, ground = np.concatenate(parts, axis=-1), reduced(earlier.height)
    change = np.subtract(later.height, earlier.height).astype(np.float32, copy=False)
    local = earlier.sigma**2 + later.sigma**2
    local[np.isnan(change)] = np.nan
    pixel_cells = np.maximum(earlier.pixel_area, later.pixel_area) / later.grid.cell**2
    return Difference(
        grid=later.grid,
        crs=later.crs,
        region=earlier.region & later.region,
        change=change,
        sigma=np.sqrt(local + shared_variance(modes, ground, later.grid)),
        local_sigma=np.sqrt(local),
        modes=height_modes(modes, ground, later.grid),
        error_cells=max(earlier.pixels_per_error, later.pixels_per_error) * np.maximum(pixel_cells, 0.5),
    )


def _stayed(before: Iterable[tuple[float, ...]], after: Iterable[tuple[float, ...]]) -> int:
    places = list(after)
    return sum(any(dist(one, other) < _SAME_PLACE for other in places) for one in before)


def _have_one_rig(earlier: Path, later: Path) -> bool:
    """Whether targets or cameras stayed. Results that name neither get the benefit of the doubt."""
    try:
        results = read_result(earlier), read_result(later)
    except InputError:
        return True
    targets = [[one.position for one in result.targets.values()] for result in results]
    cameras = [[one.centre for one in result.cameras.values()] for result in results]
    return (
        not all(cameras)
        or _stayed(*targets) >= _LEAST_STAYED
        or _stayed(*cameras) >= min(_LEAST_STAYED, *map(len, cameras))
    )


def mismatch(before: HeightModel, after: HeightModel, folders: tuple[Path, Path] | None) -> str | None:
    """Why two epochs cannot be subtracted, if so. Without their `folders`, they count as of one plot."""
    if before.crs and after.crs and before.crs != after.crs:
        return f"are in different coordinate systems, {before.crs} and {after.crs}"
    if before.grid != after.grid:
        return "are on different grids. If they are of one plot, give `region` and `cell` in site.toml"
    if (
        folders
        and before.frame != after.frame
        and not _have_one_rig(*folders)
        and looks_tilled(before.height, after.height, after.sigma)
    ):
        return "are not of one plot: they share neither targets, nor cameras, nor the shape of the soil"
    return None


def difference(earlier: Path, later: Path, *, same_plot: bool = False) -> Difference:
    """The change between the result folders of two measured epochs of one plot.

    Two that share neither targets, cameras nor clods are refused, unless `same_plot` vouches for them.
    """
    folders = Path(earlier), Path(later)
    before, after = map(HeightModel.load, folders)
    if why := mismatch(before, after, None if same_plot else folders):
        raise InputError(later, "it and ", folders[0], f" {why}")
    return subtract(before, after)
