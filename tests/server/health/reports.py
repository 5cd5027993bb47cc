"""A station's reports and an engine's results, healthy but for what a test says, and the sweep."""

from rillwatch_server._health.sweep import sweep_health
from tests.server.rigs import CAMERAS, open_causes, work

GB = 10**9


def cameras(**faults):
    return [
        {"name": name, "state": "ok", "serial": f"08{name[-1]}", **faults.get(name, {})} for name in CAMERAS
    ]


def report(station, **fields):
    """Report, healthily but for `fields`, and give the causes of the alerts that are open after a sweep."""
    healthy = {
        "battery_v": 12.7,
        "temperature_c": 15,
        "soil_moisture": 0.3,
        "uptime_s": 9000,
        "disk_free_bytes": 20 * GB,
        "disk_total_bytes": 30 * GB,
        "clock": {"source": "system", "error_s": 0.1},
        "controller": {"state": "ok"},
        "cameras": cameras(),
    }
    station.report(**healthy | fields)
    return swept(station.backend)


def swept(backend):
    sweep_health(backend)
    return open_causes(backend)


def healed(station, clock, **fields):
    for _ in range(2):
        clock.advance(minutes=5)
        causes = report(station, **fields)
    return causes


def result(faults=None, **fields):
    """A healthy epoch's result. `faults` are by camera."""
    photo, view = {"dark": False, "sharpness": 1.0}, {"shift_px": 2.0, "degraded_share": 0.01}
    each = {name: {"camera": name, **photo, **view, **(faults or {}).get(name, {})} for name in CAMERAS}
    targets = {label: {} for label in "1234" if label not in fields.get("missing_targets", ())}
    return {"photos": each, "cameras": each, "targets": targets, "median_precision": 0.002, **fields}


def live_days(station, clock, count, outcome=None, **trigger):
    for _ in range(count):
        clock.advance(days=1)
        station.fire(**trigger)
        work(station.backend, lambda _: outcome or result())
        causes = report(station)
    return causes


MISSING = {"state": "missing", "power_cycles": 2, "fault": "Check its USB cable"}
