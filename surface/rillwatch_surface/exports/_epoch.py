"""One epoch's maps as rasters, or all of them together as a point cloud."""

import json
import struct
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Literal

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis import Campaign
from rillwatch_surface.analysis._campaign import provenance, software
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.exports._provenance import writing
from rillwatch_surface.exports._rasters import COLOURS, export_raster
from rillwatch_surface.formats import read_raster
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._rasters import filled
from rillwatch_surface.model import EpochResult

Layer = Literal["dem", "precision", "ortho", "dod", "m3c2"]

_BANDS = {
    "dem": ("height", "sigma"),
    "precision": ("sigma_x", "sigma_y", "sigma_z"),
    "ortho": COLOURS,
    "dod": ("change", "lod"),
    "m3c2": ("change", "lod"),
}
_LAS_STEP = 1e-5  # metres; counted from the cloud's own corner, 32 bits reach 21 km
_COLOUR_POINTS = 7  # the point format of LAS 1.4 that has RGB
_BYTE_TO_WORD = 257
# The record that describes the extra fields, and the places in each field's descriptor.
_EXTRA_BYTES_RECORD, _RECORD_HEAD_BYTES, _HEADER_BYTES = b"LASF_Spec".ljust(16, b"\0") + b"\4\0", 52, 2**17
_DESCRIPTOR_BYTES, _OPTIONS_AT, _RANGE_AT, _HAS_RANGE = 192, 3, (64, 88), 0b110
_EXTRA_FIELDS = {
    "sigma_x": "precision in x, m",
    "sigma_y": "precision in y, m",
    "sigma_z": "standard deviation of z, m",
    "change": "height change, m",
    "lod": "95 % level of detection, m",
}


def _wkt1(crs: str, path: Path) -> str:
    """LAS 1.4 asks for the first version of well-known text."""
    import pyproj

    with suppress(pyproj.exceptions.CRSError):
        if text := pyproj.CRS(crs).to_wkt("WKT1_GDAL"):
            return text
    raise InputError(path, f"LAS cannot state the frame {crs[:60]}. Use .tif or .csv")


def _state_ranges(path: Path, fields: Mapping[str, Floats]) -> None:
    """laspy gives each extra field's first value as its least and greatest, so they are set here."""
    with path.open("r+b") as file:
        start = file.read(_HEADER_BYTES).index(_EXTRA_BYTES_RECORD) + _RECORD_HEAD_BYTES
        for at, values in zip(count(start, _DESCRIPTOR_BYTES), fields.values(), strict=False):
            known = values[np.isfinite(values)]
            file.seek(at + _OPTIONS_AT)
            file.write(bytes([_HAS_RANGE if len(known) else 0]))
            for place, value in zip(
                _RANGE_AT, (known.min(), known.max()) if len(known) else (0, 0), strict=True
            ):
                file.seek(at + place)
                file.write(struct.pack("<d", value))


def _export_cloud(campaign: Campaign, epoch: EpochResult, path: Path) -> None:
    import laspy

    dem, precision = (read_raster(campaign.file(epoch, layer)) for layer in ("dem", "precision"))
    rows, columns = np.nonzero(np.isfinite(dem.bands[0]))
    x, y, z = dem.grid.centres()[0][columns], dem.grid.centres()[1][rows], dem.bands[0, rows, columns]
    across, down = np.rint(precision.grid.index(x, y)).astype(int)
    fields = {f"sigma_{axis}": precision.bands[n, down, across] for n, axis in enumerate("xy")}
    fields["sigma_z"] = dem.bands[1, rows, columns]
    if epoch.dod:
        fields["change"], fields["lod"] = read_raster(campaign.file(epoch, "dod")).bands[:, rows, columns]

    header = laspy.LasHeader(version="1.4", point_format=_COLOUR_POINTS)
    header.scales, header.offsets = np.full(3, _LAS_STEP), np.floor([x.min(), y.min(), z.min()])
    header.generating_software = software()[:31]
    header.add_extra_dims([laspy.ExtraBytesParams(name, "f4", _EXTRA_FIELDS[name]) for name in fields])
    facts = json.dumps(provenance(campaign, epoch) | {"unit": "metre"}).encode()
    header.vlrs.append(laspy.VLR("Rillwatch", 1, "provenance, JSON", facts))
    header.global_encoding.wkt = True  # point formats from 6 on require it, with or without a frame
    if dem.crs:
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(_wkt1(dem.crs, path)))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = x, y, z
    cloud.return_number[:] = cloud.number_of_returns[:] = 1
    colours = (
        np.nan_to_num(read_raster(campaign.file(epoch, "ortho")).bands[:, rows, columns]) * _BYTE_TO_WORD
    )
    for name, values in (fields | dict(zip(COLOURS, colours.astype(np.uint16), strict=True))).items():
        cloud[name] = values
    with writing(path) as scratch:
        cloud.write(scratch)
        _state_ranges(scratch, {name: np.asarray(cloud[name]) for name in fields})


def export_epoch(
    campaign: Campaign, epoch: EpochResult, path: Path, layer: Layer = "dem", *, fill_holes: bool = False
) -> None:
    """By the suffix: a layer as .tif, .asc or .csv, or points with colour and precisions as .laz or .las.

    `fill_holes` interpolates a DEM within the region, as erosion models need. Their σ stays empty.
    """
    path = Path(path)
    is_cloud = path.suffix.lower() in (".laz", ".las")
    if (is_cloud and layer != "dem") or (layer == "ortho" and path.suffix.lower() == ".asc"):
        raise InputError(path, f"cannot hold the {layer} alone. Use .tif")
    if fill_holes and (is_cloud or layer != "dem"):
        raise InputError(path, "only the holes of a DEM's raster can be filled")
    if is_cloud:
        _export_cloud(campaign, epoch, path)
        return
    raster, facts = read_raster(campaign.file(epoch, layer)), provenance(campaign, epoch) | {"layer": layer}
    if fill_holes:
        (height, sigma), region = raster.bands, HeightModel.load(campaign.folder(epoch)).region
        level = np.nanmean(height)  # the interpolation works in single precision
        height = np.where(np.isnan(height) & region, filled(height - level) + level, height)
        raster, facts = replace(raster, bands=np.array([height, sigma])), facts | {"holes": "interpolated"}
    export_raster(raster, path, _BANDS[layer], unit="0 to 255" if layer == "ortho" else "metre", facts=facts)
