"""Alerts about days and what was measured on them."""

from datetime import time

import pytest

import rillwatch_protocol as protocol
from rillwatch_server._database import Alert, User
from rillwatch_server._epochs.measuring import MOST_CRASHES, record_crash
from rillwatch_server._notices.subscriptions import set_choices, subscription_of
from tests.server.health.reports import MISSING, cameras, healed, live_days, report, result, swept
from tests.server.rigs import CAMERAS, Station, next_claim, rows, small_site, work


def test_an_epoch_that_is_set_aside_raises_one_alert(backend, station):
    station.fire()
    for _ in range(MOST_CRASHES):
        claim = next_claim(backend)
        with backend.transaction() as session:
            record_crash(session, claim, "out of memory.", backend.now())
    assert swept(backend) == {("set aside", "")}


def test_a_missing_daily_epoch_is_reported_in_the_sites_zone_until_a_photo_is_taken(backend, clock):
    station = Station(backend, site=small_site(timezone="Europe/Berlin"))
    schedule = protocol.Schedule(daily=[time(9)])
    assert report(station, schedule=schedule) == set()  # it was not there yesterday
    clock.advance(minutes=62)
    assert report(station, schedule=schedule) == set()
    clock.advance(minutes=5)
    assert report(station, schedule=schedule, backlog={"records": 50}) == set()
    assert report(station, schedule=schedule) == {("daily missing", "")}
    assert "Since 1 May 2024, 09:00 CEST" in rows(backend, Alert)[0].message
    clock.advance(minutes=5)
    station.fire(kind="command")
    work(backend)
    assert healed(station, clock, schedule=schedule) == set()


@pytest.mark.parametrize(
    ("outcome", "days", "cause"),
    [
        (result(status="no control", reason="Two targets were found."), 1, ("daily failed", "")),
        (result({"cam1": {"dark": True}}, status="too few images"), 1, ("view", "cam1")),
        (result({"cam2": {"shift_px": 90}}), 1, ("view", "cam2")),
        (result({name: {"shift_px": 90} for name in CAMERAS}), 1, ("view", "")),
        (result({"cam2": {"degraded_share": 0.5}}), 2, ("view", "cam2")),
        (result({"cam3": {"sharpness": 0.3}}), 2, ("view", "cam3")),
        (result(rejected_targets=["2"]), 1, ("target moved", "2")),
        (
            result(unannounced=[{"kind": "serial", "camera": "cam3", "text": "New."}]),
            1,
            ("unannounced", "cam3"),
        ),
        (
            result(unannounced=[{"kind": "targets", "text": "Moved."}], rejected_targets=["2"]),
            1,
            ("unannounced", ""),
        ),
        (result(missing_targets=["4"]), 2, ("target lost", "4")),
        (result(median_precision=0.004), 3, ("precision", "")),
    ],
)
def test_what_measured_days_show_opens_an_alert_once_it_lasts(backend, station, clock, outcome, days, cause):
    live_days(station, clock, 4)
    for number in range(1, days + 1):
        assert live_days(station, clock, 1, outcome) == ({cause} if number == days else set())
    live_days(station, clock, 2)
    assert healed(station, clock) == set()
    assert len(rows(backend, Alert)) == 1
    assert rows(backend, Alert)[0].epoch_id


def test_snow_and_a_storms_dark_wet_photos_are_nobodys_fault(backend, station, clock):
    live_days(station, clock, 3)
    live_days(station, clock, 2, result({"cam1": {"degraded_share": 0.9}}, status="dark"), kind="rain")
    live_days(station, clock, 2, result(missing_targets=["1"], cover={"snow": 0.3}))
    live_days(station, clock, 1, result(status="snow"))
    assert rows(backend, Alert) == []


def test_a_dead_camera_is_one_alert_though_it_also_spoils_the_day(backend, station):
    station.fire(CAMERAS[:2])
    work(backend)
    assert report(station, cameras=cameras(cam3={**MISSING, "missed_triggers": 4})) == {("camera", "cam3")}


def test_significant_erosion_is_reported_only_if_someone_asks_for_it(backend, station, clock):
    def rain_day(change, **more):
        clock.advance(hours=1)
        station.tips(50)
        station.tips(30, every_s=0.01, suspect="rate")  # a bouncing switch, which is no rain
        return live_days(station, clock, 1, result(mean_change=change, mean_change_95=0.001, **more))

    live_days(station, clock, 1)
    assert rain_day(-0.004) == set()
    with backend.transaction() as session:
        session.add(user := User(name="scientist"))
        session.flush()
        set_choices(subscription_of(session, user.id), erosion=True)
    assert rain_day(-0.0052) == set()
    assert [kind for kind, _ in rain_day(-0.0102)] == ["erosion"]
    assert "After 10.0 mm of rain the surface is 5.0 ± 1.4 mm lower" in rows(backend, Alert)[0].message

    rain_day(0.002, usable=False, flags=["frost"])
    rain_day(-0.0103)  # the thaw is no erosion
    assert len(rows(backend, Alert)) == 1
    rain_day(-0.0153, flags=["wet"])
    assert "flagged: wet." in rows(backend, Alert)[1].message


def test_a_run_of_unusable_days_is_one_alert_that_only_a_usable_epoch_ends(backend, station, clock):
    overgrown = result(usable=False, flags=["cover"])
    live_days(station, clock, 1)
    assert live_days(station, clock, 2, overgrown) == set()
    assert live_days(station, clock, 1, result(status="snow")) == set()
    assert live_days(station, clock, 1, overgrown) == {("unusable", "")}
    (alert,) = rows(backend, Alert)
    assert alert.severity == "warning"
    assert "the last 3 days. They are flagged: cover. Since 3 May 2024, 06:00 UTC. Cut" in alert.message
    live_days(station, clock, 1, result(status="snow"))
    assert healed(station, clock) == {("unusable", "")}
    live_days(station, clock, 1)
    assert healed(station, clock) == set()


def test_days_that_frost_spoils_are_only_for_information(backend, station, clock):
    live_days(station, clock, 3, result(usable=False, flags=["frost"]))
    assert [(alert.kind, alert.severity) for alert in rows(backend, Alert)] == [("unusable", "info")]
