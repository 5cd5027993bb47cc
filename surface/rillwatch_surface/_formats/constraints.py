"""Reads `distances.csv` and `constraints.csv`: what was measured with a tape, a level or a plumb line."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.columns import Columns, find_columns, heading
from rillwatch_surface._formats.settings import nearest
from rillwatch_surface._formats.survey import (
    SIGMA_AND_ROLE,
    as_label,
    length_in,
    read_control_table,
    sigma_and_role,
)
from rillwatch_surface._formats.table import Row, Table
from rillwatch_surface._site import Constraint

_DISTANCE_NAMES = {
    "from": ("from", "von", "start", "point1", "target1", "label1"),
    "to": ("to", "nach", "bis", "end", "point2", "target2", "label2"),
    "length": ("length", "distance", "dist", "laenge", "strecke", "abstand", "value"),
    **SIGMA_AND_ROLE,
}
_CONSTRAINT_NAMES = {
    "kind": ("kind", "constraint", "art"),
    "targets": ("targets", "labels", "points", "punkte"),
    "value": ("value", "length", "height", "wert"),
    **SIGMA_AND_ROLE,
}
_KINDS: Mapping[str, Any] = {
    **dict.fromkeys(("distance", "length"), "distance"),
    **dict.fromkeys(("height", "heightdifference"), "height"),
    **dict.fromkeys(("level", "levelset"), "level"),
    **dict.fromkeys(("plumb", "plumbline"), "plumb"),
    **dict.fromkeys(("rightangle", "square"), "right angle"),
}
_COUNTS = {"distance": 2, "height": 2, "plumb": 2, "right angle": 3}
_LEAST_SIGMA = 1e-6  # stands for 0, which no weight can express
_LONGEST = 800.0  # metres; in millimetres this is the smallest plot


def _constraint(table: Table, columns: Columns, row: Row, kind: Any, labels: Sequence[str]) -> Constraint:
    if not all(labels):
        raise table.refuse(row, "a target's label is missing")
    if len(labels) != _COUNTS.get(kind, max(2, len(labels))):
        wanted = _COUNTS.get(kind, "at least 2")
        raise table.refuse(row, f"'{kind}' needs {wanted} targets, joined as in 1+2, but has {len(labels)}")
    if len(set(labels)) < len(labels):
        raise table.refuse(row, "it names the same target twice")
    field = "length" if "length" in columns.index else "value"
    value = length_in(table, columns, row, field) if kind in ("distance", "height") else 0.0
    if kind == "distance" and value <= 0:
        raise table.refuse(row, "the length must be more than zero")
    if abs(value) > _LONGEST:
        raise table.refuse(row, f"{value:g} looks like millimetres. Give it in metres")
    sigma, role = sigma_and_role(table, columns, row, Constraint.sigma)
    return Constraint(kind=kind, labels=tuple(labels), value=value, sigma=max(sigma, _LEAST_SIGMA), role=role)


def read_distances(path: Path) -> tuple[Constraint, ...]:
    """A length that is listed twice was measured twice."""
    table = read_control_table(path)
    columns = find_columns(table, _DISTANCE_NAMES, required=3, numbers=1)
    ends = columns.index["from"], columns.index["to"]
    return tuple(
        _constraint(table, columns, row, "distance", [as_label(row.cell(end)) for end in ends])
        for row in columns.rows
    )


def read_constraints(path: Path) -> tuple[Constraint, ...]:
    table = read_control_table(path)
    try:
        columns = find_columns(table, _CONSTRAINT_NAMES, required=2, numbers=0)
    except InputError as error:
        raise InputError(path, f"{error.cause}[,value,sigma,role]") from None
    constraints = []
    for row in columns.rows:
        word, targets = row.cell(columns.index["kind"]), as_label(row.cell(columns.index["targets"]))
        if (kind := _KINDS.get(heading(word)[0])) is None:
            raise table.refuse(row, f"there is no kind '{word[:40]}'.{nearest(word, _KINDS.values())}")
        labels = [label.strip() for label in targets.split("+" if "+" in targets else None)]
        constraints.append(_constraint(table, columns, row, kind, labels))
    return tuple(constraints)
