"""Which column of a logger's table is the rain, and what its unit is."""

import re
from dataclasses import dataclass

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.formats._files.reading import warn
from rillwatch_surface.formats._tables.columns import UNIT_HEADINGS, heading
from rillwatch_surface.formats._tables.table import is_number, split_unit
from rillwatch_surface.formats._tables.units import (
    MILLIMETRE,
    UNITS,
    Unit,
    UnknownUnitError,
    bracketed,
    find_unit,
    names_no_unit,
    plain,
)
from rillwatch_surface.formats._weather.logger import Log, NoColumnError
from rillwatch_surface.geometry._arrays import Floats

RUNNING = re.compile(r"cum|running|kumul")
SO_FAR = re.compile(
    r"since (?!last)|so far|today|(?:day|dai|week|month|year|event|storm)(?:ly)? ?(?:rain|prec)"
)
COUNTS = re.compile(r"tip|count|pulse|event|impuls")
_RAIN = re.compile(r"rain|precip|prcp|ppt|niederschlag|regen|pluie|lluvia|pioggia|neerslag")
_PERHAPS_RAIN = re.compile(r"event|tip|count|depth|intensit|\bmm\b")
_RATE = re.compile(r"intens|(?<![a-z])rate|rainrate|preciprate")
_NOT_RAIN = re.compile(
    r"max|peak|duration|snow|temp|batt|flag|quality|type|prob|evap|\bet[o0]?\b|hail|lightning|level|wind"
)
_ROW_NUMBER = re.compile(r"(#|no\.?|nr\.?|id|index|record|n)( \[.*)?$")
_NO_DEPTH = re.compile(
    r"[ ,](ml|l|g|kg|oz|v|mv|ma|hz|%)$"
)  # a volume or a signal, which a gauge's size would turn into one
_IN_NAMES = tuple(name for name in UNITS if name != "m")  # a bare m is as likely the gauge's height
_DWD_RAIN = ("rws10", "rs01", "rs05", "r1", "rsk", "rs", "morr", "jarr")
_WEEWX_UNITS = {1: "in", 16: "cm", 17: "mm"}  # by usUnits: US, METRIC and METRICWX


def words(text: str) -> str:
    """A heading without serial numbers, and with its words apart."""
    return plain(re.sub(r"(?i)\(lgr.*|\(s/n.*", "", text))


def is_row_number(log: Log, column: int) -> bool:
    if text := log.headings[column]:
        return bool(_ROW_NUMBER.match(text.casefold()))
    return column == 0 and all(row.cell(0).isdigit() for row in log.rows)


def _holds_numbers(log: Log, column: int) -> bool:
    return any(is_number(split_unit(row.cell(column))[0]) for row in log.rows)


def _is_rate(text: str) -> bool:
    try:
        unit = find_unit(text, among=_IN_NAMES)
    except UnknownUnitError:
        unit = None
    return bool(_RATE.search(text) or (unit and unit.per_s))


def rain_column(log: Log) -> int | None:
    """None for a plain list of tips. A depth is preferred to a running total, and that to a rate."""
    for name in {"DWD": _DWD_RAIN, "WeeWX": ("rain",)}.get(log.maker, ()):
        if (column := log.named(name)) is not None:
            return column
    texts = {n: words(text) for n, text in log.headings.items() if not is_row_number(log, n)}
    others = [n for n, text in texts.items() if not _NOT_RAIN.search(text)]
    named = [n for n in others if _RAIN.search(texts[n]) or _PERHAPS_RAIN.search(texts[n])]
    found = (
        [n for n in named or others if _holds_numbers(log, n)]
        if named or log.maker not in ("DWD", "WeeWX")
        else []
    )
    for is_worse in (
        (_is_rate, RUNNING.search, SO_FAR.search, lambda text: not _RAIN.search(text)) if named else ()
    ):
        found = [n for n in found if not is_worse(texts[n])] or found
    if len(found) == 1:
        return found[0]
    if not named and not any(_holds_numbers(log, n) for n in texts):
        return None
    if not found:
        raise NoColumnError(
            log.table.path, "no column holds rain. If one does, name it with ", Parameter("column")
        )
    choices = "; ".join(log.headings[n] or f"column {n + 1}" for n in found)
    raise InputError(
        log.table.path, "several columns may be rain. Name one with ", Parameter("column"), f": {choices}"
    )


def _heading_unit(text: str, shares: bool) -> Unit | None:
    inside = bracketed(text)
    for part in (*inside, text):
        if unit := find_unit(part, among=_IN_NAMES if part is text else tuple(UNITS), shares=shares):
            return unit
    if re.search(r"[a-z][ ,]+(m|met(er|re)s?)$", text):
        return UNITS["m"]
    unknown = [
        part for part in inside if not (names_no_unit(part) or COUNTS.search(part) or _RATE.search(part))
    ]
    if unknown := unknown or _NO_DEPTH.findall(text):
        raise UnknownUnitError(unknown[0])
    return None


def _row_units(log: Log, column: int, shares: bool) -> list[Unit | None]:
    """As each cell states it, or a column beside it."""
    if log.maker == "WeeWX" and (system := log.named("usunits")) is not None:
        codes = log.values(system, "usUnits").tolist()
        if unknown := set(codes) - set(_WEEWX_UNITS):
            raise UnknownUnitError(f"usUnits {unknown.pop():g}")
        texts = [_WEEWX_UNITS[code] for code in codes]
    else:
        own = heading(log.headings[column])[0]
        beside = log.named(*(own + name for name in UNIT_HEADINGS), *UNIT_HEADINGS)
        texts = [split_unit(row.cell(column))[1] or row.cell(beside) for row in log.rows]
    units = {text: find_unit(text, shares=shares) for text in set(texts)}
    for text, unit in units.items():
        if not unit and not names_no_unit(text) and not COUNTS.search(text.casefold()):
            raise UnknownUnitError(text)
    return [units[text] for text in texts]


@dataclass(frozen=True)
class GaugeValues:
    """A column in `unit`, which is None if nothing states it. `per_s` is set for a rate."""

    values: Floats
    unit: Unit | None
    per_s: float | None


def gauge_values(log: Log, column: int, given: str | None) -> GaugeValues:
    """`given` is the user's word for the unit, which stands above the file's."""
    values, text = log.values(column, "the rain"), words(log.headings[column])
    # Over values like 0.4, a heading's 0.2 mm is the gauge's resolution and not the unit.
    shares = bool((np.nan_to_num(values[values < 99]) % 1 == 0).all())
    try:
        by_row = _row_units(log, column, shares)
        usual = (
            MILLIMETRE
            if log.maker == "DWD"
            else _heading_unit(text, shares) or find_unit(log.title_unit, shares=shares)
        )
    except UnknownUnitError as error:
        if not given:
            raise InputError(
                log.table.path, f"{error}. Head the rain as mm, cm, in or mm/h, or give ", Parameter("unit")
            ) from None
        by_row, usual = [], None
    if not shares and usual and (part := _heading_unit(text, True)) and part != usual:
        warn(
            log.table.path,
            f"its values are not whole, so they are taken as {usual.name}, not as counts of {part.name}",
        )
    stated = list(dict.fromkeys(filter(None, by_row)))
    unit = stated[0] if stated else usual
    if len(stated) > 1 or (stated and usual and None in by_row):
        assert unit
        if len({one.per_s for one in stated}) > 1:
            raise InputError(log.table.path, "its rows mix depths and rates")
        values = values * np.array([(one or usual or unit).metres / unit.metres for one in by_row])
    per_s = unit and unit.per_s
    if not per_s and _RATE.search(text):
        if not (given or log.maker == "WeeWX"):
            raise InputError(
                log.table.path,
                "the rain is an intensity, but of no stated unit and time. Head it like mm/h, or give ",
                Parameter("unit"),
                " mm or in for a rate per hour",
            )
        per_s = 3600.0
    if given and not (unit and unit.name.partition("/")[0] == given):
        unit = UNITS.get(given)
    return GaugeValues(values, unit, per_s or None)
