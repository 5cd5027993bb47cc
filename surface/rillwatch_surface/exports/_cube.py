"""A campaign over time, y and x by the CF conventions: as a NetCDF file, written a map at a time."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.analysis import Campaign
from rillwatch_surface.analysis._campaign import flags_of, provenance, software
from rillwatch_surface.analysis._filters import FLAGS
from rillwatch_surface.analysis._pair import stated_change
from rillwatch_surface.exports._provenance import writing
from rillwatch_surface.formats._surfaces.geotiff import open_raster
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Floats, Ints
from rillwatch_surface.model import EpochResult

MAP_DIMENSIONS = "time", "y", "x"
_SECONDS = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard"}
_CHUNK = 256  # cells to a side, so that one point's history reads little
_MOST_FLAGS = 31


@dataclass(frozen=True)
class Map:
    """A band of one of an epoch's files."""

    layer: str
    band: int
    kind: str
    meaning: str


MAPS = {
    "height": Map("dem", 1, "f8", "height of the soil surface"),
    "height_sigma": Map("dem", 2, "f4", "standard deviation of the height"),
    "change": Map("dod", 1, "f4", "height change since the reference epoch; loss is negative"),
    "change_lod": Map("dod", 2, "f4", "95 % level of detection of the change"),
    "m3c2": Map("m3c2", 1, "f4", "M3C2 distance since the reference epoch, of the nearest core point"),
    "m3c2_lod": Map("m3c2", 2, "f4", "95 % level of detection of the M3C2 distance"),
}
Variable = tuple[tuple[str, ...], np.ndarray, dict[str, Any]]  # dimensions, values and attributes


def _grid_of(source: Any) -> Grid:
    return Grid(source.transform.c, source.transform.f, source.transform.a, source.width, source.height)


def frame_of(campaign: Campaign, epoch: EpochResult) -> tuple[Grid, str | None]:
    """An epoch's grid and coordinate system."""
    with open_raster(campaign.file(epoch, "dem")) as source:
        return _grid_of(source), source.crs.to_string() if source.crs else None


@dataclass(frozen=True)
class Cube:
    """What the file and the xarray data set both hold, of these epochs."""

    campaign: Campaign
    epochs: Sequence[EpochResult]
    _checked: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, campaign: Campaign) -> "Cube":
        campaign.with_maps.find()  # says why, if there is no epoch
        return cls(campaign, campaign.with_maps.analysed)

    @cached_property
    def frame(self) -> tuple[Grid, str | None]:
        return frame_of(self.campaign, self.epochs[-1])

    @property
    def attributes(self) -> dict[str, str]:
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"
        made = f"{now} {software()}: exported {len(self.epochs)} measured epochs"
        title = f"Soil surface of {self.campaign.settings.name}"
        facts = {"Conventions": "CF-1.8", "title": title, "source": software(), "history": made}
        return facts | provenance(self.campaign)

    @property
    def _mapping(self) -> dict[str, str]:
        return {"grid_mapping": "crs"} if self.frame[1] else {}

    def map_attributes(self, name: str) -> dict[str, str]:
        return {"units": "m", "long_name": MAPS[name].meaning} | self._mapping

    def _check_frame(self, number: int) -> None:
        epoch = self.epochs[number]
        if number not in self._checked and frame_of(self.campaign, epoch) != self.frame:
            cause = f"the epoch of {epoch.time.isoformat()} is on another grid than the last. Give "
            raise InputError(
                self.campaign.settings.name, cause, Parameter("since"), " or ", Parameter("until")
            )
        self._checked.add(number)

    def read(self, name: str, number: int, rows: Ints | None = None, columns: Ints | None = None) -> Floats:
        """One epoch's map, or these rows and columns of it. Only the blocks around them are read."""
        epoch, wanted, (grid, _) = self.epochs[number], MAPS[name], self.frame
        rows = np.arange(grid.height) if rows is None else rows
        columns = np.arange(grid.width) if columns is None else columns
        if not getattr(epoch, wanted.layer):  # a reference has not changed wherever it was seen
            return self.read("height_sigma", number, rows, columns) * (0 if epoch.is_reference else np.nan)
        self._check_frame(number)
        with open_raster(self.campaign.file(epoch, wanted.layer)) as source:
            factor = round(_grid_of(source).cell / grid.cell)  # core points lie on a coarser grid
            rows, columns = rows // factor, columns // factor
            window = tuple((int(axis.min()), int(axis.max()) + 1) for axis in (rows, columns))
            block = source.read(wanted.band, window=window, out_dtype=wanted.kind)
        return block.take(rows - rows.min(), 0).take(columns - columns.min(), 1)

    @property
    def variables(self) -> dict[str, Variable]:
        """All but the maps over time."""
        import pyproj

        (grid, crs), found = self.frame, {}
        for axis, centres in zip("xy", grid.centres(), strict=True):
            facts = {"units": "m", "axis": axis.upper(), "standard_name": f"projection_{axis}_coordinate"}
            found[axis] = (axis,), centres, facts
        scalars: dict[str, Variable] = (
            {"crs": ((), np.zeros((), "i4"), pyproj.CRS(crs).to_cf())} if crs else {}
        )
        return {**found, **self._figures(), **self._flags(), **self._zones(), **scalars}

    def _figures(self) -> dict[str, Variable]:
        epochs, rain = self.epochs, self.campaign.rain

        def series(
            values: Sequence[float | None], meaning: str, units: str | None = None, **more: str
        ) -> Variable:
            return (
                ("time",),
                np.array(values, float),
                {"long_name": meaning} | ({"units": units} if units else {}) | more,
            )

        def fallen_mm(starts: Sequence[datetime | None]) -> list[float | None]:
            spans = zip(starts, (epoch.time for epoch in epochs), strict=False)
            return [rain.depth_mm(a, b) if rain and a and a <= b else None for a, b in spans]

        references = [e.reference_time or (e.time if e.usable else None) for e in epochs]
        changes = [stated_change(epoch) for epoch in epochs]
        return {
            "time": series(
                [e.time.timestamp() for e in epochs], "time", axis="T", standard_name="time", **_SECONDS
            ),
            "reference_time": series(
                [t.timestamp() if t else None for t in references], "time of the reference epoch", **_SECONDS
            ),
            "mean_change": series(
                [c.value if c else None for c in changes], "mean change of the region's bare soil", "m"
            ),
            "mean_change_95": series(
                [c.half_width if c else None for c in changes], "half-width of its 95 % interval", "m"
            ),
            "usable": series([e.usable for e in epochs], "1 if its change can be read as the soil's own"),
            "rain": series(
                fallen_mm([None, *(e.time for e in epochs)]),
                "rain since the time before; NaN if not all was recorded",
                "mm",
            ),
            "rain_since_reference": series(fallen_mm(references), "rain since the reference epoch", "mm"),
            "air_temperature": series(
                [e.air.day_mean_c if e.air else None for e in epochs], "mean of the day before", "degC"
            ),
        }

    def _zones(self) -> dict[str, Variable]:
        """A mask for each, since zones may overlap."""
        if not (zones := self.campaign.site.zones if self.campaign.site else {}):
            return {}
        masks = np.array([self.frame[0].inside(polygon) for polygon in zones.values()]).view("i1")
        facts = {"long_name": "1 where the cell's centre lies in the zone", "coordinates": "zone_name"}
        names = np.array([name.encode() for name in zones])
        return {
            "zone_name": (("zone",), names, {"long_name": "name of the zone", "_Encoding": "utf-8"}),
            "zone_mask": (("zone", "y", "x"), masks, facts | self._mapping),
        }

    def _flags(self) -> dict[str, Variable]:
        epochs = self.epochs
        names = [*dict.fromkeys((*FLAGS, *flags_of(*epochs)))][:_MOST_FLAGS]
        masks = (1 << np.arange(len(names))).astype("i4")
        bits = np.array([masks[np.isin(names, list(epoch.flags))].sum() for epoch in epochs], "i4")
        meanings = {"flag_masks": masks, "flag_meanings": " ".join(name.replace(" ", "-") for name in names)}

        def texts(lists: Sequence[object], meaning: str) -> Variable:
            return (
                ("time",),
                np.array([json.dumps(one) for one in lists], "S"),
                {"long_name": f"{meaning}, as JSON"},
            )

        return {
            "photos": texts([epoch.images for epoch in epochs], "the epoch's photos"),
            "flags": texts([epoch.flags for epoch in epochs], "what is amiss with the epoch"),
            "flag_bits": (("time",), bits, {"long_name": "the same flags, a bit each"} | meanings),
        }


def _attributes(target: Any, values: dict[str, Any]) -> None:
    """Text is stored at a fixed length, which every NetCDF reader knows."""
    for name, value in values.items():
        target.attrs[name] = (
            np.bytes_(value.encode()) if isinstance(value, str) and value.isascii() else value
        )


def write_cube(cube: Cube, path: Path) -> None:
    import h5netcdf

    grid, variables = cube.frame[0], cube.variables
    chunks = 1, min(grid.height, _CHUNK), min(grid.width, _CHUNK)
    packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    with writing(path) as scratch, h5netcdf.File(scratch, "w") as file:
        file.dimensions = {
            name: size
            for names, values, _ in variables.values()
            for name, size in zip(names, values.shape, strict=True)
        }
        _attributes(file, cube.attributes)
        for name, (dimensions, values, facts) in variables.items():
            packed = packing if len(dimensions) > 1 else {}
            _attributes(file.create_variable(name, dimensions, data=values, **packed), facts)
        maps = {}
        for name, one in MAPS.items():
            maps[name] = file.create_variable(
                name, MAP_DIMENSIONS, one.kind, fillvalue=np.nan, chunks=chunks, **packing
            )
            _attributes(maps[name], cube.map_attributes(name))
        for number in range(len(cube.epochs)):
            for name, variable in maps.items():
                variable[number] = cube.read(name, number)


def export_cube(campaign: Campaign, path: Path) -> None:
    """Height, change, M3C2 and their uncertainties for every analysed epoch, with rain, flags and zones."""
    write_cube(Cube.of(campaign), path)
