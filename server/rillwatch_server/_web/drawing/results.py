"""Charts of what was measured. Lengths are drawn in millimetres."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from itertools import groupby

import rillwatch_surface as surface
from rillwatch_server._web.drawing.charts import Axis, Chart, Shading, Trace, chart, number_axis, time_axis
from rillwatch_surface.analysis import ProfileSample

_MM, _HALF_DAY_S = 1000, 43200
_MOST_DOTS = 400  # beyond this they hide the line
_MOST_CORNERS = 1200  # of a line: one for each pixel of a wide screen
_Point = tuple[float, surface.Estimate | None]


def over(times: Iterable[datetime], zone: tzinfo) -> Axis:
    """With a little room at both ends, for the first and last dot."""
    start, end = min(times := list(times)), max(times)
    room = max((end - start) / 40, timedelta(minutes=10))
    return time_axis(start - room, end + room, zone)


def change_chart(
    series: Mapping[str, Sequence[surface.SeriesRow]], across: Axis, tillage: Sequence[datetime] = ()
) -> Chart:
    """Each rig's smoothed change in its band. For one alone, also its dots, snow and unusable epochs."""
    traces, alone, snow, unusable = [], len(series) == 1, [], []
    for colour, (name, rows) in enumerate(series.items()):
        measured = [row for row in rows if row.change]
        points: list[_Point] = []
        stride = len(measured) // _MOST_CORNERS + 1
        for _, period in groupby(measured, lambda row: row.reference_time):
            *earlier, last = period
            points += [
                (row.time.timestamp(), row.smoothed or row.change) for row in (*earlier[::stride], last)
            ]
            points.append((points[-1][0], None))
        traces.append(_banded("Smoothed, with its 95 % interval" if alone else name, points, _MM, colour))
        if alone and len(measured) <= _MOST_DOTS:
            dots = _banded("Measured", [(row.time.timestamp(), row.change) for row in measured], _MM, 4)
            traces.append(replace(dots, kind="dots"))
            if flagged := [(row.time.timestamp(), row.change) for row in measured if row.flags]:
                traces.append(replace(_banded("Flagged", flagged, _MM, 1), kind="dots"))
        if alone:
            snow = _spans(rows, lambda row: row.snow)
            unusable = _spans(rows, lambda row: row.status == "ok" and not row.usable)
    tilled = [(time.timestamp(), time.timestamp()) for time in tillage]
    shadings = [
        Shading("Snow", "snow", snow),
        Shading("Not usable", "unusable", unusable),
        Shading("Tillage", "tillage", tilled),
    ]
    return chart("Change since the reference", "mm", across, traces, shadings, zero=True)


def _spans(
    rows: Sequence[surface.SeriesRow], holds: Callable[[surface.SeriesRow], bool]
) -> list[tuple[float, float]]:
    runs = (list(run) for held, run in groupby(rows, holds) if held)
    return [(run[0].time.timestamp() - _HALF_DAY_S, run[-1].time.timestamp() + _HALF_DAY_S) for run in runs]


def temperature_chart(rows: Sequence[surface.SeriesRow], across: Axis) -> Chart:
    trace = Trace("", [row.time.timestamp() for row in rows], [row.temperature_c for row in rows], colour=1)
    return chart("Temperature", "°C, mean of the day before", across, [trace])


def profile_charts(samples: Sequence[ProfileSample]) -> list[Chart]:
    x = [one.distance for one in samples]
    across = number_axis(x, "Distance along the line (m)")
    if x[-1]:
        across = replace(across, high=x[-1], ticks=[tick for tick in across.ticks if tick[0] <= x[-1]])

    def band(
        label: str,
        middle: Callable[[ProfileSample], float],
        half: Callable[[ProfileSample], float],
        colour: int,
    ) -> Trace:
        ends = [[middle(one) + side * half(one) for one in samples] for side in (0, -1, 1)]
        return Trace(label, x, ends[0], ends[1], ends[2], colour=colour)

    heights = [band("This epoch, ± 2σ", lambda one: one.height, lambda one: 2 * one.sigma, 0)]
    heights.append(Trace("Reference", x, [one.height - one.change for one in samples], colour=1))
    change = band("With its level of detection", lambda one: one.change * _MM, lambda one: one.lod * _MM, 0)
    charts = [chart("Change along the line", "mm", across, [change], zero=True)]
    return [*(one for one in charts if one.up), chart("Height along the line", "m", across, heights)]


def precision_charts(rows: Sequence[surface.ZonePrecision], zone: tzinfo) -> list[Chart]:
    across, zones = over((row.time for row in rows), zone), defaultdict(list)
    for row in rows:
        zones[row.zone].append((row.time, row))
    titles = {
        "sigma_z": "Precision in z",
        "lod": "Level of detection",
        "sigma_x": "Precision in x",
        "sigma_y": "Precision in y",
    }
    return [
        chart(
            title,
            "mm, median",
            across,
            [_field(name, own, field, _MM, n) for n, (name, own) in enumerate(zones.items())],
            zero=True,
        )
        for field, title in titles.items()
    ]


def roughness_charts(rows: Sequence[tuple[datetime, surface.Roughness]], zone: tzinfo) -> list[Chart]:
    across = over((time for time, _ in rows), zone)
    fields = {"RC": "RC", "RC_along": "Along tillage", "RC_across": "Across tillage"}
    traces = [_field(label, rows, field, _MM, colour) for colour, (field, label) in enumerate(fields.items())]
    storage = _field("", rows, "depression_storage", _MM, 0)
    return [
        chart("Roughness", "mm", across, traces, zero=True),
        chart("Depression storage", "mm", across, [storage], zero=True),
    ]


def response_charts(responses: Sequence[surface.Response]) -> list[Chart]:
    def scatter(title: str, label: str, pairs: Iterable[tuple[float | None, float]]) -> Chart:
        known = [(rain, change * _MM) for rain, change in pairs if rain is not None]
        dots = Trace("", [rain for rain, _ in known], [change for _, change in known], kind="dots")
        return chart(title, "mm", number_axis([0, *dots.x], label), [dots], zero=True)

    return [
        scatter(
            "Change from day to day", "Rain between (mm)", ((one.rain_mm, one.change) for one in responses)
        ),
        scatter(
            "Change since the reference",
            "Rain since the reference (mm)",
            ((one.accumulated_rain_mm, one.accumulated_change) for one in responses),
        ),
    ]


def variogram_chart(rows: Sequence[surface.Semivariance]) -> Chart:
    classes: dict[str, list[_Point]] = defaultdict(list)
    for row in rows:
        classes[row.rain_class].append((row.lag_days, row.semivariance_m2))
    traces = [
        _banded(name.capitalize(), points, _MM**2, n) for n, (name, points) in enumerate(classes.items())
    ]
    across = number_axis([0, *(row.lag_days for row in rows)], "Days apart")
    return chart("Temporal variogram", "mm², by the rain between", across, traces, zero=True, cut_bands=True)


def _banded(label: str, points: Sequence[_Point], scale: float, colour: int) -> Trace:
    value, low, high = (
        [getattr(found, end) * scale if found else math.nan for _, found in points]
        for end in ("value", "low", "high")
    )
    return Trace(label, [x for x, _ in points], value, low, high, colour=colour)


def _field(
    label: str, rows: Sequence[tuple[datetime, object]], field: str, scale: float, colour: int
) -> Trace:
    known = [
        (time.timestamp(), value * scale) for time, row in rows if (value := getattr(row, field)) is not None
    ]
    return Trace(label, [x for x, _ in known], [y for _, y in known], colour=colour)
