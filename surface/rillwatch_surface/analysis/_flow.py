"""Where water would run on a DEM: D8 directions, contributing area and flow paths, through pyflwdir."""

from dataclasses import dataclass
from math import hypot

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.geometry import Polygon, Raster
from rillwatch_surface.geometry._arrays import Bytes, Floats

MOST_ROUTED_CELLS = 2**24  # single precision holds their ranks exactly
_D8 = {(0, 1): 1, (1, 1): 2, (1, 0): 4, (1, -1): 8, (0, -1): 16, (-1, -1): 32, (-1, 0): 64, (-1, 1): 128}
_USUAL_SHARE = 0.005  # of the whole area: it leaves a few dozen paths


@dataclass(frozen=True)
class FlowPath:
    """From a source or a confluence down to the next. `area_m2` drains through its last cell but one."""

    line: Polygon
    area_m2: float


@dataclass(frozen=True, kw_only=True)
class Flow:
    """`direction` is 1 for east, 2 for south-east and so on to 128 for north-east, and 0 at an outlet.

    `area_m2` drains through each cell, its own included. `paths` begin where that reaches `least_area_m2`.
    """

    direction: Raster
    area_m2: Raster
    paths: tuple[FlowPath, ...]
    least_area_m2: float


def _steepest(surface: Floats, on_flats: Bytes) -> Bytes:
    """Flooding leads to the lowest neighbour, which turns the flow down an even slope by 45°."""
    height, width = surface.shape
    around = np.pad(surface, 1, constant_values=np.nan)
    codes, best = on_flats.copy(), np.zeros(surface.shape)
    for (down, across), code in _D8.items():
        neighbour = around[1 + down : 1 + down + height, 1 + across : 1 + across + width]
        fall = (surface - neighbour) / hypot(down, across)
        codes[fall > best], best = code, np.fmax(best, fall)
    return codes


def route_flow(dem: Raster, *, least_area_m2: float | None = None) -> Flow:
    """Steepest descent among eight neighbours, once hollows are filled to their brim (Wang and Liu 2006).

    Water leaves at any edge, that of a hole included. By default a path drains 0.5 % of the area or more.
    """
    import pyflwdir

    grid, heights = dem.grid, dem.bands[0]
    known = np.isfinite(heights)
    if not 1 < known.sum() <= heights.size <= MOST_ROUTED_CELLS:
        raise InputError("", f"flow is routed over 2 to {MOST_ROUTED_CELLS:,} cells")
    if least_area_m2 is None:
        least_area_m2 = _USUAL_SHARE * float(known.sum()) * grid.cell**2
    if not 0 < least_area_m2 < np.inf:
        raise InputError(Parameter("least_area"), "must be above zero")
    # pyflwdir floods in single precision, which at 1000 m cannot tell heights 0.05 mm apart.
    levels, order = np.unique(heights[known], return_inverse=True)
    ranks = np.full(grid.shape, np.nan, np.float32)
    ranks[known] = order
    brim, flooded = pyflwdir.dem.fill_depressions(ranks, nodata=np.nan)
    surface = np.full(grid.shape, np.nan)
    surface[known] = levels[brim[known].astype(int)]
    codes = _steepest(surface, flooded)
    network = pyflwdir.from_array(codes, ftype="d8", check_ftype=False)
    area = np.where(known, network.upstream_area("cell") * grid.cell**2, np.nan)
    x, y = (axis.round(6) for axis in np.meshgrid(*grid.centres()))
    paths = []
    for stream in network.streams(mask=area >= least_area_m2, xs=x, ys=y):
        if (
            len(
                line := tuple(
                    dict.fromkeys((float(a), float(b)) for a, b in stream["geometry"]["coordinates"])
                )
            )
            > 1
        ):
            column, row = np.rint(grid.index(*np.array(line[-2]))).astype(int)
            paths.append(FlowPath(line, float(area[row, column])))
    return Flow(
        direction=Raster(grid, np.where(known, codes, np.nan)[None], dem.crs),
        area_m2=Raster(grid, area[None], dem.crs),
        paths=tuple(sorted(paths, key=lambda path: -path.area_m2)),
        least_area_m2=least_area_m2,
    )
