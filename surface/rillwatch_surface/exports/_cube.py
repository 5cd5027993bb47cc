"""All epochs as one CF NetCDF file, written an epoch at a time."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis import Campaign
from rillwatch_surface.analysis._campaign import provenance, software
from rillwatch_surface.analysis._pair import stated_change
from rillwatch_surface.exports._provenance import writing
from rillwatch_surface.formats import read_raster
from rillwatch_surface.geometry import Raster

_SECONDS = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
_CHUNK = 256  # cells to a side, so that one point's history reads little
_MAPS = {
    "height": ("f8", "height of the soil surface"),
    "height_sigma": ("f4", "standard deviation of the height"),
    "change": ("f4", "height change since the reference epoch; loss is negative"),
    "change_lod": ("f4", "95 % level of detection of the change"),
}


def _attributes(target: Any, **values: object) -> None:
    """Text is stored at a fixed length, which every NetCDF reader knows."""
    for name, value in values.items():
        target.attrs[name] = (
            np.bytes_(value.encode()) if isinstance(value, str) and value.isascii() else value
        )


def _lay_out(cube: Any, campaign: Campaign, first: Raster) -> None:
    import pyproj

    epochs, grid = campaign.analysed, first.grid
    cube.dimensions = {"time": len(epochs), "y": grid.height, "x": grid.width}
    history = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {software()}: exported {len(epochs)} measured epochs"
    title = f"Soil surface of {campaign.settings.name}"
    _attributes(
        cube, Conventions="CF-1.8", title=title, source=software(), history=history, **provenance(campaign)
    )

    def add(name: str, dimension: str, values: object, **facts: object) -> None:
        _attributes(cube.create_variable(name, (dimension,), data=np.array(values, float)), **facts)

    for axis, centres in zip("xy", grid.centres(), strict=True):
        add(axis, axis, centres, units="m", axis=axis.upper(), standard_name=f"projection_{axis}_coordinate")
    add(
        "time",
        "time",
        [epoch.time.timestamp() for epoch in epochs],
        axis="T",
        standard_name="time",
        **_SECONDS,
    )
    references = [
        (e.reference_time or e.time).timestamp() if e.reference_time or e.usable else np.nan for e in epochs
    ]
    add("reference_time", "time", references, long_name="time of the reference epoch", **_SECONDS)
    means = np.array(
        [(c.value, c.half_width) if (c := stated_change(e)) else (np.nan, np.nan) for e in epochs]
    )
    add("mean_change", "time", means[:, 0], units="m", long_name="mean change of the region's bare soil")
    add("mean_change_95", "time", means[:, 1], units="m", long_name="half-width of its 95 % interval")
    photos = cube.create_variable(
        "photos", ("time",), data=np.array([json.dumps(e.images) for e in epochs], "S")
    )
    _attributes(photos, long_name="the epoch's photos, as JSON")
    flags = cube.create_variable(
        "flags", ("time",), data=np.array([json.dumps(e.flags) for e in epochs], "S")
    )
    _attributes(flags, long_name="what is amiss with the epoch, as JSON")
    add(
        "usable",
        "time",
        [e.usable for e in epochs],
        long_name="1 if its change can be read as the soil's own",
    )

    mapping = {"grid_mapping": "crs"} if first.crs else {}
    if first.crs:
        _attributes(cube.create_variable("crs", (), "i4"), **pyproj.CRS(first.crs).to_cf())
    chunks = 1, min(grid.height, _CHUNK), min(grid.width, _CHUNK)
    packing = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
    for name, (kind, meaning) in _MAPS.items():
        variable = cube.create_variable(name, ("time", "y", "x"), kind, fillvalue=np.nan, **packing)
        _attributes(variable, units="m", long_name=meaning, **mapping)


def export_cube(campaign: Campaign, path: Path) -> None:
    """Height, change and their uncertainties over time, y and x, for every usable epoch."""
    import h5netcdf

    first = read_raster(campaign.file(campaign.find(), "dem"))
    with writing(path) as scratch, h5netcdf.File(scratch, "w") as cube:
        _lay_out(cube, campaign, first)
        for n, epoch in enumerate(campaign.analysed):
            dem = read_raster(campaign.file(epoch, "dem"))
            if dem.grid != first.grid:
                raise InputError(
                    path, f"the epoch of {epoch.time.isoformat()} is on another grid than the last"
                )
            # A reference has not changed wherever it was seen.
            unchanged = (0 if epoch.is_reference else np.nan) * dem.bands
            change = read_raster(campaign.file(epoch, "dod")).bands if epoch.dod else unchanged
            for name, band in zip(_MAPS, (*dem.bands, *change), strict=True):
                cube[name][n] = band
