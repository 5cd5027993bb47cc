"""Charts of the series and of what is drawn from them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis import Estimate, Response, Semivariance, SeriesRow, ZonePrecision
from rillwatch_surface.analysis._campaign import software
from rillwatch_surface.exports._provenance import writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
)  # apart for colour-blind eyes too
_MM = 1000
_MOST_BARS = 60  # more error bars than this hide the line


def _figure(heights: Sequence[float], columns: int = 1) -> tuple["Figure", list[Any]]:
    from matplotlib.figure import Figure

    figure = Figure((7.2, sum(heights) + 0.5), dpi=110, layout="constrained")
    panels = figure.subplots(
        len(heights), columns, sharex="col", height_ratios=heights, squeeze=False
    ).ravel()
    for panel in panels:
        panel.grid(color="#e4e4e4")
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, list(panels)


def _date_axis(panel: Any, sample: datetime) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    locator = AutoDateLocator(tz=sample.tzinfo)
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=sample.tzinfo))


def _legend(panel: Any) -> None:
    handles, labels = panel.get_legend_handles_labels()
    if by_label := dict(zip(labels, handles, strict=True)):
        for text in panel.legend(by_label.values(), by_label, frameon=False, fontsize=8).get_texts():
            text.set_parse_math(False)


def _in_mm(estimates: Sequence[Estimate | None]) -> Any:
    return _MM * np.array([(e.value, e.low, e.high) if e else (np.nan,) * 3 for e in estimates]).T


def _draw_change(panel: Any, name: str, rows: Sequence[SeriesRow], colour: str) -> None:
    periods = defaultdict(list)
    for row in rows:
        if row.change:
            periods[row.reference_time].append(row)
    for own in periods.values():
        times, (value, low, _) = [row.time for row in own], _in_mm([row.change for row in own])
        bars = value - low if len(rows) <= _MOST_BARS else None
        panel.errorbar(times, value, bars, fmt="o", markersize=3, color=colour, linewidth=0.8)
        value, low, high = _in_mm([row.smoothed for row in own])
        panel.plot(times, value, color=colour, label=f"{name}: smoothed, 95 % band".lstrip("_"))
        panel.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
    if flagged := [row for row in rows if row.change and row.flags]:
        times, (value, _, _) = [row.time for row in flagged], _in_mm([row.change for row in flagged])
        panel.plot(times, value, "o", markersize=7, color="black", fillstyle="none", label="flagged")
    if unusable := [row.time for row in rows if row.status == "ok" and not row.usable]:
        place = panel.get_xaxis_transform()
        panel.plot(unusable, [0.03] * len(unusable), "x", color=colour, transform=place, label="not usable")
    if snowy := [row.time for row in rows if row.snow]:
        place = panel.get_xaxis_transform()
        panel.plot(snowy, [0.03] * len(snowy), "*", color=colour, transform=place, label="snow")


def draw_series(series: Mapping[str, Sequence[SeriesRow]], tillage: Sequence[datetime] = ()) -> "Figure":
    """Change by rig or place, above the first one's rain and temperature. Unrecorded rain is grey."""
    first = next((rows for rows in series.values() if rows), ())
    has_rain, has_temperature = (
        any(getattr(r, f) is not None for r in first) for f in ("rain_mm", "temperature_c")
    )
    figure, (top, *lower) = _figure([2.8, *[1.1] * (has_rain + has_temperature)])
    for n, (name, rows) in enumerate(series.items()):
        _draw_change(top, name, rows, _COLOURS[n % len(_COLOURS)])
    times = [row.time for row in first]
    for time in tillage:
        if times and times[0] <= time <= times[-1]:
            top.axvline(time, color="black", linestyle=":", label="tillage")
    top.set_ylabel("Change since reference (mm)")
    _legend(top)
    if has_rain:
        depths = np.array([row.rain_mm for row in first], float)
        lower[0].vlines(times, 0, depths, color=_COLOURS[0], linewidth=3 if len(first) <= _MOST_BARS else 1)
        for n in np.flatnonzero(np.isnan(depths[1:])).tolist():
            lower[0].axvspan(times[n], times[n + 1], color="#dddddd", linewidth=0)
        lower[0].set(ylabel="Rain (mm)", ylim=(0, None))
    if has_temperature:
        lower[-1].plot(times, np.array([row.temperature_c for row in first], float), ".-", color=_COLOURS[1])
        lower[-1].set_ylabel("Air (°C)")
    if times:
        _date_axis([top, *lower][-1], times[0])
    return figure


def draw_precision(rows: Sequence[ZonePrecision]) -> "Figure":
    """Each zone's precisions and level of detection over time."""
    fields = {"sigma_x": "σx (mm)", "sigma_y": "σy (mm)", "sigma_z": "σz (mm)", "lod": "LoD (mm)"}
    figure, panels = _figure([1.2] * len(fields))
    for panel, (field, label) in zip(panels, fields.items(), strict=True):
        for n, zone in enumerate(dict.fromkeys(row.zone for row in rows)):
            own = [row for row in rows if row.zone == zone]
            values = _MM * np.array([getattr(row, field) for row in own], float)
            panel.plot([row.time for row in own], values, ".-", color=_COLOURS[n % len(_COLOURS)], label=zone)
        panel.set(ylabel=label, ylim=(0, None))
    _legend(panels[0])
    if rows:
        _date_axis(panels[-1], rows[0].time)
    return figure


def draw_responses(responses: Sequence[Response]) -> "Figure":
    """Change against rain, step by step and accumulated, coloured by the days since tillage."""
    figure, (steps, sums) = _figure([3], columns=2)
    table = [
        (r.rain_mm, r.change, r.accumulated_rain_mm, r.accumulated_change, r.days_since_tillage)
        for r in responses
    ]
    rain, change, all_rain, all_change, days = np.array(table, float).reshape(-1, 5).T
    steps.scatter(rain, _MM * change, 14, days, vmin=0, vmax=45)
    dots = sums.scatter(all_rain, _MM * all_change, 14, days, vmin=0, vmax=45)
    steps.set(xlabel="Rain since the day before (mm)", ylabel="Change (mm)")
    sums.set(xlabel="Rain since the reference (mm)")
    figure.colorbar(dots, label="Days since tillage", extend="max")
    return figure


def draw_variogram(rows: Sequence[Semivariance]) -> "Figure":
    """Semivariance against lag for each class of rain, with 95 % bands."""
    figure, (panel,) = _figure([3])
    for n, name in enumerate(dict.fromkeys(row.rain_class for row in rows)):
        own = [row for row in rows if row.rain_class == name]
        lags, (value, low, high) = (
            [row.lag_days for row in own],
            _MM * _in_mm([row.semivariance_m2 for row in own]),
        )
        panel.plot(lags, value, ".-", color=_COLOURS[n], label=f"rain: {name}")
        panel.fill_between(lags, low, high, color=_COLOURS[n], alpha=0.12, linewidth=0)
    highest = max((row.semivariance_m2.value for row in rows), default=0) * _MM**2
    panel.set(xlabel="Lag (days)", ylabel="Semivariance (mm²)", ylim=(0, 2 * highest or 1))
    _legend(panel)
    return figure


def save_figure(figure: "Figure", path: Path) -> None:
    """As PNG, SVG or PDF, by the suffix."""
    form = Path(path).suffix.lower().lstrip(".")
    if form not in ("png", "svg", "pdf"):
        raise InputError(path, "a chart's name must end in .png, .svg or .pdf")
    with writing(path) as scratch:
        figure.savefig(
            scratch, format=form, metadata={"Software" if form == "png" else "Creator": software()}
        )
