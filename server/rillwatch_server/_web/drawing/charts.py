"""Lays out charts for the `chart` macro. Places are in per cent, so that one chart fits every screen."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from itertools import groupby
from typing import Literal

import numpy as np

from rillwatch_server._web.wording import figure, round_step

Tick = tuple[float, str]
_TICKS = 4  # as many labels as fit across a phone
_HOUR, _DAY = 3600, 86400


@dataclass(frozen=True)
class Trace:
    """NaN in `y` breaks a line. `low` and `high` are a line's band, or the error bars of dots."""

    label: str
    x: Sequence[float]
    y: Sequence[float | None]
    low: Sequence[float | None] | None = None
    high: Sequence[float | None] | None = None
    kind: Literal["line", "dots", "bars"] = "line"
    width: float = 0.0  # of a bar, which starts at its x
    colour: int = 0


@dataclass(frozen=True)
class Shading:
    """Stretches of x that stand out, such as gaps. One without length is a rule."""

    label: str
    style: Literal["gap", "snow", "tillage", "unusable"]
    spans: Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: Sequence[Tick]
    title: str = ""

    def percent(self, value: float) -> float:
        return round((value - self.low) / (self.high - self.low) * 100, 2)


@dataclass(frozen=True)
class Chart:
    title: str
    unit: str
    summary: str  # for those who cannot see it
    across: Axis
    up: Axis | None  # None if there is nothing to draw
    paths: Sequence[tuple[str, str]]  # class and outline, in a square of 100
    key: Sequence[tuple[str, str]]  # class and label


def number_axis(values: Iterable[float], title: str = "") -> Axis:
    known = [value for value in values if math.isfinite(value)] or [0.0]
    low, high = min(known), max(known)
    if high - low < 1e-9 * max(abs(high), 1):
        low, high = (0, 1) if high == 0 else (low - abs(low) / 20, high + abs(high) / 20)
    step = round_step((high - low) / _TICKS)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    digits = max(-math.floor(math.log10(step)), 0)
    ticks = [(number * step, figure(number * step, "", digits)) for number in range(first, last + 1)]
    return Axis(first * step, last * step, ticks, title)


def time_axis(start: datetime, end: datetime, zone: tzinfo) -> Axis:
    """x is in seconds since 1970. Ticks stand on whole hours, days, months or years of the zone."""
    if end - start < timedelta(hours=2):
        start, end = start - timedelta(hours=1), end + timedelta(hours=1)
    apart, day = (end - start).total_seconds() / _TICKS, start.astimezone(zone)
    day = day.replace(hour=0, minute=0, second=0, microsecond=0)
    if apart <= 20 * _DAY:
        hours = next(
            (step for step in (1, 2, 3, 6, 12) if step * _HOUR >= apart), math.ceil(apart / _DAY) * 24
        )
        times = [day + timedelta(hours=hours * number) for number in range(_TICKS + 26)]
        labels = [f"{time:%H:%M}" if time.hour else f"{time.day} {time:%b}" for time in times]
    else:
        months = next(
            (step for step in (1, 2, 3, 6) if step * 31 * _DAY >= apart), math.ceil(apart / 366 / _DAY) * 12
        )
        counts = [
            count for number in range(_TICKS + 14) if day.year + (count := months * number) // 12 < 10000
        ]
        times = [day.replace(year=day.year + count // 12, month=count % 12 + 1, day=1) for count in counts]
        labels = [f"{time:%Y}" if months >= 12 else f"{time:%b %Y}" for time in times]
    last = end - (end - start) / 25  # a label at the very end would stick out
    ticks = [
        (time.timestamp(), label) for time, label in zip(times, labels, strict=True) if start <= time <= last
    ]
    return Axis(start.timestamp(), end.timestamp(), ticks)


def chart(
    title: str,
    unit: str,
    across: Axis,
    traces: Sequence[Trace],
    shadings: Sequence[Shading] = (),
    *,
    zero: bool = False,
    cut_bands: bool = False,
) -> Chart:
    """With `zero` the vertical axis holds zero, and draws it. With `cut_bands` it fits the values alone."""
    traces = [trace for trace in traces if np.isfinite(np.array(trace.y, float)).any()]
    shadings = [
        shading for shading in shadings if any(b >= across.low and a <= across.high for a, b in shading.spans)
    ]
    if not traces:
        return Chart(title, unit, "Nothing recorded in this time.", across, None, (), ())
    middles = np.concatenate([np.array(trace.y, float) for trace in traces])
    edges = [
        np.array(edge, float) for trace in traces for edge in (trace.low, trace.high) if edge is not None
    ]
    up = number_axis(
        np.concatenate([middles, *([2 * middles] if cut_bands else edges), [0.0] if zero else []])
    )
    paths: list[tuple[str, str]] = [
        (shading.style, _stretches(across, shading.spans)) for shading in shadings
    ]
    paths += [("zero", f"M0 {100 - up.percent(0):g}H100")] if zero else []
    paths += [path for trace in traces for path in _outlines(trace, across, up)]
    key = [(f"{trace.kind} c{trace.colour % 6}", trace.label) for trace in traces if trace.label]
    summary = (
        f"From {figure(float(np.nanmin(middles)), '', 2)} to {figure(float(np.nanmax(middles)), unit, 2)}."
    )
    return Chart(title, unit, summary, across, up, paths, key + [(one.style, one.label) for one in shadings])


def _stretches(across: Axis, spans: Sequence[tuple[float, float]]) -> str:
    inside = [
        (max(a, across.low), min(b, across.high)) for a, b in spans if b >= across.low and a <= across.high
    ]
    return "".join(
        f"M{across.percent(a):g} 0H{across.percent(b):g}V100H{across.percent(a):g}z" for a, b in inside
    )


def _outlines(trace: Trace, across: Axis, up: Axis) -> list[tuple[str, str]]:
    def heights(values: Sequence[float | None] | None) -> list[float]:
        return [
            round(100 - up.percent(one), 1)
            for one in np.array(trace.y if values is None else values, float).clip(up.low, up.high)
        ]

    colour, banded = f"c{trace.colour % 6}", trace.low is not None
    rows = zip(
        map(across.percent, trace.x), heights(trace.y), heights(trace.low), heights(trace.high), strict=True
    )
    runs = [list(run) for known, run in groupby(rows, lambda row: all(map(math.isfinite, row))) if known]
    points = [row for run in runs for row in run]
    if trace.kind == "bars":
        width, base = trace.width / (across.high - across.low) * 100, round(100 - up.percent(0), 1)
        bars = (f"M{x:g} {base:g}V{y:g}h{width:.2f}V{base:g}z" for x, y, _, _ in points if y != base)
        return [(f"bars {colour}", "".join(bars))]
    if trace.kind == "dots":
        whiskers = "".join(f"M{x:g} {low:g}V{high:g}" for x, _, low, high in points) if banded else ""
        return [
            (f"whiskers {colour}", whiskers),
            (f"dots {colour}", "".join(f"M{x:g} {y:g}h.001" for x, y, _, _ in points)),
        ]
    edges = ([(x, low) for x, _, low, _ in run] + [(x, high) for x, _, _, high in run[::-1]] for run in runs)
    band = "".join(_through(edge) + "z" for edge in edges) if banded else ""
    line = "".join(_through((x, y) for x, y, _, _ in run) for run in runs if len(run) > 1)
    alone = "".join(f"M{run[0][0]:g} {run[0][1]:g}h.001" for run in runs if len(run) == 1)
    return [(f"band {colour}", band), (f"line {colour}", line), (f"dots {colour}", alone)]


def _through(points: Iterable[tuple[float, float]]) -> str:
    return "M" + " ".join(f"{x:g} {y:g}" for x, y in points)
