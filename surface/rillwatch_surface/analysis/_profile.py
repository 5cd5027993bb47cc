"""Heights and change along a line."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis._campaign import Campaign
from rillwatch_surface.formats import read_raster
from rillwatch_surface.model import EpochResult

_MOST_SAMPLES, _MOST_CORNERS = 2000, 100


@dataclass(frozen=True)
class ProfileSample:
    """One cell along a line, in metres. What was not measured is NaN."""

    distance: float
    x: float
    y: float
    height: float
    sigma: float
    change: float
    lod: float


def measure_profile(
    campaign: Campaign, epoch: EpochResult, line: Sequence[Sequence[float]]
) -> list[ProfileSample]:
    """The epoch's height, and its change since the reference, at each cell of a line given by its corners."""
    try:
        corners = np.array(line, float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if (
        corners.shape[1:] != (2,)
        or not 2 <= len(corners) <= _MOST_CORNERS
        or not (np.abs(corners) < 1e8).all()
    ):
        raise InputError("", f"A line has 2 to {_MOST_CORNERS} corners, each as x and y in metres.")
    along = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    rasters = [read_raster(campaign.file(epoch, layer)) for layer in ("dem", "dod")[: 1 + bool(epoch.dod)]]
    grid = rasters[0].grid
    distance = np.linspace(0, along[-1], min(round(along[-1] / grid.cell) + 1, _MOST_SAMPLES))
    x, y = (np.interp(distance, along, axis) for axis in corners.T)
    columns, rows = np.rint(grid.index(x, y)).astype(int)
    inside = (columns >= 0) & (columns < grid.width) & (rows >= 0) & (rows < grid.height)
    values = np.full((4, len(distance)), np.nan)
    values[: 2 * len(rasters), inside] = np.concatenate(
        [one.bands[:2, rows[inside], columns[inside]] for one in rasters]
    )
    return [ProfileSample(*row) for row in np.vstack([distance, x, y, values]).T.tolist()]
