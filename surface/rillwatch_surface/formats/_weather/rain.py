"""Rain from a logger's table. What the file leaves open is asked for."""

import re
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import Literal

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.formats._files.reading import some, warn
from rillwatch_surface.formats._tables.times import DateOrder
from rillwatch_surface.formats._tables.units import (
    MILLIMETRE,
    UNITS,
    Unit,
)
from rillwatch_surface.formats._weather.gauge_columns import (
    COUNTS,
    RUNNING,
    SO_FAR,
    GaugeValues,
    gauge_values,
    rain_column,
    words,
)
from rillwatch_surface.formats._weather.gauge_series import Series, as_rain, gauge_series, interval_s
from rillwatch_surface.formats._weather.logger import Log, read_log
from rillwatch_surface.formats._weather.totals import RainKind, glitches, increments, kind_by_values
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.model import Rain

RainUnit = Literal["mm", "in", "tips"]

_TOTAL = re.compile(r"total|sum|count|event")
_TIPS = "tips"
_SMALLEST_TIP_MM = 0.05  # finer steps in an unknown unit may be inches
_TIP = Parameter("tip")
_TIP_RANGE_MM = (0.01, 5.0)
_HALF_A_DAY_S = 43200.0
_SAME_STEP = 0.02  # a logger rounds its totals


def _kind(series: Series, heading: str) -> RainKind:
    log, values = series.log, series.values
    if RUNNING.search(heading):
        return "totals"
    if log.maker in ("DWD", "WeeWX") or (heading.endswith("]") and re.search(r"\btot\b", heading)):
        return "depths"  # Tot is Campbell's name for the sum over each interval
    if np.ptp(values) == 0 and interval_s(log.seconds, values) is None:
        return "depths"  # tips
    steps, kind = np.diff(values), kind_by_values(series.seconds, values, log.zone)
    only_rises = (steps > 0).any() and not (steps < 0).any()
    if log.maker == "HOBO" and "event" in heading and np.ptp(values) > 0:
        return "totals"
    # A heading like "daily rain" suits a total, but also one row for each day.
    is_so_far = SO_FAR.search(heading) and values.any() and np.median(np.diff(series.seconds)) < _HALF_A_DAY_S
    if is_so_far and (kind != "depths" or not values[1:][steps < 0].any()):
        return "totals"
    if kind is None and only_rises and _TOTAL.search(heading):
        return "totals"
    is_stuck = np.ptp(values) == 0 and len(values) > 2 and values[0] > 2 * _TIP_RANGE_MM[1]
    if kind is None or is_stuck or is_so_far:
        sign = "is headed as a sum" if is_so_far else "only ever rises" if only_rises else "keeps its level"
        raise InputError(
            log.table.path,
            f"the rain {sign}, so it may be a running total as well as a depth in each row. Give ",
            Parameter("kind"),
            " totals or depths",
        )
    return kind


def _unstated_unit(log: Log, heading: str, depths: Floats, tip_mm: float | None) -> Unit | None:
    """None for tips."""
    is_whole = bool((depths == depths.round()).all())
    if is_whole and (tip_mm or COUNTS.search(heading)):
        return None
    if not depths.any() or (not is_whole and depths[depths > 0].min() >= _SMALLEST_TIP_MM):
        warn(log.table.path, "the rain has no unit, and is taken as mm")
        return MILLIMETRE
    raise InputError(
        log.table.path,
        "the rain has no unit. Give ",
        Parameter("unit"),
        " mm or in, or ",
        _TIP,
        " MM if it counts tips",
    )


def _as_counts(totals: Floats, tip_mm: float) -> Floats | None:
    """A HOBO's events, in whatever unit was typed at its launch, as counts. None if they fit no tip."""
    steps = np.diff(totals)
    step = steps[steps > 0].min(initial=np.inf)
    for one_tip in (1, tip_mm, tip_mm / _mm(UNITS["in"])):
        if abs(step / one_tip - 1) < _SAME_STEP:
            return np.round(totals / one_tip)
    return None


def _mm(unit: Unit) -> float:
    return round(unit.metres * 1000, 12)


def _from_totals(series: Series, mm: float) -> tuple[Series, Floats, Bools]:
    """The rows that can be believed, what each adds, and where the total began anew."""
    log = series.log
    series = series.without(
        glitches(series.seconds, series.values * mm, log.zone),
        "the total jumps to {} and back, which is taken as no reading",
    )
    found = increments(series.seconds, series.values, log.zone, mm)
    if found.restarts.any() and not found.is_daily:
        lines = some([log.rows[n].line for n in series.places[found.restarts]], 3)
        warn(log.table.path, f"line {lines}: the total starts anew")
    if found.dips:
        warn(
            log.table.path,
            f"the total dips {found.dips} times. That is taken as noise or loss from the gauge, not as rain",
        )
    return series, found.added, found.restarts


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
    """A HOBO, Campbell TOA5, WeeWX or DWD table, or a plain one of tips, depths, rates or running totals.

    The options answer what a file leaves open. Times without a zone are in `zone`, or else UTC.
    """
    if tip_mm is not None and not _TIP_RANGE_MM[0] <= tip_mm <= _TIP_RANGE_MM[1]:
        raise InputError(
            path, f"a tip of {tip_mm} mm is no gauge's. Give ", _TIP, " in mm, such as 0.2 or 0.254"
        )
    log = read_log(path, date_order, zone)
    index = log.column(column) if column else rain_column(log)
    heading = _TIPS if index is None else words(log.headings[index])
    gauge = (
        GaugeValues(np.ones(len(log.rows)), None, None) if index is None else gauge_values(log, index, unit)
    )
    series, stated, counts_tips = gauge_series(log, gauge.values), gauge.unit, unit == _TIPS
    are_alike = np.ptp(series.values) == 0 and series.values[0] > 0

    is_hobo_events = log.maker == "HOBO" and "event" in heading
    if is_hobo_events and tip_mm and not unit and (counts := _as_counts(series.values, tip_mm)) is not None:
        series, stated, counts_tips = replace(series, values=counts), None, True
    kind = "depths" if gauge.per_s or index is None else kind or _kind(series, heading)
    depths, restarts = series.values, np.zeros(len(series.values), bool)
    if kind == "totals":
        series, depths, restarts = _from_totals(series, _mm(stated) if stated else tip_mm or 1.0)
    # A HOBO repeats its count in the rows of other events.
    steps = np.unique(depths[depths > 0] if is_hobo_events else depths[1:])
    counts_each_tip = kind == "totals" and len(steps) == 1 and steps[0] > 0
    if counts_each_tip and series.values[0] == steps[0]:
        depths[0] = steps[0]  # the count began at the first tip, with no row for the launch
    stated = stated or (None if counts_tips else _unstated_unit(log, heading, depths, tip_mm))
    if stated is None and tip_mm is None:
        raise InputError(
            path, "it counts tips but does not say their size. Give ", _TIP, " MM, such as 0.2 or 0.254"
        )
    is_events = (stated is None and (are_alike or counts_each_tip)) or is_hobo_events
    interval = None if is_events else log.interval_s or interval_s(log.seconds, series.values)
    rain = as_rain(
        series, depths * (_mm(stated) if stated else tip_mm or 0.0), restarts, kind, interval, gauge.per_s
    )
    what = (
        "rates" if gauge.per_s else "running totals" if kind == "totals" else "depths" if interval else "tips"
    )
    log.report(
        f"{what}{f' every {interval / 60:g} min' if interval else ''}",
        len(series.values),
        "rain",
        index,
        stated.name + "/h" * bool(gauge.per_s and not stated.per_s) if stated else f"tips of {tip_mm:g} mm",
    )
    return replace(rain, tips=None if stated else round(rain.total_mm / (tip_mm or 1)))
