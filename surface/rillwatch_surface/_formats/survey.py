"""Reads `targets.csv`, and recognises the usual mistakes in a survey."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rillwatch_surface._arrays import Floats
from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.columns import Columns, find_columns, heading
from rillwatch_surface._formats.settings import FARTHEST
from rillwatch_surface._formats.table import Row, Table, is_number, read_table
from rillwatch_surface._formats.text import MEGABYTE
from rillwatch_surface._site import Role, Settings, Target

_log = logging.getLogger(__name__)

LABEL_NAMES = (
    *("label", "target", "marker", "gcp", "gcplabel", "gcpname", "name", "pointname", "id", "pointid"),
    *("targetid", "point", "pt", "punkt", "punktnummer", "punktnr", "pktnr", "nr", "no", "number"),
)
AXIS_NAMES = {
    "x": ("easting", "east", "rechtswert", "rechts", "ostwert", "ost", "x", "e", "longitude", "lon", "long"),
    "y": ("northing", "north", "hochwert", "hoch", "nordwert", "nord", "y", "n", "latitude", "lat"),
    "z": ("z", "elevation", "elev", "height", "hoehe", "hohe", "altitude", "alt", "h"),
}
SIGMA_AND_ROLE = {
    "sigma": (
        *("sigma", "σ", "sd", "std", "stddev", "stdev", "accuracy", "precision", "genauigkeit"),
        "accuracyxyz",  # Metashape's
    ),
    "role": ("role", "rolle", "type", "typ", "use"),
}
_NAMES = {"label": LABEL_NAMES, **AXIS_NAMES, **SIGMA_AND_ROLE}
_ROLES: dict[str, Role] = {
    **dict.fromkeys(("", "control", "controlpoint", "gcp", "passpunkt"), "control"),
    **dict.fromkeys(("check", "checkpoint", "kontrollpunkt"), "check"),
}
_METRES_IN = {"mm": 0.001, "cm": 0.01, "km": 1000.0, "ft": 0.3048, "us ft": 1200 / 3937}
_FEWEST_CONTROL = 3  # fewer leave a photo free to turn
_LEAST_BREADTH = 0.002  # of the control's length: any less is a line within survey error
_SMALLEST_SPAN = 0.02  # metres; in degrees this is 2 km
_LARGEST_SPAN = 800.0  # metres; in millimetres this is the smallest plot
_MOST_ROWS = 2000  # of targets, or of lengths between them
_CRS_MARGIN_DEG = 3.0  # a zone is often used somewhat beyond its edge
_IN_DEGREES = "the coordinates are in degrees. Project them to metres, for example to a UTM zone"
_SWAPPED = "east and north look swapped: x must be east and y north"


def read_control_table(path: Path) -> Table:
    table = read_table(path, 4 * MEGABYTE)
    if len(table.rows) > _MOST_ROWS:
        raise InputError(path, f"has {len(table.rows):,} rows, over the limit of {_MOST_ROWS:,}")
    return table


def length_in(table: Table, columns: Columns, row: Row, field: str) -> float:
    """In metres, whatever unit the column's heading states."""
    metres = table.number(row, columns.index.get(field), field) * _METRES_IN.get(
        columns.units.get(field, ""), 1
    )
    if abs(metres) > FARTHEST:
        raise table.refuse(row, f"{field} is too large to be in metres. Is it in millimetres?")
    return metres


def sigma_and_role(table: Table, columns: Columns, row: Row, default: float) -> tuple[float, Role]:
    sigma_text, role = row.cell(columns.index.get("sigma")), row.cell(columns.index.get("role"))
    if columns.header is None and not role and not is_number(sigma_text):
        sigma_text, role = "", sigma_text
    if heading(role)[0] not in _ROLES or is_number(role):
        raise table.refuse(row, f"the role is '{role}', but must be control or check")
    sigma = length_in(table, columns, row, "sigma") if sigma_text else default
    if sigma < 0:
        raise table.refuse(row, "sigma is negative")
    return sigma, _ROLES[heading(role)[0]]


def as_label(cell: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def _target(table: Table, columns: Columns, row: Row) -> Target:
    label = as_label(row.cell(columns.index["label"]))
    if not label:
        raise table.refuse(row, "the label is missing")
    x, y, z = (length_in(table, columns, row, axis) for axis in "xyz")
    sigma, role = sigma_and_role(table, columns, row, Target.sigma)
    return Target(label=label, position=(x, y, z), sigma=sigma, role=role)


def read_targets(path: Path) -> tuple[Target, ...]:
    table = read_control_table(path)
    columns = find_columns(table, _NAMES, required=4)
    if columns.header and heading(columns.header.cell(columns.index["x"]))[0].startswith("lon"):
        raise InputError(path, _IN_DEGREES)
    targets: dict[str, tuple[Target, int]] = {}
    for row in columns.rows:
        target = _target(table, columns, row)
        first, line = targets.setdefault(target.label, (target, row.line))
        if first != target:
            raise table.refuse(row, f"duplicate label '{target.label}': line {line} gives it other values")
        if line != row.line:
            _log.warning("%s: line %d is a duplicate of target '%s'", path, row.line, target.label)
    return tuple(target for target, _ in targets.values())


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
    if len(control) < _FEWEST_CONTROL:
        raise InputError(
            path, f"too few control targets: it has {len(control)}, and at least {_FEWEST_CONTROL} are needed"
        )
    plan = np.array([target.position[:2] for target in targets])
    if mistake := _frame_mistake(plan, settings):
        raise InputError(path, mistake)
    length, breadth, _ = np.linalg.svd(control - control.mean(0), compute_uv=False)
    if breadth <= _LEAST_BREADTH * length:
        raise InputError(path, "the control targets lie on one line. Add one to the side of it")
    east, north = np.median(plan, 0)
    if not settings.crs and 1e6 < east < 1e7 and 1.6e5 < north < 8.4e5:  # a UTM northing, then an easting
        _log.warning("%s: if these are UTM coordinates, %s", path, _SWAPPED)
