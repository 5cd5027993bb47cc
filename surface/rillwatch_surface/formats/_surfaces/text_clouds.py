"""Points as columns of text: XYZ, CSV, CloudCompare's ASCII and Leica's PTS."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from rillwatch_config import encoding_of
from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.survey import AXIS_NAMES
from rillwatch_surface.formats._files.reading import warn
from rillwatch_surface.formats._files.text import MEGABYTE, decode
from rillwatch_surface.formats._tables.columns import Columns, find_columns, heading
from rillwatch_surface.formats._tables.table import (
    TABLE_LIMIT,
    Row,
    Table,
    is_blank,
    is_number,
    is_whole,
    parse_table,
    read_table,
    split_unit,
)
from rillwatch_surface.formats._tables.units import METRE, UNSTATED
from rillwatch_surface.geometry import Cloud
from rillwatch_surface.geometry._arrays import Floats

SNIFFED_BYTES = 32768
SIGMA_NAMES = {
    f"s{axis}": tuple(
        form.format(axis) for form in ("sigma{}", "s{}", "precision{}", "{}precision", "sd{}", "std{}")
    )
    for axis in "xyz"
}
_MOSTLY = 0.9
_FEWEST_NUMBERED = 3
_Values = dict[str, Floats]


def _point_columns(table: Table) -> tuple[Columns, int | None]:
    """With the sum of the lines that count the points, if there are any.

    Without a header, the columns after z may be anything, and a first one may be a label or a number. So
    the one after z is read too.
    """
    counts = [row for row in table.rows if len(row.cells) == 1 and is_whole(row.cells[0])]
    if len(counts) < len(table.rows):
        lines = {row.line for row in counts}
        table = replace(table, rows=[row for row in table.rows if row.line not in lines])
    columns = find_columns(table, AXIS_NAMES, required=3, more=SIGMA_NAMES)
    if not columns.rows:
        raise InputError(table.path, "holds no points")
    if columns.header and heading(columns.cell(columns.header, "x"))[0].startswith("lon"):
        raise InputError(table.path, "its coordinates are in degrees. Project it to metres")
    if not columns.header:
        first = columns.rows[0]
        is_labelled = not is_number(split_unit(first.cells[0])[0]) and not is_blank(first.cells[0])
        index = {axis: n + is_labelled for n, axis in enumerate("xyz")}
        columns = replace(
            columns, index=index | ({"next": 3} if is_number(first.cell(3)) and not is_labelled else {})
        )
    return columns, sum(int(row.cells[0]) for row in counts) if counts else None


def _quick_values(path: Path, head: bytes, most: int) -> tuple[Columns, int | None, _Values]:
    """NumPy's reader, set up from the first lines. It raises ValueError on anything untidy."""
    if (
        len(head) < SNIFFED_BYTES
        or encoding_of(head) != "utf-8"
        or head.startswith(b"PK")
        or b"\n" not in head
    ):
        raise ValueError("not plain text")
    table = parse_table(path, decode(head[: head.rfind(b"\n")]))
    columns, stated = _point_columns(table)
    with path.open(encoding="utf-8-sig", errors="replace") as file, warnings.catch_warnings(action="ignore"):
        values = np.loadtxt(
            file
            if table.delimiter == "," or "," not in "".join(columns.rows[-1].cells)
            else (line.replace(",", ".") for line in file),
            delimiter=table.delimiter.strip() or None,
            skiprows=columns.rows[0].line - 1,
            usecols=list(columns.index.values()),
            ndmin=2,
            max_rows=most + 1,
        )
    return columns, stated, dict(zip(columns.index, values.T, strict=True))


def _careful_values(path: Path) -> tuple[Columns, int | None, _Values]:
    """In the unit of each column's first row."""
    columns, stated = _point_columns(read_table(path))

    def value(row: Row, name: str) -> float:
        cell = columns.cell(row, name)
        if (is_blank(cell) and (cell or columns.header)) or (name == "next" and not is_number(cell)):
            return np.nan
        number = columns.table.number(row, columns.index[name], name, with_unit=True)
        if (
            "unit" not in columns.index
            and cell[-1].isdigit()
            and not split_unit(columns.cell(columns.rows[0], name))[1]
        ):
            return number
        first = columns.unit(name, columns.rows[0]) or METRE
        return number * (columns.unit(name, row) or first).metres / first.metres

    names = [name for name in columns.index if name != "unit"]
    return columns, stated, {name: np.array([value(row, name) for row in columns.rows]) for name in names}


def _is_numbered(values: _Values) -> bool:
    """Whether the first of four unnamed columns numbers the points. A grid's x comes round again."""
    first = values["x"]
    whole = {name: bool((np.nan_to_num(column) % 1 == 0).all()) for name, column in values.items()}
    if not whole["x"] or len(first) < _FEWEST_NUMBERED:
        return False
    counts_up = np.mean(np.diff(first) == 1) >= _MOSTLY
    is_distinct = len(np.unique(first)) >= _MOSTLY * len(first)
    # Files that were joined count anew, but unlike a grid's rows they then have no y in common.
    is_grid = np.mean(np.diff(values["y"]) == 0) >= _MOSTLY and not is_distinct
    return bool((counts_up and not is_grid) or (is_distinct and not (whole["y"] and whole["z"])))


def read_text_cloud(path: Path, head: bytes, most: int) -> Cloud:
    """Points keep the unit of x across and that of z up, and precisions those of their axes."""
    try:
        columns, stated, values = _quick_values(path, head, most)
    except ValueError as error:
        if path.stat().st_size > TABLE_LIMIT:
            limit = TABLE_LIMIT // MEGABYTE
            raise ValueError(f"{error}. Over {limit} MB, it must be tidy columns in UTF-8") from None
        columns, stated, values = _careful_values(path)
    if "next" in values and _is_numbered(values):
        warn(path, "its first column is taken as point numbers, and x, y and z as the next three")
        values = dict(zip("xyz", list(values.values())[1:], strict=True))
        columns = replace(columns, index={"x": 1, "y": 2, "z": 3})
    values.pop("next", None)
    if stated not in (None, len(values["x"])):
        warn(path, f"it counts {stated:,} points but holds {len(values['x']):,}, so it may be truncated")
    units = {name: columns.unit(name, columns.rows[0]) for name in values}
    across = units["x"] or units["y"] or METRE
    up = units["z"] or across
    if units["z"] and not units["x"] and up != METRE:
        warn(path, f"only z is stated to be in {up.name}, and x and y are taken as metres")
    for name, column in values.items():
        kept = up if name.endswith("z") else across
        column *= (units[name] or kept).metres / kept.metres
        if units[name] or units["x"]:
            columns.used_units[name] = {(units[name] or kept).name: None}
    columns.used_units.setdefault("z", {UNSTATED: None})
    columns.report("points", len(values["x"]), values)
    sigmas = (
        [values.get(name, np.zeros(len(values["x"]))) for name in SIGMA_NAMES] if "sz" in values else None
    )
    return Cloud(
        np.column_stack([values[axis] for axis in "xyz"]),
        np.column_stack(sigmas) if sigmas else None,
        metres=(across.metres, up.metres) if any(units[axis] for axis in "xyz") else None,
    )
