"""A polygon that a user typed or drew."""

import json
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.columns import find_columns
from rillwatch_surface._formats.settings import check_polygon
from rillwatch_surface._formats.survey import AXIS_NAMES
from rillwatch_surface._formats.table import read_table
from rillwatch_surface._formats.text import MEGABYTE, read_text
from rillwatch_surface._site import Polygon

_LIMIT = 8 * MEGABYTE


def _ring(shape: object) -> object:
    """The corners of GeoJSON that holds one polygon without holes, or of a plain list."""
    while True:
        if isinstance(shape, dict):
            shape = shape.get("features") or shape.get("geometry") or shape.get("coordinates")
        elif isinstance(shape, list) and len(shape) == 1:
            shape = shape[0]
        elif isinstance(shape, list):
            return [corner[:2] if isinstance(corner, list) else corner for corner in shape]
        else:
            return shape


def read_polygon(source: str | Path) -> Polygon:
    """From text like `[[x, y], ...]`, or from a file of that, of GeoJSON, or of a table of x and y."""
    is_inline = isinstance(source, str) and source.lstrip().startswith(("[", "{"))
    text = str(source) if is_inline else read_text(Path(source), _LIMIT)
    try:
        if text.lstrip().startswith(("[", "{")):
            return check_polygon(_ring(json.loads(text)))
        table = read_table(Path(source), _LIMIT)
        columns = find_columns(table, {axis: AXIS_NAMES[axis] for axis in "xy"}, required=2)
        return check_polygon([[table.number(row, columns.index[a], a) for a in "xy"] for row in columns.rows])
    except InputError:
        raise
    except (ValueError, OverflowError, RecursionError) as error:
        raise InputError("the polygon" if is_inline else source, f"is not one polygon: {error}") from None
