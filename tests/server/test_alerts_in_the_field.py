"""Faults of a simulated rig travel through the real agent and ingest to the right alert, in time."""

import os
from dataclasses import replace
from datetime import timedelta

import pytest

from rillwatch_server._database import Alert, Epoch, Telemetry, Tip
from rillwatch_server._store.files import Store
from tests.server.field import healthy_days, watched
from tests.server.rigs import open_causes, rows
from tests.simulation import faults
from tests.simulation.faults import HOUR

IN_FULL = bool(os.environ.get("RILLWATCH_FULL_SIMULATION"))


@pytest.fixture(autouse=True)
def no_real_disk(monkeypatch):
    monkeypatch.setattr(Store, "space", lambda _: None)


def break_release(world):
    world.cameras[1].release_works = False
    for number in range(4):
        world.after(120 * number, world.tip)


def zoom(world):
    world.tip()
    world.after(200, lambda: setattr(world.cameras[1], "focal_mm", 24.0))
    world.after(300, world.tip)


def drain_battery(world):
    world.board.readings = replace(world.board.readings, battery_v=11.5)


def brown_out(world):
    for number in range(5):
        world.after(100 * number, lambda: world.board.reset("brown-out"))


def chatter(world):
    for number in range(80):
        world.after(0.3 * number, world.tip)


def block_funnel(world):
    world.board.readings = replace(world.board.readings, soil_v=1.3)


def lose_time_server(world):
    world.clock.error, world.clock.has_ntp = -3 * HOUR, False


def cam2(report):
    return report["cameras"][1]


def given_up(report):
    return cam2(report)["state"] in ("missing", "failed")


# The fault, the alert, and what in a report is its evidence. Without that, the fault's start counts.
CASES = {
    "dead camera": (lambda w: faults.kill_camera(w, 9 * HOUR, w.cameras[1]), ("camera", "cam2"), given_up),
    "hung camera": (
        lambda w: faults.hang_camera(w, 9 * HOUR, w.cameras[1], "person"),
        ("camera", "cam2"),
        given_up,
    ),
    "no card": (lambda w: setattr(w.cameras[1], "has_card", False), ("camera", "cam2"), given_up),
    "broken release": (
        break_release,
        ("camera", "cam2"),
        lambda report: cam2(report)["missed_triggers"] >= 3,
    ),
    "dead hub": (
        lambda w: [faults.unplug_camera(w, 9 * HOUR, one) for one in w.cameras],
        ("camera", ""),
        given_up,
    ),
    "zoomed lens": (zoom, ("settings", "cam2"), lambda report: cam2(report)["settings_changed"]),
    "controller unplugged": (
        lambda world: faults.unplug_controller(world, 9 * HOUR),
        ("controller", ""),
        lambda report: report["controller"]["state"] == "silent",
    ),
    "brown-outs": (brown_out, ("controller", ""), lambda report: report["controller"]["resets"] >= 4),
    "full disk": (
        lambda w: faults.fill_disk(w, 9 * HOUR),
        ("disk", ""),
        lambda one: one["disk_free_bytes"] < 1e9,
    ),
    "low battery": (drain_battery, ("battery", ""), lambda report: report["battery_v"] < 11.8),
    "wrong clock": (lose_time_server, ("clock", ""), lambda one: abs(one["clock"].get("error_s", 0)) > HOUR),
    "chattering reed": (chatter, ("gauge rate", ""), None),
    "blocked funnel": (block_funnel, ("gauge dry", ""), lambda report: report["soil_moisture"] > 0.9),
    "cut link": (lambda world: faults.cut_link(world, 9 * HOUR), ("silent", ""), None),
    "no power": (lambda world: faults.cut_pi_power(world, 9 * HOUR), ("silent", ""), None),
}


@pytest.mark.parametrize("case", CASES)
def test_a_fault_that_needs_a_person_raises_its_alert_and_no_other_in_time(tmp_path, backend, clock, case):
    fault, cause, is_evidence = CASES[case]
    with watched(tmp_path, backend, clock, sweep_s=120, cameras=3, capture={"poll_s": 300}) as world:
        world.run(400)
        assert open_causes(backend) == set()
        began = clock()
        fault(world)
        while not open_causes(backend) and clock() < began + timedelta(hours=1):
            world.run(120)
        world.run(600)
    assert [(alert.kind, alert.subject) for alert in rows(backend, Alert)] == [cause]
    reports = (row for row in rows(backend, Telemetry) if is_evidence(row.report)) if is_evidence else None
    evidence = next(reports).received_at if reports else began
    assert rows(backend, Alert)[0].opened_at - evidence <= timedelta(
        minutes=15 if cause[0] == "silent" else 5
    )


def test_a_camera_that_the_station_heals_raises_nothing(tmp_path, backend, clock):
    with watched(tmp_path, backend, clock, sweep_s=120, cameras=3, capture={"poll_s": 300}) as world:
        world.run(400)
        faults.hang_camera(world, 9 * HOUR, world.cameras[1], "power")
        world.run(HOUR)
        assert (world.cameras[1].power_cuts, world.cameras[1].hung) == (1, None)
    assert rows(backend, Alert) == []


@pytest.mark.timeout(3600 if IN_FULL else 420)
def test_healthy_days_raise_nothing(tmp_path, backend, clock):
    days, sweep_s, telemetry_s = (30, 300, 300) if IN_FULL else (4, 3600, 3600)
    with watched(tmp_path, backend, clock, sweep_s, limits={"telemetry_s": telemetry_s}) as world:
        world.idle_step_s = min(sweep_s, 600)
        healthy_days(world, days)
    assert len(rows(backend, Epoch, Epoch.kind == "daily", Epoch.status == "ok")) == days
    assert len(rows(backend, Tip)) >= 40
    assert [alert.message for alert in rows(backend, Alert)] == []
