"""A comparison of two surfaces as a table, a map and a record of how it was made."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rillwatch_surface.analysis._campaign import software
from rillwatch_surface.compare import Comparison
from rillwatch_surface.exports._maps import draw_map
from rillwatch_surface.exports._provenance import fingerprint, write_beside, writing
from rillwatch_surface.exports._tables import write_columns
from rillwatch_surface.geometry import Grid

_DECIMALS = {"nx": 4, "ny": 4, "nz": 4, "n_a": 0, "n_b": 0}
_MICROMETRES = 6
_POINTS_PER_PIXEL = 3  # so that scattered points leave few pixels empty


def export_comparison(comparison: Comparison, path: Path, sources: Mapping[str, Path] | None = None) -> None:
    """A CSV that begins x,y,z,distance,lod. Beside it, FILE.json names the `sources` with their hashes."""
    x, y, z = comparison.points.T
    columns = {
        "x": x,
        "y": y,
        "z": z,
        "distance": comparison.distance,
        "lod": comparison.lod,
        **comparison.details,
    }
    write_columns(
        path, {name: (values, _DECIMALS.get(name, _MICROMETRES)) for name, values in columns.items()}
    )
    facts = {
        "sources": {role: fingerprint(Path(source)) for role, source in (sources or {}).items()},
        "unit": comparison.unit,
        "frame": comparison.crs or "the files' own",
        "distance": "from a to b, positive where b lies above (c2c has no sign); nan where unmeasured",
        "lod": "the 95 % level of detection",
        "options": comparison.options,
        "precisions_used": comparison.precisions_used,
        "alignment": comparison.alignment,
        "agreement": comparison.agreement,
    }
    write_beside(path, facts)


def draw_comparison(comparison: Comparison, path: Path) -> None:
    """The distances seen from above, as a PNG."""
    (west, south, _), (east, north, _) = comparison.points.min(0), comparison.points.max(0)
    even = np.sqrt((east - west) * (north - south) * _POINTS_PER_PIXEL / len(comparison.points))
    cell = float(max(even, (east - west) / 700, (north - south) / 700)) or 1.0
    grid = Grid(west, north, cell, int((east - west) / cell) + 1, int((north - south) / cell) + 1)
    measured = np.isfinite(comparison.distance)
    x, y, _ = comparison.points[measured].T
    cells = ((north - y) / cell).astype(int) * grid.width + ((x - west) / cell).astype(int)
    count = np.bincount(cells, minlength=grid.width * grid.height)
    means = np.bincount(cells, comparison.distance[measured], len(count)) / np.where(count, count, np.nan)
    found, method = comparison.agreement, comparison.options.method
    figures = {"bias": found.bias, "MAE": found.mae, "RMSE": found.rmse, "SDE": found.sde}
    summary = ", ".join(f"{name} {value:.3g}" for name, value in figures.items() if value is not None)
    unit = {"metres": "m", "feet": "ft"}.get(comparison.unit, "files' unit")
    title = f"{method.upper()}: {summary or 'nothing measured'}"
    figure = draw_map(
        means.reshape(grid.shape), grid, title, label=f"Distance ({unit})", signed=method != "c2c", unit=unit
    )
    with writing(path) as scratch:
        figure.savefig(scratch, format="png", metadata={"Software": software()})
