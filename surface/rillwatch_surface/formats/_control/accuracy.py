"""The columns after a target's coordinates or a tape's length: accuracies, roles, codes and remarks."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from rillwatch_surface.formats._files.reading import some, warn
from rillwatch_surface.formats._tables.columns import Columns, Names, heading
from rillwatch_surface.formats._tables.no_data import is_code
from rillwatch_surface.formats._tables.table import Row, is_blank, is_number, is_whole, split_unit
from rillwatch_surface.formats._tables.units import METRE, Unit
from rillwatch_surface.model._site import Role

_SIGMA_WORDS = (
    *("sigma", "σ", "sd", "std", "stddev", "stdev", "sdev", "standarddeviation", "accuracy", "acc"),
    *("precision", "prec", "genauigkeit", "stdabw", "uncertainty", "rms", "cq", "qlty"),
)


def _sigma_of(*axes: str) -> tuple[str, ...]:
    return tuple(name for word, axis in product(_SIGMA_WORDS, axes) for name in (word + axis, axis + word))


# H is the height beside E and N, and the horizontal beside V.
SIGMA_NAMES: Names = {
    "sigma": (*_SIGMA_WORDS, *_sigma_of("xyz", "3d")),
    "sigma_x": (*_sigma_of("x", "e", "east", "easting", "rechtswert"), "sx"),
    "sigma_y": (*_sigma_of("y", "n", "north", "northing", "hochwert"), "sy"),
    "sigma_z": (
        *_sigma_of(
            "z", "v", "vt", "vert", "vertical", "u", "up", "elev", "elevation", "height", "hoehe", "1d"
        ),
        *_sigma_of("alt", "altitude"),
        "sz",
    ),
    "sigma_xy": (
        *_sigma_of("xy", "hz", "hor", "horz", "horiz", "horizontal", "lateral", "plan", "2d"),
        *_sigma_of("lage", "pos", "posn"),
        "sxy",
    ),
    "sigma_h": _sigma_of("h"),
}
ROLE_NAMES: Names = {
    "role": ("role", "rolle", "use"),
    "type": ("type", "typ", "pointtype"),
    "enable": ("enable", "enabled", "active", "aktiv", "used"),
    "solution": ("solutionstatus", "solution", "solutiontype", "fix", "fixtype", "status"),
}
_ROLES: dict[str, Role] = {
    **dict.fromkeys(("control", "controlpoint", "gcp", "3dgcp", "2dgcp", "passpunkt"), "control"),
    **dict.fromkeys(("check", "checkpoint", "chk", "kontrollpunkt", "validation"), "check"),
}
_TICKS = {
    **dict.fromkeys(("", "1", "true", "yes", "y", "x", "ja", "wahr", "on"), True),
    **dict.fromkeys(("0", "false", "no", "n", "nein", "falsch", "off"), False),
}
_UNNAMED_SIGMAS = {1: ("sigma",), 2: ("sigma_xy", "sigma_z"), 3: ("sigma_x", "sigma_y", "sigma_z")}
_NOT_FIXED = re.compile(r"float|single|autonomous|dgps|dgnss|standalone", re.IGNORECASE)
_LARGEST_SIGMA = 15.0  # metres: worse than a phone's GPS
_LARGEST_UNNAMED = 1.0  # without a heading, more is likelier a code, a pole's height or a PDOP
_SMALLEST_SIGMA = 1e-5


def _misspelt_role(word: str) -> bool:
    return word not in _ROLES and bool(difflib.get_close_matches(word, ("control", "check"), 1, 0.8))


def name_extras(columns: Columns, first: int, size: float) -> Columns:
    """In a table without a header, tells the columns from `first` on apart by their values.

    `size` is that of what was measured, in metres, which no σ reaches.
    """
    table, index = columns.table, {name: n for name, n in columns.index.items() if n < first}
    sigmas, codes = [], []
    for n in range(first, max(len(row.cells) for row in columns.rows)):
        cells = [(row, row.cell(n)) for row in columns.rows if not is_blank(row.cell(n))]
        words = {heading(cell)[0] for _, cell in cells}
        if any(word in _ROLES or _misspelt_role(word) for word in words):
            index.setdefault("type", n)
        figures = [(row, cell) for row, cell in cells if is_number(split_unit(cell)[0])]
        if not figures or any(heading(cell)[0] not in _ROLES for _, cell in set(cells) - set(figures)):
            continue  # a description
        values = np.array([table.number(row, n, "sigma", with_unit=True) for row, _ in figures])
        is_count = all(is_whole(cell) for _, cell in figures) and values.any()
        has_unit = any(split_unit(cell)[1] for _, cell in figures)
        if not has_unit and (
            is_count or values.min() < 0 or np.median(values) >= min(size, _LARGEST_UNNAMED)
        ):
            codes.append(n + 1)
        else:
            sigmas.append(n)
    if len(sigmas) > len(_UNNAMED_SIGMAS):
        sigmas, codes = [], sorted([*codes, *(n + 1 for n in sigmas)])
    if codes:
        warn(
            table.path,
            f"column {some(codes)} holds codes or other values that are no σ in metres, and is not used. "
            "A heading such as sigma (mm) would say what it is",
        )
    return replace(
        columns, index=index | dict(zip(_UNNAMED_SIGMAS.get(len(sigmas), ()), sigmas, strict=True))
    )


def role_of(columns: Columns, row: Row) -> Role:
    """A point that is unticked in Metashape is a check point there too."""
    role, kind, tick = (columns.cell(row, name) for name in ("role", "type", "enable"))
    if role and role.casefold() in _TICKS and not is_number(role):  # as under the heading "use"
        role, tick = "", role
    if columns.header is None:  # a row without a σ may have its role in that place
        kind = next((cell for cell in row.cells[3:] if heading(cell)[0] in _ROLES), kind)
    if heading(role)[0] not in (*_ROLES, "") or _misspelt_role(heading(kind)[0]):
        raise columns.table.refuse(row, f"the role is '{(role or kind)[:40]}', but must be control or check")
    if (ticked := _TICKS.get(tick.casefold().removesuffix(".0"))) is None:
        ticked = columns.table.number(row, columns.index["enable"], "enable") != 0
    return _ROLES.get(heading(role or kind)[0], "control") if ticked else "check"


def warn_of_extras(columns: Columns) -> None:
    path = columns.table.path
    if loose := [row.line for row in columns.rows if _NOT_FIXED.search(columns.cell(row, "solution"))]:
        warn(
            path,
            f"the GNSS solution is not fixed in line {some(loose)}, and may be off by far more than its σ",
        )
    kinds = {columns.cell(row, "type") for row in columns.rows if "role" not in columns.index}
    if others := sorted(
        kind for kind in kinds if heading(kind)[0] not in (*_ROLES, "") and not is_number(kind)
    ):
        warn(path, f"the type {some(others)} is neither control nor check, and is taken as control")


def _stated(columns: Columns, row: Row, name: str, usual: Unit) -> list[float]:
    """In metres. Metashape writes one σ for each axis into one cell, as 0.01/0.01/0.02."""
    cell, column = columns.cell(row, name), columns.index.get(name)
    if column is None or is_blank(cell) or (columns.header is None and heading(cell)[0] in _ROLES):
        return []
    values = []
    for part in cell.split("/"):
        one = Row(row.line, (*row.cells[:column], part.strip(), *row.cells[column + 1 :]))
        number = columns.table.number(one, column, name, with_unit=True)
        if is_code(np.array(number)):
            return [np.inf]
        if number < 0:
            raise columns.table.refuse(row, f"{name} is negative")
        # Beside coordinates in millimetres, a bare 0.002 was still meant as metres.
        values.append(
            columns.metres(one, name, METRE if 0 < number * usual.metres < _SMALLEST_SIGMA else usual)
        )
    return values


def sigmas_of(
    columns: Columns, rows: Sequence[Row], sizes: Sequence[float], measured: str, default: float
) -> list[tuple[float, float | None]]:
    """For each row, σ across and that of the height if it differs.

    A σ without a unit has that of the field `measured`. One that reaches the row's size is not believed.
    """
    sigmas, absurd, large = [], [], []
    for row, size in zip(rows, sizes, strict=True):
        usual = columns.unit(measured, row) or METRE
        stated = {name: _stated(columns, row, name, usual) for name in SIGMA_NAMES}
        whole, h = stated["sigma"], stated["sigma_h"]
        across = stated["sigma_x"] + stated["sigma_y"] or stated["sigma_xy"]
        up = stated["sigma_z"] or (h if across else []) or whole[-1:]
        across = across or h or whole[:-1] or whole
        if max([*across, *up], default=0) >= min(size, _LARGEST_SIGMA):
            absurd.append(row.line)
            across = up = []
        elif max([*across, *up], default=0) >= _LARGEST_UNNAMED:
            large.append(row.line)
        sigma = (
            across[0] if len(set(across)) == 1 else float(np.sqrt(np.mean(np.square(across or [default]))))
        )
        sigmas.append((sigma if across else default, up[0] if up and up[0] != sigma else None))
    if large:
        warn(
            columns.table.path,
            f"the σ of line {some(large)} is a metre or more. If it is in millimetres, "
            "head its column sigma (mm)",
        )
    if absurd:
        warn(
            columns.table.path,
            f"no survey has the σ of line {some(absurd)}, so {default:g} m is taken. "
            "If it is in millimetres, head its column sigma (mm)",
        )
    return sigmas
