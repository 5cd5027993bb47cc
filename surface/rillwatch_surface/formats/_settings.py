"""Reads `site.toml`."""

import difflib
import math
import re
import tomllib
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.reading import understood
from rillwatch_surface.formats._files.text import MEGABYTE, read_text
from rillwatch_surface.formats._tables.times import YEARS
from rillwatch_surface.geometry import Grid, Polygon
from rillwatch_surface.geometry._grid import MOST_CELLS
from rillwatch_surface.model import Datum, Settings
from rillwatch_surface.model._site import Mask

_NOON = time(12)
_CELL_RANGE = (1e-5, 1.0)  # metres; a larger figure was meant as millimetres
_RADIUS_RANGE = (1e-4, 4.0)
_DENSITY_RANGE = (0.02, 3.0)  # t/m³, from peat to solid rock
_UTM = re.compile(r"(?:(wgs ?84|etrs ?89)\W*)?utm\W*(?:zone\W*)?(\d\d?) ?(n|s|north|south)(?:\W*wgs ?84\W*)?")
FARTHEST = 1e8  # metres, beyond any map grid


def nearest(word: str, known: Iterable[str]) -> str:
    """A question that names the closest known word, or else a list of them if they are few."""
    by_lower = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_lower, n=1)
    if close:
        return f" Did you mean '{by_lower[close[0]]}'?"
    return f" Known: {', '.join(by_lower.values())}." if len(by_lower) < 20 else ""


def _text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError("must be text in quotes")
    return value.strip()


def _number(value: object) -> float:
    if isinstance(value, str) and re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", value.strip()):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"must be a number without quotes, not {value!r}")
    return float(value)


def _within(bounds: tuple[float, float], unit: str) -> Callable[[object], float]:
    def check(value: object) -> float:
        if not bounds[0] <= (number := _number(value)) <= bounds[1]:
            raise ValueError(f"is {value}, but must be in {unit}, from {bounds[0]:g} to {bounds[1]:g}")
        return number

    return check


def zone_name(value: object) -> str:
    """A time zone's own name, from that name in any letter case."""
    name = _text(value)
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
    for zone in zones:
        if zone.casefold() == name.casefold().replace(" ", "_"):
            return zone
    raise ValueError(f"'{name}' is not a time zone such as Europe/Berlin.{nearest(name, zones)}")


def crs_code(name: str) -> str:
    """A name that PROJ knows. OpenDroneMap and people write UTM zones in words of their own."""
    utm = _UTM.fullmatch(name.casefold().replace("_", " "))
    if not utm or not 1 <= int(utm[2]) <= 60:
        return f"EPSG:{name}" if name.isdigit() else name
    first = 25800 if (utm[1] or "").startswith("etrs") else 32600 if utm[3].startswith("n") else 32700
    return f"EPSG:{first + int(utm[2])}"


def check_crs(value: object) -> str:
    """A coordinate system in metres."""
    import pyproj

    name = crs_code(str(value) if str(value).isdigit() else _text(value))
    try:
        crs = pyproj.CRS(name)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"'{name}' is not a coordinate system such as EPSG:25833") from None
    unit = crs.axis_info[0].unit_name
    if unit not in ("metre", "meter"):
        raise ValueError(f"'{name}' counts in {unit}. Use a projected system in metres, such as a UTM zone")
    return name


def check_polygon(value: object) -> Polygon:
    if not isinstance(value, list) or not all(isinstance(p, list) and len(p) == 2 for p in value):
        raise ValueError("must be a polygon, as [[x, y], [x, y], [x, y], ...]")
    corners = [(_number(x), _number(y)) for x, y in value]
    if any(abs(along) > FARTHEST for corner in corners for along in corner):
        raise ValueError("has a corner that is too far out to be in metres")
    if len(corners) > 1 and corners[0] == corners[-1]:
        corners.pop()
    if len(corners) < 3 or np.linalg.matrix_rank(np.subtract(corners, corners[0]), tol=1e-7) < 2:
        raise ValueError("needs at least three corners that enclose an area")
    return tuple(corners)


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _masks(value: object) -> frozenset[str]:
    names = [_text(name).casefold() for name in _listed(value)]
    for name in names:
        if name not in get_args(Mask):
            raise ValueError(f"has no mask '{name}'.{nearest(name, get_args(Mask))}")
    return frozenset(names)


def _moment(value: object) -> datetime:
    if isinstance(value, str):
        text = value.strip()
        with suppress(ValueError):  # refused below, in the same words as any other wrong value
            value = (date if len(text) <= len("2021-07-24") else datetime).fromisoformat(text)
    if not isinstance(value, date) or value.year not in YEARS:
        raise ValueError(f"holds '{value}', not a date like 2021-07-24 or a time like 2021-07-24T14:30:00")
    return value if isinstance(value, datetime) else datetime.combine(value, _NOON)


def _label(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError(f'must name targets by their labels, such as "1", not {value!r}')
    return str(value).strip()


def _polygons(value: object) -> tuple[Polygon, ...]:
    """A list of polygons, or one by itself."""
    listed = _listed(value)
    is_one = bool(listed) and all(isinstance(p, list) and p and not isinstance(p[0], list) for p in listed)
    return tuple(check_polygon(entry) for entry in ([listed] if is_one else listed))


def _datum(value: object) -> Datum:
    if not isinstance(value, dict):
        raise ValueError("must be a table, [datum]")
    for key in value:
        if key not in (known := ("origin", "x_axis", "level")):
            hint = " Move it above the line [datum]." if key in _KEYS else nearest(key, known)
            raise ValueError(f"has no setting '{key}'.{hint}")
    origin, x_axis = (_label(value[key]) if key in value else None for key in ("origin", "x_axis"))
    level = tuple(dict.fromkeys(map(_label, _listed(value.get("level", [])))))
    return Datum(origin=origin, x_axis=x_axis, level=level)


_KEYS: dict[str, Callable[[object], Any]] = {
    "name": _text,
    "timezone": zone_name,
    "region": check_polygon,
    "cell": _within(_CELL_RANGE, "metres"),
    "crs": check_crs,
    "latitude": _within((-90, 90), "degrees"),
    "longitude": _within((-180, 180), "degrees"),
    "m3c2_radius": _within(_RADIUS_RANGE, "metres"),
    "bulk_density": _within(_DENSITY_RANGE, "t/m³"),
    "tillage": lambda value: [_moment(entry) for entry in _listed(value)],
    "tillage_direction_deg": _within((-360, 360), "degrees"),
    "masks": _masks,
    "mask_polygons": _polygons,
    "stable_ground": _polygons,
    "datum": _datum,
}


def read_settings(path: Path, default_name: str) -> Settings:
    """The settings in a file, of which an empty one gives the defaults."""
    text = "" if path.is_file() and path.stat().st_size == 0 else read_text(path, MEGABYTE)
    try:
        written = tomllib.loads(text.replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(path, f"is not valid TOML: {error}") from None
    values: dict[str, Any] = {"name": default_name}
    for key, value in written.items():
        if key not in _KEYS:
            raise InputError(path, f"there is no setting '{key}'.{nearest(key, _KEYS)}")
        try:
            values[key] = _KEYS[key](value)
        except (ValueError, OverflowError) as error:
            raise InputError(path, f"{key} {error}") from None
    zone = ZoneInfo(values.get("timezone", "UTC"))
    times = {moment if moment.tzinfo else moment.replace(tzinfo=zone) for moment in values.pop("tillage", ())}
    settings = Settings(**values, tillage=tuple(sorted(times)))
    if settings.region and settings.cell:
        width, height = np.ptp(settings.region, axis=0)
        if math.prod(Grid.around(settings.region, settings.cell).shape) > MOST_CELLS:
            raise InputError(
                path,
                f"a region of {width:.0f} m by {height:.0f} m at cell = {settings.cell} has more than "
                f"{MOST_CELLS:,} cells. Check that both are in metres, or give a larger cell",
            )
    understood(
        path, format="TOML", kind="settings", count=len(written), zone=settings.timezone, crs=settings.crs
    )
    return settings
