"""Reads `distances.csv` and `constraints.csv`: what was measured with a tape, a level or a plumb line."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.accuracy import name_extras, role_of, sigmas_of
from rillwatch_surface.formats._control.survey import CONTROL_LIMIT, as_label, control_columns, length_in
from rillwatch_surface.formats._files.text import plain_text
from rillwatch_surface.formats._settings import nearest
from rillwatch_surface.formats._tables.columns import Columns, heading
from rillwatch_surface.formats._tables.table import Row, Table, is_whole, parse_table, read_table
from rillwatch_surface.formats._tables.units import UNITS, plain
from rillwatch_surface.model import Constraint

DISTANCE_NAMES = {
    "from": ("from", "von", "start", "point1", "target1", "label1", "frompoint", "fromtarget"),
    "to": ("to", "nach", "bis", "end", "point2", "target2", "label2", "topoint", "totarget"),
    "length": ("length", "distance", "dist", "laenge", "strecke", "abstand", "value"),
}
CONSTRAINT_NAMES = {
    "kind": ("kind", "constraint", "art"),
    "targets": ("targets", "labels", "points", "punkte"),
    "value": ("value", "length", "height", "wert"),
}
KINDS: Mapping[str, Any] = {
    **dict.fromkeys(("distance", "length"), "distance"),
    **dict.fromkeys(("height", "heightdifference"), "height"),
    **dict.fromkeys(("level", "levelset"), "level"),
    **dict.fromkeys(("plumb", "plumbline"), "plumb"),
    **dict.fromkeys(("rightangle", "square"), "right angle"),
}
_COUNTS = {"distance": 2, "height": 2, "plumb": 2, "right angle": 3}
_LEAST_SIGMA = 1e-6  # stands for 0, which no weight can express
_LONGEST = 800.0  # metres; in millimetres this is the smallest plot


def _constraint(columns: Columns, row: Row, kind: Any, labels: Sequence[str], field: str) -> Constraint:
    table = columns.table
    if not all(labels):
        raise table.refuse(row, "a target's label is missing")
    if len(labels) != _COUNTS.get(kind, max(2, len(labels))):
        wanted = _COUNTS.get(kind, "at least 2")
        raise table.refuse(row, f"'{kind}' needs {wanted} targets, joined as in 1+2, but has {len(labels)}")
    if len(set(labels)) < len(labels):
        raise table.refuse(row, "it names the same target twice")
    value = length_in(columns, row, field) if kind in ("distance", "height") else 0.0
    if kind == "distance" and value <= 0:
        raise table.refuse(row, "the length must be more than zero")
    if abs(value) > _LONGEST:
        raise table.refuse(row, f"{value:g} looks like millimetres. Give it in metres, or write mm after it")
    return Constraint(kind=kind, labels=tuple(labels), value=value)


def _with_unit_column(columns: Columns, field: str) -> Columns:
    """Without a header, what follows the value may be its unit, or the decimals that a comma cut off."""
    after = columns.index[field] + 1
    for row in columns.rows:
        whole, rest = columns.cell(row, field), row.cell(after)
        if columns.table.delimiter == "," and is_whole(whole) and rest.isdecimal() and rest != "0":
            raise columns.table.refuse(
                row,
                f"{whole},{rest} has a decimal comma, but commas also part the values. Write {whole}.{rest}",
            )
    units = {*map(plain, UNITS), "inch", "inches", "feet"}
    has_units = any(plain(row.cell(after)) in units for row in columns.rows)
    return replace(columns, index={**columns.index, "unit": after}) if has_units else columns


def _measured(
    columns: Columns, said: Sequence[tuple[Any, Sequence[str]]], field: str
) -> tuple[Constraint, ...]:
    """`said` has each row's kind and labels."""
    columns = columns if columns.header else _with_unit_column(columns, field)
    found = [_constraint(columns, row, *own, field) for row, own in zip(columns.rows, said, strict=True)]
    sizes = [one.value if one.kind == "distance" else math.inf for one in found]
    if not columns.header:
        columns = name_extras(columns, max(columns.index.values()) + 1, max(sizes))
    sigmas = sigmas_of(columns, columns.rows, sizes, field, Constraint.sigma)
    found = [
        replace(one, sigma=max(sigma, _LEAST_SIGMA), role=role_of(columns, row))
        for one, row, (sigma, _) in zip(found, columns.rows, sigmas, strict=True)
    ]
    columns.report("lengths" if field == "length" else "constraints", len(found))
    return tuple(found)


def read_distances(path: Path) -> tuple[Constraint, ...]:
    return _distances(read_table(path, CONTROL_LIMIT))


def parse_distances(source: Path, text: str) -> tuple[Constraint, ...]:
    if not (table := parse_table(source, plain_text(text))).rows:
        raise InputError(source, "give lengths as from,to,length")
    return _distances(table)


def _distances(table: Table) -> tuple[Constraint, ...]:
    """A length that is listed twice was measured twice."""
    columns = control_columns(table, DISTANCE_NAMES, required=3, numbers=1)
    ends = ([as_label(columns.cell(row, end)) for end in ("from", "to")] for row in columns.rows)
    return _measured(columns, [("distance", labels) for labels in ends], "length")


def read_constraints(path: Path) -> tuple[Constraint, ...]:
    table = read_table(path, CONTROL_LIMIT)
    columns = control_columns(table, CONSTRAINT_NAMES, required=2, numbers=0)
    said = []
    for row in columns.rows:
        word, targets = columns.cell(row, "kind"), as_label(columns.cell(row, "targets"))
        if (kind := KINDS.get(heading(word)[0])) is None:
            raise table.refuse(row, f"there is no kind '{word[:40]}'.{nearest(word, KINDS.values())}")
        said.append((kind, [label.strip() for label in targets.split("+" if "+" in targets else None)]))
    return _measured(columns, said, "value")
