"""Reads `targets.csv`, and recognises the usual mistakes in a survey."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rillwatch_surface._errors import InputError, NoSurveyError
from rillwatch_surface.formats._control.accuracy import (
    ROLE_NAMES,
    SIGMA_NAMES,
    name_extras,
    role_of,
    sigmas_of,
    warn_of_extras,
)
from rillwatch_surface.formats._control.heights import with_heights
from rillwatch_surface.formats._control.total_stations import instrument_table
from rillwatch_surface.formats._files.reading import some, warn
from rillwatch_surface.formats._files.text import MEGABYTE, read_text
from rillwatch_surface.formats._settings import FARTHEST
from rillwatch_surface.formats._tables.columns import Columns, Names, find_columns, heading
from rillwatch_surface.formats._tables.no_data import is_code
from rillwatch_surface.formats._tables.table import (
    Row,
    Table,
    is_blank,
    is_number,
    is_whole,
    read_table,
    split_unit,
)
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.model import Settings, Target

CONTROL_LIMIT = 4 * MEGABYTE
LABEL_NAMES = (
    *("label", "target", "marker", "gcp", "gcplabel", "gcpname", "name", "pointname", "id", "pointid"),
    *(
        "targetid",
        "point",
        "pt",
        "pointnumber",
        "pointno",
        "ptid",
        "punkt",
        "punktnummer",
        "punktnr",
        "pktnr",
    ),
    *("nr", "no", "number", "p"),
)
AXIS_NAMES = {
    "x": (
        "easting",
        "east",
        "rechtswert",
        "rechts",
        "ostwert",
        "ost",
        "x",
        "e",
        "localeasting",
        "grideasting",
        "longitude",
        "lon",
        "long",
    ),
    "y": (
        "northing",
        "north",
        "hochwert",
        "hoch",
        "nordwert",
        "nord",
        "y",
        "n",
        "localnorthing",
        "gridnorthing",
        "latitude",
        "lat",
    ),
    "z": (
        *("z", "elevation", "elev", "height", "hoehe", "hohe", "altitude", "alt", "h", "level", "rl"),
        *("orthoheight", "orthometricheight", "ellipsoidalheight", "ellipsoidheight"),
    ),
}
TARGET_NAMES: Names = {"label": LABEL_NAMES, **AXIS_NAMES}
FEWEST_CONTROL = 3  # fewer leave a photo free to turn
_LEAST_BREADTH = 0.002  # of the control's length: any less is a line within survey error
_SMALLEST_SPAN = 0.02  # metres; in degrees this is 2 km
_LARGEST_SPAN = 800.0  # metres; in millimetres this is the smallest plot
_MOST_ROWS = 2000  # of targets, or of lengths between them
_CRS_MARGIN_DEG = 3.0  # a zone is often used somewhat beyond its edge
_IN_DEGREES = "the coordinates are in degrees. Project them to metres, for example to a UTM zone"
_SWAPPED = "east and north look swapped: x must be east and y north"


def control_columns(table: Table, names: Names, required: int, numbers: int = 2) -> Columns:
    columns = find_columns(table, names, required, numbers, {**SIGMA_NAMES, **ROLE_NAMES})
    if len(columns.rows) > _MOST_ROWS:
        raise InputError(
            table.path, f"has {len(columns.rows):,} rows of values, over the limit of {_MOST_ROWS:,}"
        )
    return columns


def length_in(columns: Columns, row: Row, field: str) -> float:
    """In metres, whatever unit the file states."""
    if abs(metres := columns.metres(row, field)) > FARTHEST:
        raise columns.table.refuse(row, f"{field} is too large to be in metres. Is it in millimetres?")
    return metres


def as_label(cell: str) -> str:
    """Without the apostrophe that guards it from being taken for a formula, or a spreadsheet's .0."""
    if cell.endswith(".0") and cell[:-2].isdecimal():
        return cell[:-2]
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def _content(columns: Columns, column: int) -> str:
    """What a column mostly holds: text, whole numbers, decimals, or nothing."""
    cells = [split_unit(cell)[0] for row in columns.rows if not is_blank(cell := row.cell(column))]
    if 2 * sum(map(is_number, cells)) <= len(cells):
        return "text" if cells else ""
    return "whole" if all(is_whole(cell.removesuffix(".0")) for cell in cells) else "decimals"


def _unnamed_places(columns: Columns) -> Columns:
    """Without a header, a row number or a code may stand beside the label, and the label may come last."""
    rows, content = columns.rows, [_content(columns, n) for n in range(5)]

    def distinct(column: int) -> bool:
        return 2 * len({row.cell(column) for row in rows}) > len(rows)

    def largest(column: int) -> float:
        cells = (row for row in rows if is_number(row.cell(column)))
        return max((abs(columns.table.number(row, column, "a value")) for row in cells), default=0)

    label, x = 0, 1
    if content[0] == "decimals" and (
        content[3] == "text" or (content[2:4] == ["decimals", "whole"] and distinct(3))
    ):
        label, x = 3, 0
    elif content[0] == "decimals" and not content[3]:
        raise columns.table.refuse(rows[0], "the labels are missing. Expected the columns label,x,y,z")
    elif content[0] == "decimals":
        warn(
            columns.table.path,
            f"column 1 is taken as the labels, though '{rows[0].cells[0]}' looks like a coordinate",
        )
    elif content[1] == "text" and content[3] in ("whole", "decimals"):
        label, x = int(content[0] == "whole" and distinct(1)), 2
    elif content[1:] == ["whole", "decimals", "decimals", "decimals"] and (
        largest(4) >= 1 or not distinct(1) or largest(3) > 1e5
    ):
        x = 2
        warn(
            columns.table.path,
            "column 2 is taken as a point number or code, and x, y and z as the next three",
        )
    index = {"label": label, "x": x, "y": x + 1} | ({} if content[x + 2] == "text" else {"z": x + 2})
    by_column = {n: columns.units.get(name, "") for name, n in columns.index.items()}
    return replace(columns, index=index, units={name: by_column.get(n, "") for name, n in index.items()})


def _check_header(columns: Columns, header: Row) -> None:
    name, unit = heading(header.cell(columns.index["x"]))
    if name.startswith("lon") or name.endswith("longitude") or unit.startswith(("deg", "°")):
        raise InputError(columns.table.path, _IN_DEGREES)
    others = [n for n in range(len(header.cells)) if n not in columns.index.values()]
    if "z" not in columns.index and (unused := [n for n in others if _content(columns, n) == "decimals"]):
        raise columns.table.refuse(
            header,
            f"the header has no column for z. If '{header.cell(unused[0])[:40]}' is the height, call it z",
        )


def _placed_rows(columns: Columns) -> list[Row]:
    """Programs also list points that have no coordinates yet, and levels give a height alone."""
    unplaced = [row for row in columns.rows if all(is_blank(columns.cell(row, axis)) for axis in "xy")]
    if unplaced and len(unplaced) == len(columns.rows):
        raise NoSurveyError(
            columns.table.path, "lists labels, but no coordinates yet. Fill in each target's x, y and z"
        )
    if unplaced:
        labels = [columns.cell(row, "label") or f"line {row.line}" for row in unplaced]
        warn(columns.table.path, f"left out {some(labels)}, which have no x and y")
    lines = {row.line for row in unplaced}
    return [row for row in columns.rows if row.line not in lines]


def _position(columns: Columns, row: Row) -> tuple[float, float, float]:
    x, y = (length_in(columns, row, axis) for axis in "xy")
    if is_blank(columns.cell(row, "z")):
        return x, y, math.nan
    written = columns.table.number(row, columns.index["z"], "z", with_unit=True)
    is_none = written <= -999 and is_code(np.array(written))
    return x, y, math.nan if is_none else length_in(columns, row, "z")


def survey_table(path: Path) -> Table:
    return instrument_table(path, read_text(path, CONTROL_LIMIT)) or read_table(path, CONTROL_LIMIT)


def read_targets(path: Path) -> tuple[Target, ...]:
    """From a table, or from a total station's GSI or SDR file."""
    columns = control_columns(table := survey_table(path), TARGET_NAMES, required=3)
    if columns.header:
        _check_header(columns, columns.header)
    else:
        columns = _unnamed_places(columns)
    rows = _placed_rows(columns)
    places = [_position(columns, row) for row in rows]
    span = float(np.ptp(np.reshape(places, (-1, 3))[:, :2], axis=0).max()) if len(places) > 1 else math.inf
    if not columns.header:
        columns = name_extras(columns, max(columns.index.values()) + 1, span)
    if (
        "z" in columns.index
        and len(units := {columns.unit(axis, row) for axis in "xyz" for row in rows[:1]}) > 1
        and None in units
    ):
        warn(path, "only some of x, y and z state a unit. The others are taken as metres")
    warn_of_extras(columns)
    targets: dict[str, tuple[Target, int]] = {}
    sigmas = sigmas_of(columns, rows, [span] * len(rows), "x", Target.sigma)
    for row, place, (sigma, sigma_z) in zip(rows, places, sigmas, strict=True):
        if not (label := as_label(columns.cell(row, "label"))):
            raise table.refuse(row, "the label is missing")
        target = Target(label=label, position=place, sigma=sigma, role=role_of(columns, row), sigma_z=sigma_z)
        first, line = targets.setdefault(label, (target, row.line))
        if first != target:
            raise table.refuse(row, f"duplicate label '{label}': line {line} gives it other values")
        if line != row.line:
            warn(path, f"line {row.line} is a duplicate of target '{label}'")
    columns.report("targets", len(targets))
    return with_heights(path, [target for target, _ in targets.values()])


def _near(points: Floats, region: Floats) -> bool:
    """Whether targets lie about a region, as those that are to control it must."""
    reach = max(np.ptp(region, axis=0).max(), np.median(np.abs(points - np.median(points, 0))) * 4)
    return bool(np.linalg.norm(np.median(points, 0) - region.mean(0)) <= reach)


def _in_area_of_use(point: Floats, name: str) -> bool:
    import pyproj

    crs = pyproj.CRS(name)
    area = crs.area_of_use
    if area is None or crs.geodetic_crs is None or area.west > area.east:
        return True
    lon, lat = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(*point)
    margin = _CRS_MARGIN_DEG
    return (
        area.west - margin <= lon <= area.east + margin and area.south - margin <= lat <= area.north + margin
    )


def _frame_mistake(plan: Floats, settings: Settings) -> str | None:
    """What is wrong with the targets' x and y, judged by their spread, the region and the map grid."""
    span, centre = np.ptp(plan, axis=0).max(), np.median(plan, 0)
    if 0 < span < _SMALLEST_SPAN and np.abs(plan).max() <= 360:
        return _IN_DEGREES
    region = None if settings.region is None else np.array(settings.region)
    usual_span = 2 * np.median(np.linalg.norm(plan - centre, axis=1))  # one mistyped target is no matter
    if usual_span > _LARGEST_SPAN and (region is None or span > 100 * np.ptp(region, axis=0).max()):
        return f"the targets span {span:.0f} m, so they look like millimetres. Give them in metres"
    if region is not None and not _near(plan, region):
        if _near(plan[:, ::-1], region):
            return f"{_SWAPPED}, here and in the region of site.toml"
        return "the targets lie far from the region in site.toml. Both must be in one frame, in metres"
    if (
        settings.crs
        and not _in_area_of_use(centre, settings.crs)
        and _in_area_of_use(centre[::-1], settings.crs)
    ):
        return f"{_SWAPPED} in {settings.crs}"
    return None


def check_survey(path: Path, targets: Sequence[Target], settings: Settings) -> None:
    """Refuse a survey that could never orient a photo, or that is in the wrong frame or unit."""
    control = np.array([target.position for target in targets if target.role == "control"])
    if len(control) < FEWEST_CONTROL:
        raise InputError(
            path, f"too few control targets: it has {len(control)}, and at least {FEWEST_CONTROL} are needed"
        )
    plan = np.array([target.position[:2] for target in targets])
    if mistake := _frame_mistake(plan, settings):
        raise InputError(path, mistake)
    length, breadth, _ = np.linalg.svd(control - control.mean(0), compute_uv=False)
    if breadth <= _LEAST_BREADTH * length:
        raise InputError(path, "the control targets lie on one line. Add one to the side of it")
    east, north = np.median(plan, 0)
    if not settings.crs and 1e6 < east < 1e7 and 1.6e5 < north < 8.4e5:  # a UTM northing, then an easting
        warn(path, f"if these are UTM coordinates, {_SWAPPED}")
