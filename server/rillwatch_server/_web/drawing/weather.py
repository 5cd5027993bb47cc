"""Charts of rain and of a station's sensors."""

import math
from datetime import timedelta

import numpy as np
from sqlalchemy.orm import Session

from rillwatch_server._database import Rig
from rillwatch_server._rigs.weather import LONGEST_PAUSE, Span, readings
from rillwatch_server._web.drawing.charts import Axis, Chart, Shading, Trace, chart
from rillwatch_server._web.drawing.results import over
from rillwatch_surface import Rain

_STEPS = 170  # across a chart: about two pixels each on a phone
_RAIN_STEPS = {"10 min": 600, "hour": 3600, "6 h": 21600, "day": 86400, "week": 604800, "30 days": 2592000}
_MARGIN_SHARE = 0.03  # of a chart's width, at each end
_SENSORS = {
    "battery_v": ("Battery", "V", 1, 2),
    "temperature_c": ("Temperature", "°C", 1, 1),
    "soil_moisture": ("Soil moisture", "% of the probe's range", 100, 0),
}


def sensor_chart(session: Session, rig: Rig, sensor: str, span: Span, across: Axis) -> Chart:
    """Means, with a band from the lowest to the highest reading."""
    (title, unit, scale, colour), step = _SENSORS[sensor], (span[1] - span[0]) / _STEPS
    rows: list[tuple[float, ...]] = []
    for time, *values in readings(session, rig, sensor, span, max(step, timedelta(minutes=1))):
        if rows and time.timestamp() - rows[-1][0] > max(3 * step, LONGEST_PAUSE).total_seconds():
            rows.append((time.timestamp(), math.nan, math.nan, math.nan))
        rows.append((time.timestamp(), *(value * scale for value in values)))
    x, low, mean, high = np.reshape(rows, (-1, 4)).T.tolist()
    return chart(title, unit, across, [Trace("", x, mean, low, high, colour=colour)])


def rain_chart(rain: Rain, across: Axis, title: str = "Rain") -> Chart:
    length = across.high - across.low
    name, step = next((one for one in _RAIN_STEPS.items() if length / one[1] <= _STEPS), ("year", 31557600))
    edges = np.append(np.arange(across.low, across.high, step), across.high)
    depths = np.diff(rain.fallen_mm(edges)) if rain.recorded else np.full(len(edges) - 1, np.nan)
    bounds = [across.low, *(time for span in rain.recorded for time in span), across.high]
    # The last moments are always unknown, and a chart has a margin: neither needs a mark.
    pairs, margin = zip(bounds[::2], bounds[1::2], strict=True), _MARGIN_SHARE * length
    gaps = [(a, b) for a, b in pairs if b > max(a, across.low + margin) and a < across.high - margin]
    bars = Trace("", edges[:-1].tolist(), depths.tolist(), kind="bars", width=step)
    return chart(title, f"mm per {name}", across, [bars], [Shading("Not recorded", "gap", gaps)], zero=True)


def record_charts(rain: Rain) -> list[Chart]:
    """All of a gauge's record, if it has any."""
    ends = [rain.time(second) for span in rain.recorded for second in span]
    return [rain_chart(rain, over(ends, rain.zone))] if ends else []
