"""Rain and temperature from a logger's table. What the file leaves open is asked for."""

import logging
import re
from dataclasses import replace
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Literal

import numpy as np

from rillwatch_surface._arrays import Bools, Floats
from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.logger import Log, read_log
from rillwatch_surface._formats.table import is_number
from rillwatch_surface._formats.times import DateOrder
from rillwatch_surface._rain import Rain

_log = logging.getLogger(__name__)

RainKind = Literal["depths", "totals"]
RainUnit = Literal["mm", "in", "tips"]

_RAIN = re.compile(r"rain|precip|prcp|ppt|niederschlag|regen|event|tip|count|depth|\bmm\b")
_NOT_RAIN = re.compile(r"intens|rate|max|duration|/ ?h|snow|temp|batt|flag|quality|type")
_RUNNING = re.compile(r"cum|running|kumul")
_TOTAL = re.compile(r"total|sum|count|event")
_ROW_NUMBER = re.compile(r"(#|no\.?|nr\.?|id|index|record|n)( \[.*)?$")
_AIR = re.compile(r"air.?t|temp|\bt(air)?\b")
_NOT_AIR = re.compile(r"soil|boden|panel|ptemp|water|dew|min|max")
_UNITS: dict[RainUnit, re.Pattern[str]] = {
    "mm": re.compile(r"\bmm\b|millimet|l/m"),
    "in": re.compile(r"\bin\b(?! +(?!tot\b)\w)|inch"),  # not as in "rain in gauge 2"
    "tips": re.compile(r"tip|count|pulse|event"),
}
_MM_PER_INCH = 25.4
# Weather services count in these.
_OTHER_UNITS_MM = {re.compile(r"\bcm\b"): 10.0, re.compile(r"(\b0[.,]1|1/10) ?mm\b"): 0.1}
_SMALLEST_TIP_MM = 0.05  # finer steps in an unknown unit may be inches
_TIP_RANGE_MM = (0.01, 5.0)
_SAME_STEP = 0.02  # a logger rounds its totals
_SURE_RISES = 5  # depths do not rise this often without ever falling
_RISES_PER_RESET = 10
_SHORTEST_INTERVAL_S = 10.0
_MOST_MM_IN_A_ROW = 2000.0  # above the wettest day on record


def _words(heading: str) -> str:
    """A heading without serial numbers, and with its words apart."""
    return re.sub(r"\(lgr.*|\(s/n.*", "", heading.casefold()).replace("_", " ")


def _holds_numbers(log: Log, column: int) -> bool:
    return any(is_number(row.cell(column)) for row in log.rows)


def _is_row_number(log: Log, column: int) -> bool:
    if heading := log.headings[column]:
        return bool(_ROW_NUMBER.match(heading.casefold()))
    return column == 0 and all(row.cell(0).isdigit() for row in log.rows)


def _rain_column(log: Log) -> int | None:
    """None for a plain list of tips."""
    others = [
        n
        for n in log.headings
        if not _is_row_number(log, n) and not _NOT_RAIN.search(_words(log.headings[n]))
    ]
    named = [n for n in others if _RAIN.search(_words(log.headings[n]))]
    found = [n for n in named or others if _holds_numbers(log, n)]
    if len(found) > 1 and named:
        found = [n for n in found if not _RUNNING.search(_words(log.headings[n]))] or found
    if len(found) == 1:
        return found[0]
    if not named and all(_is_row_number(log, n) or not _holds_numbers(log, n) for n in log.headings):
        return None
    if not found:
        raise InputError(log.table.path, "no column holds rain. If one does, name it with --column")
    choices = "; ".join(log.headings[n] or f"column {n + 1}" for n in found)
    raise InputError(log.table.path, f"several columns may be rain. Name one with --column: {choices}")


def _fresh_rows(log: Log, are_tips: bool) -> Bools:
    """False for rows that repeat earlier ones, as where two downloads overlap.

    In a list of tips with no row numbers, equal rows side by side are tips in one second.
    """
    seen, fresh = set(), np.ones(len(log.rows), bool)
    keys = [(time, row.cells) for time, row in zip(log.seconds.tolist(), log.rows, strict=True)]
    are_tips &= not any(_is_row_number(log, n) for n in log.headings)
    for n, key in enumerate(keys):
        if key in seen:
            fresh[n] = are_tips and key == keys[n - 1] and fresh[n - 1]
        seen.add(key)
    if not fresh.all():
        _log.warning("%s: left out %d repeated rows", log.table.path, np.sum(~fresh))
    return fresh


def _interval_s(seconds: Floats, values: Floats) -> float | None:
    """The logging interval, or None if the rows are events."""
    steps, counts = np.unique(np.diff(np.unique(seconds)).round(), return_counts=True)
    if not len(steps) or (usual := steps[counts.argmax()]) < _SHORTEST_INTERVAL_S:
        return None
    if counts.max() * 2 > counts.sum():
        return float(usual)
    on_a_clock = steps[0] % 60 == 0 and not (steps % steps[0]).any()
    return float(steps[0]) if on_a_clock and (steps[0] > 60 or (values == 0).sum() > 1) else None


def _kind(log: Log, heading: str, values: Floats) -> RainKind:
    steps = np.diff(values)
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if heading.endswith("]") and re.search(r"\btot\b", heading) and not _RUNNING.search(heading):
        return "depths"  # Campbell's name for the sum over each interval
    if _RUNNING.search(heading) or (rises >= _SURE_RISES and falls * _RISES_PER_RESET < rises):
        return "totals"
    if rises and not falls:
        if _TOTAL.search(heading):
            return "totals"
        raise InputError(
            log.table.path,
            "the rain only ever rises, so it may be a running total. Give --kind totals or depths",
        )
    return "totals" if log.is_hobo and "event" in heading and (falls or values[0] != 1) else "depths"


def _unit(log: Log, heading: str, depths: Floats, tip_mm: float | None) -> RainUnit:
    is_whole = bool((depths == depths.round()).all())
    step = depths[depths > 0].min(initial=np.inf)
    for unit, spelling in _UNITS.items():
        if spelling.search(heading.replace(" in mm", " mm")) and (unit != "tips" or is_whole):
            return unit
    if is_whole and tip_mm:
        return "tips"
    if not depths.any() or (not is_whole and step >= _SMALLEST_TIP_MM):
        _log.warning("%s: the rain has no unit, and is taken as mm", log.table.path)
        return "mm"
    raise InputError(
        log.table.path, "the rain has no unit. Give --unit mm or in, or --tip MM if it counts tips"
    )


def _as_counts(totals: Floats, tip_mm: float) -> Floats | None:
    """A HOBO's events, in whatever unit was typed at its launch, as counts. None if they fit no tip."""
    steps = np.diff(totals)
    step = steps[steps > 0].min(initial=np.inf)
    for one_tip in (1, tip_mm, tip_mm / _MM_PER_INCH):
        if abs(step / one_tip - 1) < _SAME_STEP:
            return np.round(totals / one_tip)
    return None


def _increments(totals: Floats) -> tuple[Floats, Bools]:
    """What each row adds to a running total, and the rows at which the total began anew."""
    restarts = np.append(False, totals[1:] < totals[:-1] / 2)
    # A smaller fall is a weighing gauge's noise, and only what rises above it again is rain.
    parts = [np.maximum.accumulate(part) for part in np.split(totals, np.flatnonzero(restarts))]
    added = np.concatenate([np.diff(part, prepend=0) for part in parts])
    added[0] = 0
    return added.round(9), restarts


def _as_tips(log: Log, seconds: Floats, depths: Floats, restarts: Bools) -> Rain:
    def time(value: float) -> datetime:
        return datetime.fromtimestamp(value, log.zone)

    cuts = np.flatnonzero(restarts)  # a logger that was launched again was off since the row before
    starts, ends = [log.seconds.min(), *seconds[cuts]], [*seconds[cuts - 1], log.seconds.max()]
    recorded = [(time(start), time(end)) for start, end in zip(starts, ends, strict=True)]
    rain = Rain.from_tips(
        map(time, seconds[depths > 0]), depths[depths > 0], recorded=recorded, zone=log.zone
    )
    return replace(rain, tips=None)


def _as_intervals(log: Log, seconds: Floats, depths: Floats, interval: float, kind: RainKind) -> Rain:
    """Each row's time is the end of its interval."""
    ends, place = np.unique(seconds, return_inverse=True)
    if len(ends) < len(seconds):
        _log.warning(
            "%s: %d rows share a time with another, and are added", log.table.path, len(seconds) - len(ends)
        )
    depths = np.bincount(place, depths).astype(float)
    before = np.append(ends[0] - (interval if kind == "depths" else 0), ends[:-1])
    # A total bridges missing rows. A depth does not, give or take a clock that was nudged.
    starts = before if kind == "totals" else np.where(ends - before < 1.5 * interval, before, ends - interval)
    breaks = np.flatnonzero(starts[1:] > ends[:-1])
    if depths.all() and len(np.unique(log.seconds)) == len(ends):  # only wet intervals are listed
        breaks = breaks[:0]
    recorded = zip(
        starts[np.append(0, breaks + 1)].tolist(), ends[np.append(breaks, -1)].tolist(), strict=True
    )
    wet = depths > 0
    return Rain(starts[wet], ends[wet], depths[wet], tuple(recorded), log.zone)


def read_rain(
    path: Path,
    *,
    tip_mm: float | None = None,
    date_order: DateOrder | None = None,
    zone: tzinfo | None = None,
    column: str | None = None,
    unit: RainUnit | None = None,
    kind: RainKind | None = None,
) -> Rain:
    """A HOBO export, a Campbell TOA5 table, or a plain table of tips, interval depths or running totals.

    The options answer what a file leaves open. Times without a zone are in `zone`, or else UTC.
    """
    if tip_mm is not None and not _TIP_RANGE_MM[0] <= tip_mm <= _TIP_RANGE_MM[1]:
        raise InputError(path, f"a tip of {tip_mm} mm is no gauge's. Give --tip in mm, such as 0.2 or 0.254")
    log = read_log(path, date_order, zone)
    index = log.column(column) if column else _rain_column(log)
    heading = "tips" if index is None else _words(log.headings[index])
    values = np.ones(len(log.rows)) if index is None else log.values(index, "the rain")
    for spelling, size_mm in _OTHER_UNITS_MM.items():
        if not unit and spelling.search(heading):
            values, unit = values * size_mm, "mm"
    known = values >= 0  # -9999 and the like stand for no reading
    if not known.any():
        raise InputError(path, "the rain column holds no readings")
    are_tips = np.ptp(values[known]) == 0 and values[known][0] > 0
    known &= _fresh_rows(log, are_tips)
    order = np.flatnonzero(known)[np.lexsort((values[known], log.seconds[known]))]
    seconds, values = log.seconds[order], values[order]

    is_hobo_events = log.is_hobo and "event" in heading
    if is_hobo_events and tip_mm and not unit and (counts := _as_counts(values, tip_mm)) is not None:
        values, unit = counts, "tips"
    kind = kind or ("depths" if are_tips else _kind(log, heading, values))
    depths, restarts = _increments(values) if kind == "totals" else (values, np.zeros(len(values), bool))
    # A HOBO repeats its count in the rows of other events.
    steps = np.unique(depths[depths > 0] if is_hobo_events else depths[1:])
    counts_each_tip = kind == "totals" and len(steps) == 1 and steps[0] > 0
    if counts_each_tip and values[0] == steps[0]:
        depths[0] = values[0]  # the count began at the first tip, with no row for the launch
    unit = unit or _unit(log, heading, depths, tip_mm)
    if unit == "tips" and tip_mm is None:
        raise InputError(
            path, "it counts tips but does not say their size. Give --tip MM, such as 0.2 or 0.254"
        )
    depths_mm = depths * {"mm": 1.0, "in": _MM_PER_INCH, "tips": tip_mm or 0.0}[unit]
    if depths_mm.max() > _MOST_MM_IN_A_ROW:
        raise log.table.refuse(
            log.rows[order[depths_mm.argmax()]], f"{depths_mm.max():g} mm is not a rainfall"
        )

    is_events = (unit == "tips" and (are_tips or counts_each_tip)) or is_hobo_events
    interval = None if is_events else _interval_s(log.seconds, values)
    rain = (
        _as_intervals(log, seconds, depths_mm, interval, kind)
        if interval
        else _as_tips(log, seconds, depths_mm, restarts)
    )
    return replace(rain, tips=round(depths.sum()) if unit == "tips" else None)


def read_temperature(
    path: Path, *, date_order: DateOrder | None = None, zone: tzinfo | None = None, column: str | None = None
) -> tuple[tuple[datetime, float], ...]:
    """Times and air temperatures in °C, oldest first, from the first column that is headed as one."""
    log = read_log(path, date_order, zone)
    named = [
        n
        for n, text in log.headings.items()
        if _AIR.search(_words(text)) and not _NOT_AIR.search(_words(text))
    ]
    if not column and not named:
        raise InputError(path, "no column is headed as an air temperature")
    index = log.column(column) if column else named[0]
    values = log.values(index, "the temperature")
    if re.search(r"°f|deg ?f|fahrenheit|\bf\b", _words(log.headings[index])):
        values = (values - 32) / 1.8
    readings = {
        time: value
        for time, value in zip(log.seconds.tolist(), values.tolist(), strict=True)
        if abs(value) < 90
    }
    if not readings:
        raise InputError(path, f"the column '{log.headings[index]}' holds no temperatures")
    return tuple((datetime.fromtimestamp(time, log.zone), readings[time]) for time in sorted(readings))
