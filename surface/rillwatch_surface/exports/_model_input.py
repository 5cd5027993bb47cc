"""One storm as the files that an event model takes, and those that its output is held against."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from pydantic_core import to_jsonable_python

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.analysis import ModelCase, route_flow
from rillwatch_surface.analysis._flow import MOST_ROUTED_CELLS
from rillwatch_surface.exports._features import write_features
from rillwatch_surface.exports._provenance import writing_folder
from rillwatch_surface.exports._rasters import export_raster
from rillwatch_surface.exports._tables import export_table

_MAPS = {
    "dem": ("metre", "heights before the storm, with holes interpolated"),
    "seen": ("1", "the share of the cell whose height was measured before the storm"),
    "change": ("metre", "the observed mean change, negative for a loss"),
    "lod": ("metre", "its 95 % level of detection"),
    "rills": ("1", "the share of the cell that lies in an observed rill"),
    "flow_direction": ("1", "D8: 1 is east, 2 south-east and so on to 128 for north-east; 0 is an outlet"),
    "contributing_area": ("square metre", "what drains through the cell, its own area included"),
}
_OTHERS = {
    "hyetograph.csv": "the rain from each time until the next; empty where the gauge was not recording",
    "rills.geojson": "the observed rills' lines, with lengths in metres",
    "flow_paths.geojson": "where the contributing area exceeds least_area_m2",
}


def export_model_input(
    case: ModelCase,
    folder: Path,
    *,
    cell: float | None = None,
    step_s: float = 60.0,
    least_area_m2: float | None = None,
    format: Literal["tif", "asc"] = "tif",
) -> dict[str, Any]:
    """Write the DEM, rain, flow, observed change and rills into a new folder, and give its `storm.json`.

    All maps share one grid with this `cell`. `step_s` is the hyetograph's, and `least_area_m2` the paths'.
    """
    if format not in ("tif", "asc"):
        raise InputError(Parameter("format"), "is tif or asc")
    pair, grid, steps = case.pair, case.grid(cell), case.hyetograph(step_s)
    if grid.width * grid.height > MOST_ROUTED_CELLS:
        raise InputError(Parameter("cell"), f"gives over {MOST_ROUTED_CELLS:,} cells. Give a larger one")
    with writing_folder(folder) as out:
        dem = case.dem(grid)
        flow = route_flow(dem, least_area_m2=least_area_m2)
        layers = dem, case.observed(grid), case.rill_shares(grid), flow.direction, flow.area_m2
        for (name, (unit, _)), band in zip(
            _MAPS.items(), (b for one in layers for b in one.bands), strict=True
        ):
            path = out / f"{name}.{format}"
            export_raster(replace(dem, bands=band[None]), path, [name], unit=unit, facts=pair.provenance)
        if steps:
            export_table(steps, out / "hyetograph.csv")
        rills = [asdict(rill) | {"volume_m3": rill.volume_m3.value} for rill in case.rills.rills]
        write_features(
            out / "rills.geojson", [(shapely.LineString(r.pop("line")), r) for r in rills], dem.crs
        )
        paths = [(shapely.LineString(one.line), {"area_m2": one.area_m2}) for one in flow.paths]
        write_features(out / "flow_paths.geojson", paths, dem.crs)
        files = {
            f"{name}.{format}": f"{meaning} ({unit})" for name, (unit, meaning) in _MAPS.items()
        } | _OTHERS
        record = {
            "format": 1,
            **pair.provenance,
            "warnings": case.warnings,
            "grid": grid,
            "area_m2": int(np.isfinite(dem.bands[0]).sum()) * grid.cell**2,
            "polygon": case.polygon,
            "bulk_density": pair.bulk_density,
            "rain_mm": case.rain.total_mm if case.rain.recorded else None,
            "step_s": step_s,
            "storms": case.storms,
            "rills": len(rills),
            "least_area_m2": flow.least_area_m2,
            "files": {name: meaning for name, meaning in files.items() if (out / name).exists()},
        }
        record = to_jsonable_python(record, inf_nan_mode="null")
        (out / "storm.json").write_text(json.dumps(record, indent=1) + "\n", "utf-8")
    return record
