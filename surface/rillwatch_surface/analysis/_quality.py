"""How well a rig measured: medians of its precision maps (James and others, 2017) and levels of detection."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from rillwatch_surface.analysis._campaign import Campaign
from rillwatch_surface.formats import read_raster
from rillwatch_surface.geometry import Grid, Polygon, Raster
from rillwatch_surface.geometry._arrays import Bools, Floats

_THIRDS = ("near", "middle", "far")


@dataclass(frozen=True, kw_only=True)
class ZonePrecision:
    """Medians over a zone, in metres: the adjustment's precision, and M3C2's level of detection."""

    time: datetime
    zone: str
    sigma_x: float | None
    sigma_y: float | None
    sigma_z: float | None
    lod: float | None
    flags: tuple[str, ...] = ()


def _distances(grid: Grid, foot: Floats) -> Floats:
    x, y = grid.centres()
    return np.hypot(x - foot[0], y[:, None] - foot[1])


def _median(values: Floats, cells: Bools) -> float | None:
    known = values[cells & np.isfinite(values)]
    return float(np.median(known)) if len(known) else None


def precision_series(
    campaign: Campaign, zones: Mapping[str, Polygon] | None = None
) -> tuple[ZonePrecision, ...]:
    """A row for each usable epoch and zone.

    Without `zones`, the region is cut into thirds by distance from the first epoch's cameras.
    """
    if not (measured := campaign.with_maps.analysed):
        return ()
    first = read_raster(campaign.file(measured[0], "precision"))
    centres = [camera.centre for camera in measured[0].cameras.values()]
    foot = np.mean(centres, 0) if centres else np.array([first.grid.west, first.grid.north])
    edges = np.quantile(_distances(first.grid, foot)[np.isfinite(first.bands[2])], [1 / 3, 2 / 3])

    def cells(raster: Raster) -> dict[str, Bools]:
        if zones:
            return {name: raster.grid.inside(polygon) for name, polygon in zones.items()}
        thirds = np.digitize(_distances(raster.grid, foot), edges)
        return {name: thirds == n for n, name in enumerate(_THIRDS)}

    rows = []
    for epoch in measured:
        precision, lods = read_raster(campaign.file(epoch, "precision")), {}
        if epoch.m3c2:
            m3c2 = read_raster(campaign.file(epoch, "m3c2"))
            lods = {name: _median(m3c2.bands[1], inside) for name, inside in cells(m3c2).items()}
        for name, inside in cells(precision).items():
            x, y, z = (_median(band, inside) for band in precision.bands)
            time = campaign.local(epoch.time)
            rows.append(
                ZonePrecision(
                    time=time,
                    zone=name,
                    sigma_x=x,
                    sigma_y=y,
                    sigma_z=z,
                    lod=lods.get(name),
                    flags=epoch.flags,
                )
            )
    return tuple(rows)
