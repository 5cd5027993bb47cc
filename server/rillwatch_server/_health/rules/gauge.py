"""The rain gauge: too many tips, or none when there must have been rain."""

from collections.abc import Iterator

from rillwatch_server._health.facts import WETTING_WINDOW, Facts
from rillwatch_server._health.finding import Finding

_FLAGGED_TIPS = 3  # one bounce that gets through is no fault
_THAW_C = 2  # below this lately, the water may be melting snow or frost, which tips nothing
_RECORDS_IN_FLIGHT = 3


def gauge(facts: Facts) -> Iterator[Finding]:
    yield from _impossible(facts)
    yield from _dry(facts)


def _impossible(facts: Facts) -> Iterator[Finding]:
    worst, flagged = facts.gauge.worst_minute, facts.gauge.too_fast
    advice = "Check its reed switch and cable, and that wind cannot shake it. The tips are kept."
    if worst and worst[1] > facts.limits.rain_mm_a_minute:
        what = f"The rain gauge counted an impossible {worst[1]:.1f} mm in one minute."
        yield Finding("gauge rate", "warning", "Gauge counts too fast", what, advice, worst[0])
    elif len(flagged) >= _FLAGGED_TIPS:
        what = f"The rain gauge gave {len(flagged)} tips faster than any rain."
        yield Finding("gauge rate", "warning", "Gauge counts too fast", what, advice, flagged[-1])


def _dry(facts: Facts) -> Iterator[Finding]:
    rain, report = facts.gauge, facts.live
    if not report or (report.controller and report.controller.state == "none"):
        return
    advice = "Clear its funnel, and check that the bucket tips and its cable is whole."
    if since := facts.open.get(("gauge dry", "")):  # only a tip shows that it works again
        if not (rain.last_tip and rain.last_tip > since):
            yield Finding("gauge dry", "warning", "Gauge stays dry", "", advice, since)
        return
    quiet_from = facts.now - 2 * WETTING_WINDOW  # water takes hours to reach a probe
    if any(time and time > quiet_from for time in (rain.last_tip, rain.last_gap)):
        return
    if report.backlog.records > _RECORDS_IN_FLIGHT or (
        rain.coldest_c is not None and rain.coldest_c < _THAW_C
    ):
        return
    rise = (
        0.0
        if report.soil_moisture is None or rain.driest_soil is None
        else report.soil_moisture - rain.driest_soil
    )
    name, depth_mm = max(rain.neighbours_mm.items(), key=lambda item: item[1], default=("", 0.0))
    if rise >= facts.limits.soil_wetting:
        what = f"The rain gauge has not tipped, though soil moisture rose by {rise:.2f}."
    elif depth_mm >= facts.limits.neighbour_rain_mm:
        what = f"The rain gauge has not tipped, though {name} had {depth_mm:.1f} mm."
    else:
        return
    yield Finding("gauge dry", "warning", "Gauge stays dry", what, advice, facts.reported)
