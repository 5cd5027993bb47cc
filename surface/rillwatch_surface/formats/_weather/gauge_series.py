"""A gauge's rows: which of them hold a reading, and when the rain of each fell."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from rillwatch_surface._errors import InputError, Parameter
from rillwatch_surface.formats._files.reading import some, warn
from rillwatch_surface.formats._tables.no_data import codes_named, is_code
from rillwatch_surface.formats._weather.gauge_columns import (
    is_row_number,
)
from rillwatch_surface.formats._weather.logger import Log
from rillwatch_surface.formats._weather.totals import RainKind
from rillwatch_surface.geometry._arrays import Bools, Floats, Ints
from rillwatch_surface.model import Rain

_DWD_DAY_BEGINS_S = 5 * 3600 + 50 * 60  # UTC, for the daily depths RSK and RS
_SHORTEST_INTERVAL_S = 10.0
_MOST_MM_IN_A_ROW = 2000.0  # above the wettest day on record
_RECORD_MM_IN_AN_HOUR, _RECORD_POWER = 422.0, 0.475  # Jennings's envelope of the world's heaviest rains
_DAY_S = 86400.0
_SMALL_CODES = (9.99, 99.0)


@dataclass(frozen=True)
class Series:
    """The rows that hold a reading, oldest first, by their places in the log."""

    log: Log
    places: Ints
    values: Floats

    @property
    def seconds(self) -> Floats:
        return self.log.seconds[self.places]

    def without(self, wrong: Bools, cause: str) -> "Series":
        """`cause` has a place for the values."""
        if not wrong.any():
            return self
        if wrong.all():
            raise InputError(self.log.table.path, "the rain column holds no readings, only error codes")
        lines = some([self.log.rows[n].line for n in self.places[wrong]], 3)
        warn(self.log.table.path, f"line {lines}: {cause.format(codes_named(self.values[wrong]))}")
        return Series(self.log, self.places[~wrong], self.values[~wrong])


def _fresh_rows(log: Log, are_tips: bool) -> Bools:
    """False for rows that repeat earlier ones, as where two downloads overlap.

    In a list of tips with no row numbers, equal rows side by side are tips in one second.
    """
    seen, fresh = set(), np.ones(len(log.rows), bool)
    keys = [(time, row.cells) for time, row in zip(log.seconds.tolist(), log.rows, strict=True)]
    are_tips &= not any(is_row_number(log, n) for n in log.headings)
    for n, key in enumerate(keys):
        if key in seen:
            fresh[n] = are_tips and key == keys[n - 1] and fresh[n - 1]
        seen.add(key)
    if not fresh.all():
        warn(log.table.path, f"left out {np.sum(~fresh)} repeated rows")
    return fresh


def _error_codes(values: Floats, are_days: bool) -> Bools:
    """Negative values, and codes that are out of line: a total may well pass through 999."""
    suspect = is_code(values) | np.isin(values, _SMALL_CODES) | (values < 0)
    if suspect.all():
        return suspect & ((values < 0) | (values >= 999))
    sound = np.flatnonzero(~suspect)
    after = np.searchsorted(sound, np.arange(len(values)))
    earlier, later = values[sound[(after - 1).clip(0)]], values[sound[after.clip(max=len(sound) - 1)]]
    in_line = (values <= 1.1 * np.maximum(earlier, later)) & (values >= 0.5 * np.minimum(earlier, later))
    could_be_rain = (values < 999) & ((values <= 1.5 * values[sound].max()) | (are_days & (values != 99.99)))
    return suspect & ((values < 0) | ~(in_line | could_be_rain))


def gauge_series(log: Log, values: Floats) -> Series:
    known = np.isfinite(values)
    if not known.any():
        raise InputError(log.table.path, "the rain column holds no readings")
    if not known.all() and log.maker != "HOBO":  # whose other sensors and events have rows of their own
        lines = some([log.rows[n].line for n in np.flatnonzero(~known).tolist()], 3)
        warn(log.table.path, f"line {lines}: there is no reading, and that is not taken as dry")
    plausible = values[known & (values >= 0) & ~is_code(values)]
    known &= _fresh_rows(log, len(plausible) > 0 and np.ptp(plausible) == 0 and plausible[0] > 0)
    order = np.flatnonzero(known)[np.lexsort((values[known], log.seconds[known]))]
    series = Series(log, order, values[order])
    are_days = len(order) < 2 or bool(np.median(np.diff(series.seconds)) >= _DAY_S / 2)
    return series.without(
        _error_codes(series.values, are_days), "{} is an error code, and is taken as no reading"
    )


def interval_s(seconds: Floats, values: Floats) -> float | None:
    """The logging interval, or None if the rows are events."""
    steps, counts = np.unique(np.diff(np.unique(seconds)).round(), return_counts=True)
    if not len(steps) or (usual := steps[counts.argmax()]) < _SHORTEST_INTERVAL_S:
        return None
    if counts.max() * 2 > counts.sum():
        return float(usual)
    on_a_clock = steps[0] % 60 == 0 and not (steps % steps[0]).any()
    if on_a_clock and (steps[0] > 60 or (values == 0).sum() > 1):
        return float(steps[0])
    middle = float(np.median(every := np.repeat(steps, counts)))  # a computer's clock wavers by seconds
    return (
        middle if (values == 0).sum() > 1 and np.mean(np.abs(every - middle) <= 0.1 * middle) > 0.8 else None
    )


def _beyond_any_rain(series: Series, depths_mm: Floats, span_s: Floats) -> Bools:
    """A value or two that no storm has reached are some maker's codes. More of them are a wrong reading."""
    most = _RECORD_MM_IN_AN_HOUR * (np.maximum(span_s, 60) / 3600) ** _RECORD_POWER
    wrong = depths_mm > np.where(span_s > _DAY_S, most, np.minimum(most, _MOST_MM_IN_A_ROW))
    if len(np.unique(series.values[wrong])) > 2 or wrong.all():
        raise series.log.table.refuse(
            series.log.rows[series.places[depths_mm.argmax()]],
            f"{depths_mm.max():g} mm is not a rainfall. Check ",
            Parameter("unit"),
            ", and ",
            Parameter("kind"),
            " if it is a running total",
        )
    return wrong


def _as_tips(log: Log, seconds: Floats, depths: Floats, restarts: Bools) -> Rain:
    def time(value: float) -> datetime:
        return datetime.fromtimestamp(value, log.zone)

    cuts = np.flatnonzero(restarts)  # a logger that was launched again was off since the row before
    starts, ends = [log.seconds.min(), *seconds[cuts]], [*seconds[cuts - 1], log.seconds.max()]
    recorded = [(time(start), time(end)) for start, end in zip(starts, ends, strict=True)]
    return Rain.from_tips(
        map(time, seconds[depths > 0]), depths[depths > 0], recorded=recorded, zone=log.zone
    )


def _spans(series: Series, interval: float, kind: RainKind, restarts: Bools) -> tuple[Floats, Floats]:
    """When each row's rain began and ended. Its time is the end, unless the table says otherwise."""
    log, ends = series.log, series.seconds
    if log.starts is not None and kind != "totals":
        return log.starts[series.places], ends
    if log.are_dates and interval <= _DAY_S:
        days = (datetime.fromtimestamp(end, log.zone) + timedelta(days=1) for end in ends)
        ends = np.array([day.timestamp() for day in days]) + _DWD_DAY_BEGINS_S * (log.maker == "DWD")
    elif log.are_starts and kind != "totals":
        ends = ends + interval
    distinct = np.unique(ends)
    before = np.append(distinct[0] - (interval if kind == "depths" else 0), distinct[:-1])[
        np.searchsorted(distinct, ends)
    ]
    # A total bridges missing rows, unless it began anew among them. A depth does not, give or take a clock
    # that was nudged.
    bridges = (ends - before < 1.5 * interval) | ((kind == "totals") & ~restarts)
    return np.where(bridges, before, ends - interval), ends


def _as_intervals(series: Series, depths: Floats, starts: Floats, ends: Floats) -> Rain:
    log = series.log
    ends, first, place = np.unique(ends, return_index=True, return_inverse=True)
    if (shared := len(depths) - len(ends)) > max(len(ends) / 2, 2) and np.ptp(series.values) > 0:
        raise InputError(
            log.table.path,
            f"{shared:,} rows share a time with another. It must hold one gauge, "
            "with each row's date and time side by side",
        )
    if shared:
        warn(log.table.path, f"{shared} rows share a time with another, and are added")
    depths, starts = (
        np.bincount(place, depths).astype(float),
        np.maximum(starts[first], np.append(-np.inf, ends[:-1])),
    )
    breaks = np.flatnonzero(starts[1:] > ends[:-1])
    if len(breaks) and depths.all() and len(np.unique(log.seconds)) == len(ends):
        warn(log.table.path, "it lists no dry rows, so the times that it leaves out are taken as dry")
        breaks = breaks[:0]
    recorded = zip(
        starts[np.append(0, breaks + 1)].tolist(), ends[np.append(breaks, -1)].tolist(), strict=True
    )
    wet = depths > 0
    return Rain(starts[wet], ends[wet], depths[wet], tuple(recorded), log.zone)


def as_rain(
    series: Series,
    depths_mm: Floats,
    restarts: Bools,
    kind: RainKind,
    interval: float | None,
    per_s: float | None,
) -> Rain:
    log = series.log
    if per_s and not interval:
        raise InputError(
            log.table.path, "the rain is a rate, but the rows are not at even intervals, so it gives no depth"
        )
    starts, ends = (
        _spans(series, interval, kind, restarts) if interval else (series.seconds - _DAY_S, series.seconds)
    )
    if per_s:
        if per_s != interval:
            warn(
                log.table.path,
                "the rain is a rate, and is taken as the mean over each row's interval. "
                "If it is a peak or a sample, the depths are wrong",
            )
        depths_mm = depths_mm * (ends - starts) / per_s
    wrong = _beyond_any_rain(series, depths_mm, np.where(restarts, _DAY_S, ends - starts))
    series = series.without(wrong, "{} is more than any storm has brought, and is taken as no reading")
    if interval:
        return _as_intervals(series, depths_mm[~wrong], starts[~wrong], ends[~wrong])
    return _as_tips(
        log, series.seconds, depths_mm[~wrong], restarts[~wrong] & (np.arange(len(series.values)) > 0)
    )
