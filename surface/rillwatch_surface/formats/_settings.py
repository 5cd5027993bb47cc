"""A site's settings as people give them: `site.toml` and the forms fill the one model here."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import is_dataclass, replace
from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Any, get_args
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import shapely
from pydantic import BaseModel, ConfigDict, PlainValidator, TypeAdapter, ValidationError

from rillwatch_config import TomlError, first_fault, read_toml
from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.reading import understood
from rillwatch_surface.formats._files.text import MEGABYTE, check_file, plain_text
from rillwatch_surface.formats._tables.times import YEARS
from rillwatch_surface.geometry import Grid, Polygon, polygon_of, rings_of, shape_of
from rillwatch_surface.geometry._grid import MOST_CELLS
from rillwatch_surface.model import Datum, EngineOptions, ErrorModel, Settings
from rillwatch_surface.model._site import Mask

_NOON = time(12)
_CELL_RANGE = (1e-5, 1.0)  # metres; a larger figure was meant as millimetres
_RADIUS_RANGE = (1e-4, 4.0)
_DENSITY_RANGE = (0.02, 3.0)  # t/m³, from peat to solid rock
_UTM = re.compile(r"(?:(wgs ?84|etrs ?89)\W*)?utm\W*(?:zone\W*)?(\d\d?) ?(n|s|north|south)(?:\W*wgs ?84\W*)?")
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?|[0-9]*[.,][0-9]+)([eE][-+]?[0-9]+)?")  # as typed into a form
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
    return plain_text(value).replace("\xa0", " ").strip()


def _number(value: object) -> float:
    if isinstance(value, str) and _NUMBER.fullmatch(value.strip()):
        value = float(value.replace(",", "."))
    if isinstance(value, int) and abs(value) > 1e300:
        raise ValueError("is too large a number")
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"must be a number, not {repr(value)[:42]}")
    return float(value)


def _within(bounds: tuple[float, float], unit: str) -> PlainValidator:
    def check(value: object) -> float:
        if not bounds[0] <= (number := _number(value)) <= bounds[1]:
            raise ValueError(f"is {value}, but must be in {unit}, from {bounds[0]:g} to {bounds[1]:g}")
        return number

    return PlainValidator(check)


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
    """From a ring of corners, or from a list of rings: outlines and their holes."""
    match value:
        case [[[_, _], *_], *_]:
            polygon = polygon_of([*map(_ring, _listed(value))])
        case _:
            polygon = _ring(value)
    if not shape_of(polygon).area:
        raise ValueError("encloses no area")
    return polygon


def _ring(value: object) -> Polygon:
    if not isinstance(value, list | tuple) or not all(
        isinstance(p, list | tuple) and len(p) == 2 for p in value
    ):
        raise ValueError("must be a polygon, as [[x, y], [x, y], [x, y], ...]")
    corners = [(_number(x), _number(y)) for x, y in value]
    if any(abs(along) > FARTHEST for corner in corners for along in corner):
        raise ValueError("has a corner that is too far out to be in metres")
    if len(corners) > 1 and corners[0] == corners[-1]:
        corners.pop()
    if len(corners) < 3 or np.linalg.matrix_rank(np.subtract(corners, corners[0]), tol=1e-7) < 2:
        raise ValueError("needs at least three corners that enclose an area")
    return tuple(corners)


def _region(value: object) -> Polygon:
    corners = check_polygon(value)
    if not all(shapely.LinearRing(ring).is_simple or _only_touches(ring) for ring in rings_of(corners)):
        raise ValueError("crosses itself. Give its corners in the order in which you would walk around it")
    return corners


def _only_touches(corners: Polygon) -> bool:
    """An outline may run to a hole and back. Where it crosses, parts count with opposite signs, or twice."""
    outline = shapely.Polygon(np.subtract(corners, corners[0]))
    return math.isclose(outline.area, shapely.make_valid(outline).area, rel_tol=1e-6)


def _listed(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | frozenset) else [value]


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
    return _text(str(value))


def _polygons(value: object) -> tuple[Polygon, ...]:
    """A list of polygons, or one by itself."""
    listed = _listed(value)
    is_one = bool(listed) and all(
        isinstance(p, list) and p and not isinstance(p[0], list | tuple) for p in listed
    )
    return tuple(check_polygon(entry) for entry in ([listed] if is_one else listed))


def _datum(value: object) -> Datum:
    if not isinstance(value, dict):
        raise ValueError("must be a table, [datum]")
    for key in value:
        if key not in (known := ("origin", "x_axis", "level")):
            hint = " Move it above the line [datum]." if key in _Given.model_fields else nearest(key, known)
            raise ValueError(f"has no setting '{key}'.{hint}")
    origin, x_axis = (_label(value[key]) if key in value else None for key in ("origin", "x_axis"))
    level = tuple(dict.fromkeys(map(_label, _listed(value.get("level", [])))))
    return Datum(origin=origin, x_axis=x_axis, level=level)


class _Given(BaseModel):
    """The fields of `Settings` as they may be written. Only those that are given count."""

    model_config = ConfigDict(defer_build=True)

    name: Annotated[Any, PlainValidator(_text)] = None
    timezone: Annotated[Any, PlainValidator(zone_name)] = None
    region: Annotated[Any, PlainValidator(_region)] = None
    cell: Annotated[Any, _within(_CELL_RANGE, "metres")] = None
    crs: Annotated[Any, PlainValidator(check_crs)] = None
    latitude: Annotated[Any, _within((-90, 90), "degrees")] = None
    longitude: Annotated[Any, _within((-180, 180), "degrees")] = None
    m3c2_radius: Annotated[Any, _within(_RADIUS_RANGE, "metres")] = None
    bulk_density: Annotated[Any, _within(_DENSITY_RANGE, "t/m³")] = None
    tillage: Annotated[Any, PlainValidator(lambda value: [_moment(one) for one in _listed(value)])] = None
    tillage_direction_deg: Annotated[Any, _within((-360, 360), "degrees")] = None
    masks: Annotated[Any, PlainValidator(_masks)] = None
    mask_polygons: Annotated[Any, PlainValidator(_polygons)] = None
    stable_ground: Annotated[Any, PlainValidator(_polygons)] = None
    datum: Annotated[Any, PlainValidator(_datum)] = None
    engine: EngineOptions = EngineOptions()
    errors: ErrorModel = ErrorModel()


def _laid_over(held: object, given: object, source: object, key: str) -> object:
    """A table of options names only those that change."""
    if not (isinstance(held, BaseModel) or is_dataclass(held)) or isinstance(held, Datum):
        return given
    if not isinstance(given, Mapping):
        raise InputError(source, f"{key} must be a table, [{key}]")
    known = TypeAdapter(type(held)).dump_python(held)
    for name in given:
        if name not in known:
            hint = (
                f" Move it above the line [{key}]." if name in _Given.model_fields else nearest(name, known)
            )
            raise InputError(source, f"{key} has no setting '{name}'.{hint}")
    return known | {
        name: _laid_over(getattr(held, name), one, source, f"{key}.{name}") for name, one in given.items()
    }


def check_settings(given: Mapping[str, Any], over: Settings, source: object = "Settings") -> dict[str, Any]:
    """The typed values of just the keys given, as they would hold on top of `over`.

    `given` is as `site.toml`, JSON or a form has it, and None stands for a key's default. Times without a
    zone are in the site's. A refusal names `source`.

    >>> check_settings({"bulk_density": "1,3", "cell": None}, Settings(name="Slope"))
    {'cell': None, 'bulk_density': 1.3}
    """
    for key in given:
        if key not in _Given.model_fields:
            raise InputError(
                source, f"there is no setting '{key[:80]}'.{nearest(key[:80], _Given.model_fields)}"
            )
    usual = Settings(name=over.name)
    values = {key: getattr(usual, key) for key, value in given.items() if value is None}
    written = {
        key: _laid_over(getattr(over, key), value, source, key)
        for key, value in given.items()
        if value is not None
    }
    try:
        checked = _Given.model_validate(written)
    except ValidationError as error:
        fault = first_fault(error.errors())
        cause = fault.cause if fault.is_ours else f"is {repr(fault.value)[:42]}. {fault.cause}"
        raise InputError(source, f"{fault.key} {cause}") from None
    values |= {key: getattr(checked, key) for key in written}
    if "tillage" in values:
        zone = ZoneInfo(values.get("timezone", over.timezone))
        values["tillage"] = tuple(
            sorted({one if one.tzinfo else one.replace(tzinfo=zone) for one in values["tillage"]})
        )
    if values.keys() & {"region", "cell"}:
        _check_cells(source, replace(over, **values))
    return values


def _check_cells(source: object, settings: Settings) -> None:
    if settings.region and settings.cell:
        width, height = np.ptp(settings.region, axis=0)
        if math.prod(Grid.around(settings.region, settings.cell).shape) > MOST_CELLS:
            raise InputError(
                source,
                f"a region of {width:.0f} m by {height:.0f} m at cell = {settings.cell} has more than "
                f"{MOST_CELLS:,} cells. Check that both are in metres, or give a larger cell",
            )


def read_changed_settings(path: Path, over: Settings) -> dict[str, Any]:
    """`check_settings` of the keys in a file, which may be empty."""
    if not path.is_file() or path.stat().st_size:
        check_file(path, MEGABYTE)
    try:
        values = check_settings(read_toml(path), over, path)
    except TomlError as error:
        raise InputError(path, str(error)) from None
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})") from None
    zone, crs = values.get("timezone", over.timezone), values.get("crs", over.crs)
    understood(path, format="TOML", kind="settings", count=len(values), zone=zone, crs=crs)
    return values


def read_settings(path: Path, default_name: str) -> Settings:
    usual = Settings(name=default_name)
    return replace(usual, **read_changed_settings(path, usual))
