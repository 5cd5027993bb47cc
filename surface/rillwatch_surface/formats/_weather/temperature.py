"""Air temperature from a logger's table."""

import re
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.reading import warn
from rillwatch_surface.formats._tables.columns import UNIT_HEADINGS
from rillwatch_surface.formats._tables.no_data import codes_named, is_code
from rillwatch_surface.formats._tables.table import split_unit
from rillwatch_surface.formats._tables.times import DateOrder
from rillwatch_surface.formats._tables.units import bracketed, names_no_unit, temperature_unit
from rillwatch_surface.formats._weather.gauge_columns import words
from rillwatch_surface.formats._weather.logger import Log, NoColumnError, read_log
from rillwatch_surface.geometry._arrays import Floats

_AIR = re.compile(r"air.?t|temp|\bt(air)?\b")
_NOT_AIR = re.compile(
    r"soil|boden|panel|ptemp|water|dew|min|max|^in(door|side)? ?temp|extra|leaf|apptemp|batt|unit"
)
_DWD_AIR = ("tt10", "tttu", "tt", "tmk", "mott")
_AIR_RANGE = (-90.0, 70.0)


def _celsius(log: Log, index: int) -> tuple[Floats, str]:
    """With the name of the file's unit. Codes become NaN."""
    text, values = words(log.headings[index]), log.values(index, "the temperature")
    values = np.where(is_code(values) & ((values < 0) | (values > 330)), np.nan, values)
    if log.maker == "WeeWX" and (system := log.named("usunits")) is not None:
        texts = ["°F" if code == 1 else "°C" for code in log.values(system, "usUnits")]
    else:
        beside = log.named(*UNIT_HEADINGS)
        texts = [split_unit(row.cell(index))[1] or row.cell(beside) for row in log.rows]
    usual = (
        temperature_unit(text)
        or temperature_unit(log.title_unit)
        or (temperature_unit("°C") if log.maker == "DWD" else None)
    )
    units = {one: temperature_unit(one) or usual for one in set(texts)}
    for said in (*(one for one in units if not temperature_unit(one)), *bracketed(text)):
        if not usual and not names_no_unit(said) and not re.fullmatch(r"[\d.,]+ ?c?m", said):
            raise InputError(
                log.table.path, f"the unit '{said[:40]}' is not known. Head the temperature as °C, °F or K"
            )
    if None in units.values():
        warn(log.table.path, "the temperature has no unit, and is taken as °C")
    names, factors, offsets = zip(*(units[one] or ("°C", 1.0, 0.0) for one in texts), strict=True)
    return (values * factors + offsets).round(9), " and ".join(dict.fromkeys(names))


def read_temperature(
    path: Path, *, date_order: DateOrder | None = None, zone: tzinfo | None = None, column: str | None = None
) -> tuple[tuple[datetime, float], ...]:
    """Times and air temperatures in °C, oldest first, from the first column that is headed as one."""
    log = read_log(path, date_order, zone)
    known = log.named(*{"DWD": _DWD_AIR, "WeeWX": ("outtemp",)}.get(log.maker, ()))
    named = (
        n for n, text in log.headings.items() if _AIR.search(words(text)) and not _NOT_AIR.search(words(text))
    )
    if (index := log.column(column) if column else next(named, None) if known is None else known) is None:
        raise NoColumnError(path, "no column is headed as an air temperature")
    values, unit = _celsius(log, index)
    sound = (_AIR_RANGE[0] < values) & (values < _AIR_RANGE[1])
    written = log.values(index, "the temperature")
    if not sound.any():
        raise InputError(
            path,
            f"the column '{log.headings[index]}' holds no temperatures"
            + f" in {unit}" * bool(np.isfinite(values).any()),
        )
    if (coded := ~sound & np.isfinite(written)).any():
        warn(
            path,
            f"{coded.sum():,} rows hold {codes_named(written[coded])}, which is no air temperature, "
            "and are left out",
        )
    readings = dict(zip(log.seconds[sound].tolist(), values[sound].tolist(), strict=True))
    log.report("temperatures", len(readings), "temperature", index, unit)
    return tuple((datetime.fromtimestamp(time, log.zone), readings[time]) for time in sorted(readings))
