"""Maps with axes and a scale. They use no global plotting state, so threads may draw side by side."""

from collections.abc import Sequence
from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from rillwatch_surface.exports._colours import CHANGE_SCALE, MAGNITUDE_SCALE, colour_limit
from rillwatch_surface.geometry import Grid, Polygon
from rillwatch_surface.geometry._arrays import Bytes, Floats
from rillwatch_surface.geometry._rasters import block_mean, block_sum

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAP_PIXELS = 800
_UNSEEN = "#b8b8b8"  # apart from the white of no change
_WIDTH_INCHES = 7.2


def shrunk(values: Floats, grid: Grid, most: int = _MAP_PIXELS) -> tuple[Floats, Grid]:
    """Block means, at most `most` to a side. A block that is mostly unseen is unseen."""
    factor = ceil(max(grid.shape) / most)
    if factor <= 1:
        return values, grid
    is_seen = 2 * block_sum(np.isfinite(values), factor) >= factor**2
    return np.where(is_seen, block_mean(values, factor), np.nan), grid.coarser(factor)


def draw_map(
    values: Floats | Bytes,
    grid: Grid,
    title: str,
    *,
    label: str | None = None,
    signed: bool = True,
    limit: float | None = None,
    lines: Sequence[Polygon] = (),
    unit: str = "m",
) -> "Figure":
    """Values with a scale that `label` names, or without one a picture of RGBA bytes."""
    from matplotlib.figure import Figure

    shape = min(max(grid.height / grid.width, 0.35), 1.2)
    figure = Figure((_WIDTH_INCHES, 0.8 * _WIDTH_INCHES * shape + 0.9), dpi=110, layout="constrained")
    axes = figure.add_subplot(facecolor=_UNSEEN, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    if label:
        values, grid = shrunk(np.asarray(values, np.float32), grid)
    extent = grid.west, grid.west + grid.width * grid.cell, grid.north - grid.height * grid.cell, grid.north
    image = axes.imshow(values, extent=extent, cmap=CHANGE_SCALE if signed else MAGNITUDE_SCALE)
    if label:
        limit = limit or colour_limit(np.asarray(values, np.float32))
        image.set_clim(-limit if signed else 0, limit)
        figure.colorbar(image, label=label, shrink=0.8, extend="both" if signed else "max")
    for line in lines:
        axes.plot(*np.transpose(line), color="black", linewidth=0.8, scalex=False, scaley=False)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=5)
    axes.tick_params(labelsize=8)
    return figure
