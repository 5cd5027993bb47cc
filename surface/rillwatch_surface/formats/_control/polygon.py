"""A polygon that a user typed or drew."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.survey import AXIS_NAMES
from rillwatch_surface.formats._files.reading import understood
from rillwatch_surface.formats._files.text import MEGABYTE, read_text
from rillwatch_surface.formats._settings import check_polygon
from rillwatch_surface.formats._tables.columns import find_columns, heading
from rillwatch_surface.formats._tables.table import is_number, is_whole, read_table
from rillwatch_surface.geometry import Polygon, union_of

_INLINE = "the polygon"
_LIMIT = 8 * MEGABYTE
_SMALLEST_SPAN = 0.02  # metres; in degrees this is 2 km


def _parts(shape: object) -> list[Polygon]:
    """From GeoJSON, or from plain lists that are nested like its coordinates. Heights are dropped."""
    if isinstance(shape, dict):
        if shape.get("type") in ("Point", "MultiPoint"):
            raise ValueError("it holds points, not an area")
        inner = shape.get("features") or shape.get("geometry") or shape.get("geometries")
        return _parts(inner or shape.get("coordinates"))
    if isinstance(shape, list) and shape and (isinstance(shape[0], dict) or _depth(shape) > 3):
        return [part for one in shape for part in _parts(one)]
    return [check_polygon(_in_plan(shape))]


def _in_plan(value: object) -> object:
    if not isinstance(value, list):
        return value
    return value[:2] if _depth(value) == 1 else [*map(_in_plan, value)]


def _depth(value: object) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list) and value else 0


def load_json(text: str) -> object:
    """As JSON is often typed: with lines of remarks, and a comma after the last item."""
    with suppress(ValueError):
        return json.loads(text)
    return json.loads(_untyped(text))


def _untyped(text: str) -> str:
    return re.sub(r",(?=\s*[\]}])", "", re.sub(r"(?m)^[ \t]*(//|#).*", "", text))


def geojson_polygon(shape: object) -> Polygon:
    corners = union_of(_parts(shape))
    if (
        isinstance(shape, dict)
        and np.ptp(corners, axis=0).max() < _SMALLEST_SPAN
        and np.abs(corners).max() <= 180
    ):
        raise ValueError("its corners are in degrees. Save it in the site's coordinate system, in metres")
    return corners


def _from_json(source: object, text: str) -> Polygon:
    corners = geojson_polygon(shape := load_json(text))
    understood(
        source,
        logged=source != _INLINE,
        format="GeoJSON" if isinstance(shape, dict) else "JSON",
        kind="corners",
        count=len(corners),
    )
    return corners


def _from_table(path: Path) -> Polygon:
    columns = find_columns(read_table(path, _LIMIT), {axis: AXIS_NAMES[axis] for axis in "xy"}, required=2)
    if columns.header and heading(columns.cell(columns.header, "x"))[0].startswith("lon"):
        raise ValueError("its corners are in degrees. Give them in the site's coordinate system, in metres")
    firsts = [row.cells[0] for row in columns.rows]
    counts_up = all(map(is_whole, firsts)) and set(np.diff([int(cell) for cell in firsts])) == {1}
    if (
        not columns.header
        and all(is_number(row.cell(2)) for row in columns.rows)
        and (counts_up or not any(map(is_number, firsts)))
    ):
        columns = replace(columns, index={"x": 1, "y": 2})  # after the corners' labels
    corners = check_polygon([[columns.metres(row, axis) for axis in "xy"] for row in columns.rows])
    columns.report("corners", len(corners))
    return corners


def read_polygon(source: str | Path) -> Polygon:
    """From text like `[[x, y], ...]`, or from a file of that, of GeoJSON, or of a table of x and y.

    Holes and several parts are kept, as `rings_of` gives them.
    """
    is_inline = isinstance(source, str) and source.lstrip().startswith(("[", "{"))
    name, text = (_INLINE, str(source)) if is_inline else (source, read_text(Path(source), _LIMIT))
    text = _untyped(text)
    try:
        return _from_json(name, text) if text.lstrip().startswith(("[", "{")) else _from_table(Path(source))
    except InputError:
        raise
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError(name, f"is not a polygon: {error}") from None
