"""How well a model's map of change agrees with the observed one, where either can be told from no change."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.analysis._flow import MOST_ROUTED_CELLS
from rillwatch_surface.analysis._model_case import WHOLE_SHARE, ModelCase
from rillwatch_surface.formats._surfaces.geotiff import open_raster, read_raster
from rillwatch_surface.formats._tables.units import length_unit
from rillwatch_surface.geometry import Raster
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._resampling import Resampling

Holds = Literal["change", "loss", "dem"]
OutputUnit = Literal["m", "cm", "mm"]

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_MOST_MEAN_CHANGE = 0.25  # metres over a whole plot in one storm: more is a wrong unit, or heights


@dataclass(frozen=True, kw_only=True)
class Match:
    """Erosion or deposition above the level of detection: its volumes, and where the two maps have it.

    `hit_m2` has it in both, `missed_m2` only as observed and `false_m2` only as modelled. `success` is the
    critical success index, the first over all three, and None if neither has any.
    """

    observed_m3: float
    modelled_m3: float
    hit_m2: float
    missed_m2: float
    false_m2: float
    success: float | None


@dataclass(frozen=True, kw_only=True)
class ModelScore:
    """Of the `compared_m2` that has both maps, `counted_m2` has either above the level of detection.

    There, `bias` and `rmse` are of modelled less observed change, `efficiency` is Nash and Sutcliffe's, and
    `r` is Pearson's. Each is None where too little varies. `area_m2` is all the ground.
    """

    cell: float
    median_lod: float
    area_m2: float
    compared_m2: float
    counted_m2: float
    bias: float | None
    rmse: float | None
    efficiency: float | None
    r: float | None
    erosion: Match
    deposition: Match


def read_model_output(path: Path, unit: OutputUnit | None = None) -> Raster:
    """A GeoTIFF or ESRI ASCII grid, in metres. `unit` is that of its values, if it states none."""
    if unit not in (None, *_METRES):
        raise InputError(Parameter("unit"), f"is one of {', '.join(_METRES)}")
    with open_raster(path) as source:
        if source.width * source.height * source.count > MOST_ROUTED_CELLS:
            raise ValueError(f"it has more than {MOST_ROUTED_CELLS:,} values")
        stated = length_unit(source.units[0] or "")
    if stated and unit and stated.metres != _METRES[unit]:
        raise InputError(path, f"states {stated.name} as its unit. Leave out ", Parameter("unit"))
    raster = read_raster(path, zero_is_data=True)
    return replace(raster, bands=raster.bands[:1] * (1 if stated else _METRES[unit or "m"]))


def _match(observed: Floats, modelled: Floats, lod: Floats, cell_m2: float) -> Match:
    seen, foreseen = observed > lod, modelled > lod

    def area(cells: Bools) -> float:
        return int(cells.sum()) * cell_m2

    return Match(
        observed_m3=float(observed[seen].sum()) * cell_m2,
        modelled_m3=float(modelled[foreseen].sum()) * cell_m2,
        hit_m2=area(seen & foreseen),
        missed_m2=area(seen & ~foreseen),
        false_m2=area(foreseen & ~seen),
        success=area(seen & foreseen) / either if (either := area(seen | foreseen)) else None,
    )


def _on_comparable_grid(case: ModelCase, output: Raster) -> Raster:
    """The model's own, unless that is finer than what was measured."""
    import pyproj

    own = case.pair.difference
    if output.crs and own.crs:
        theirs, ours = (pyproj.CRS(crs).to_2d() for crs in (output.crs, own.crs))
        if not theirs.equals(ours, ignore_axis_order=True) and (theirs.to_epsg() or 0) != ours.to_epsg():
            raise InputError("", f"the model's map is in {theirs.name}, and the site in {ours.name}")
    if output.grid.cell >= own.grid.cell * WHOLE_SHARE:
        return output
    onto, values = Resampling(output.grid, own.grid), output.bands[0]
    return Raster(
        own.grid, np.where(onto.share(np.isfinite(values)) >= WHOLE_SHARE, onto.mean(values), np.nan)[None]
    )


def score_model(case: ModelCase, output: Raster, *, holds: Holds = "change") -> ModelScore:
    """`output` is in metres, on any grid in the site's frame. The observed change is averaged over its cells.

    It `holds` the change (negative for a loss), the depth of loss (positive), or the DEM after the storm.
    """
    if holds not in get_args(Holds):
        raise InputError(Parameter("holds"), f"is one of {', '.join(get_args(Holds))}")
    output = _on_comparable_grid(case, output)
    grid, values = output.grid, output.bands[0]
    values = values - case.dem(grid).bands[0] if holds == "dem" else -values if holds == "loss" else values
    change, lods = case.observed(grid).bands
    if not (compared := np.isfinite(change + lods + values)).any():
        own = case.pair.difference.grid
        raise InputError(
            "",
            f"the model's map has no cell on observed ground. Its north-west corner is at {grid.west:.2f}, "
            f"{grid.north:.2f}, and the site's at {own.west:.2f}, {own.north:.2f}",
        )
    observed, modelled, lod, cell_m2 = change[compared], values[compared], lods[compared], grid.cell**2
    if (typical := float(abs(modelled).mean())) > _MOST_MEAN_CHANGE:
        cause = f"the model's map would change the ground by {typical:.3g} m on average. Check "
        raise InputError("", cause, Parameter("holds"), " and ", Parameter("unit"))
    counted = (abs(observed) > lod) | (abs(modelled) > lod)
    truth, guess = observed[counted], modelled[counted]
    errors = guess - truth
    varies = [len(one) > 2 and one.std() > 1e-3 * lod.min() for one in (truth, guess)]
    return ModelScore(
        cell=grid.cell,
        median_lod=float(np.median(lod)),
        area_m2=case.area_m2,
        compared_m2=len(observed) * cell_m2,
        counted_m2=len(errors) * cell_m2,
        bias=float(errors.mean()) if len(errors) else None,
        rmse=float(np.sqrt((errors**2).mean())) if len(errors) else None,
        efficiency=float(1 - (errors**2).mean() / truth.var()) if varies[0] else None,
        r=float(np.corrcoef(truth, guess)[0, 1]) if all(varies) else None,
        erosion=_match(-observed, -modelled, lod, cell_m2),
        deposition=_match(observed, modelled, lod, cell_m2),
    )
