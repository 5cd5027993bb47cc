"""CSV files whose text cannot become a formula."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from rillwatch_surface.exports._provenance import write_beside, writing
from rillwatch_surface.geometry._arrays import Floats

# Some spreadsheets split at semicolons, tabs or line ends inside a cell, so a formula may begin there too.
_FORMULA_START = re.compile(r'(^|[;\t\r\n])(?=[\s"]*[=+\-@])')
_ROWS_AT_ONCE = 20_000


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.13g}"
    if isinstance(value, list):
        value = " ".join(map(str, value))
    return _FORMULA_START.sub(r"\1'", value) if isinstance(value, str) else value


def _flat(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}_")
        else:
            yield (prefix + name).removesuffix("_value"), _cell(value)


def export_table(rows: Iterable[object], path: Path, facts: Mapping[str, object] | None = None) -> None:
    """Dataclasses or mappings as CSV, with nested fields side by side and None left empty.

    Units, frame and provenance are given as `facts`, and go in FILE.json.
    """
    records = [dict(_flat(row)) for row in to_jsonable_python(list(rows), inf_nan_mode="null")]
    names = list(dict.fromkeys(name for record in records for name in record))
    with writing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_cell, names))
        writer.writerows([record.get(name) for name in names] for record in records)
    if facts is not None:
        write_beside(path, facts)


def write_columns(path: Path, columns: Mapping[str, tuple[Floats, int]]) -> None:
    """Long columns of numbers, each with its count of decimals."""
    line = ",".join(f"%.{decimals}f" for _, decimals in columns.values()) + "\n"
    arrays = [values for values, _ in columns.values()]
    with writing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            block = np.column_stack([values[start : start + _ROWS_AT_ONCE] for values in arrays])
            file.write(line * len(block) % tuple(block.ravel().tolist()))
