"""Writes control in the forms that a site folder holds."""

import csv
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rillwatch_surface.model import Constraint, Target

_DIGITS = 7  # a tenth of a micrometre


def _cell(value: Any) -> str | float:
    """A label that no spreadsheet takes for a formula, or a number, left empty if it is not yet known."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(("=", "+", "-", "@")) else value
    return "" if math.isnan(value) else round(float(value), _DIGITS) + 0.0


def write_rows(path: Path, header: str, rows: Iterable[Sequence[Any]]) -> None:
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerows([header.split(","), *(map(_cell, row) for row in rows)])


def write_targets(path: Path, targets: Iterable[Target]) -> None:
    """Save targets as `targets.csv`."""
    targets = list(targets)
    has_two = any(t.sigma_z is not None and not t.plan_only for t in targets)
    rows = (
        (t.label, *t.position[:2], math.nan if t.plan_only else t.position[2], t.sigma, t.role)
        + (math.nan if t.plan_only else t.sigmas[2],) * has_two
        for t in targets
    )
    write_rows(path, "label,x,y,z,sigma,role" + ",sigma_z" * has_two, rows)


def write_constraints(folder: Path, constraints: Sequence[Constraint]) -> None:
    """Save lengths as `distances.csv` and the rest as `constraints.csv`, each if there are any."""
    lengths = [(*c.labels, c.value, c.sigma, c.role) for c in constraints if c.kind == "distance"]
    others = [
        (c.kind, "+".join(c.labels), c.value if c.kind == "height" else "", c.sigma, c.role)
        for c in constraints
        if c.kind != "distance"
    ]
    if lengths:
        write_rows(Path(folder, "distances.csv"), "from,to,length,sigma,role", lengths)
    if others:
        write_rows(Path(folder, "constraints.csv"), "kind,targets,value,sigma,role", others)
