"""Facts go in through the real ingest, and the sweep turns them into alerts."""

from dataclasses import replace
from datetime import time, timedelta

import pytest

import rillwatch_protocol as protocol
from rillwatch_server import RefusedError
from rillwatch_server._database import Alert, AlertEvent, Reject, Rig, Telemetry, User
from rillwatch_server._database.alerts import note_fact
from rillwatch_server._epochs.measuring import MOST_CRASHES, record_crash
from rillwatch_server._health.actions import acknowledge, comment, set_maintenance
from rillwatch_server._health.rules.battery import days_left
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._health.thresholds import set_thresholds
from rillwatch_server._notices.subscriptions import set_choices, subscription_of
from rillwatch_server._rigs.state import health_of
from rillwatch_server._store.files import Store
from tests.server.rigs import CAMERAS, Station, next_claim, open_causes, rows, small_site, work

GB = 10**9
YEAR = timedelta(days=365)


@pytest.fixture(autouse=True)
def roomy_store(monkeypatch):
    monkeypatch.setattr(Store, "space", lambda _: (500 * GB, 1000 * GB))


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


@pytest.mark.parametrize(
    ("fault", "cause", "words"),
    [
        (
            {"cameras": cameras(cam2=MISSING)},
            ("camera", "cam2"),
            "Check its USB cable.",
        ),
        ({"cameras": cameras(cam1={"state": "failed"})}, ("camera", "cam1"), "keeps failing"),
        ({"cameras": cameras(**dict.fromkeys(CAMERAS, MISSING))}, ("camera", ""), "USB hub"),
        ({"cameras": cameras(cam3={"missed_triggers": 3})}, ("camera", "cam3"), "(serial 083) has not"),
        (
            {"cameras": cameras(cam1={"settings_changed": ["18 mm is now 24 mm"]})},
            ("settings", "cam1"),
            "24 mm",
        ),
        (
            {"cameras": cameras(cam1={"card_free_bytes": GB, "card_total_bytes": 64 * GB})},
            ("card", "cam1"),
            "1000 MB",
        ),
        (
            {"controller": {"state": "silent"}},
            ("controller", ""),
            "does not answer",
        ),
        (
            {"clock": {"source": "server", "error_s": -7200}},
            ("clock", ""),
            "station's clock is 2 hours behind",
        ),
        (
            {"controller": {"state": "ok", "clock_error_s": 600}},
            ("clock", ""),
            "controller's clock is 10 minutes",
        ),
        ({"disk_free_bytes": 2 * GB}, ("disk", ""), "2.0 GB"),
        ({"problems": ["no controller port is set"]}, ("station", ""), "no controller port"),
    ],
)
def test_a_reported_fault_opens_one_alert_that_closes_itself(backend, station, clock, fault, cause, words):
    assert report(station) == set()
    for _ in range(2):
        clock.advance(minutes=1)
        assert report(station, **fault) == {cause}
    assert healed(station, clock) == set()
    (alert,) = rows(backend, Alert)
    assert words in alert.message
    assert "Since 1 May 2024, 06:01 UTC." in alert.message
    assert [event.action for event in rows(backend, AlertEvent)] == ["opened", "closed"]


def test_what_the_station_is_still_healing_raises_nothing(station):
    faults = cameras(cam1={"state": "recovering"}, cam2={"missed_triggers": 2})
    assert report(station, cameras=faults, uptime_s=20, clock={"source": "server", "error_s": 9000}) == set()


def test_a_restarted_agent_that_tries_a_dead_camera_afresh_does_not_close_its_alert(station, clock):
    report(station, cameras=cameras(cam2=MISSING))
    assert healed(station, clock, cameras=cameras(cam2={"state": "recovering"})) == {("camera", "cam2")}


def test_a_fault_that_comes_and_goes_does_not_ring_all_day(backend, station, clock):
    for _ in range(8):
        clock.advance(minutes=30)
        report(station, cameras=cameras(cam2=MISSING))
        healed(station, clock)
    assert len(rows(backend, Alert)) == 2
    clock.advance(hours=6)
    assert report(station) == set()


def test_a_silent_station_is_one_alert_within_a_quarter_of_an_hour(backend, station, clock):
    report(station, schedule={"daily": ["07:00"]})
    clock.advance(minutes=10)
    assert swept(backend) == set()
    for span in ({"minutes": 4}, {"days": 3}):
        clock.advance(**span)
        assert swept(backend) == {("silent", "")}
    assert healed(station, clock) == set()


def test_silence_leaves_earlier_alerts_as_they_are(backend, station, clock):
    report(station, battery_v=11.5)
    for _ in range(2):
        clock.advance(days=2)
        assert swept(backend) == {("battery", ""), ("silent", "")}


def test_a_replay_and_a_rig_that_is_not_yet_built_may_be_silent(backend, station, clock):
    Station(backend, "planned")
    station.report(mode="replay")
    clock.advance(days=1)
    assert swept(backend) == set()


def test_a_camera_whose_photos_stop_in_a_replay_is_reported(backend, station, clock):
    station.report(mode="replay")
    for answering in (CAMERAS, CAMERAS[:2]):
        assert swept(backend) == set()
        clock.advance(days=1)
        station.fire(answering, kind="replay", cameras=answering, missed=())
        work(backend)
    assert swept(backend) == {("camera", "cam3")}


def test_an_unreachable_broker_is_not_blamed_on_the_rigs(backend, station, clock):
    report(station)
    station.change(lambda session, _: note_fact(session, "broker", "it cannot be reached", clock()))
    clock.advance(hours=1)
    assert swept(backend) == {("broker", "")}
    station.change(lambda session, _: note_fact(session, "broker", "", clock()))
    for minutes, causes in ((0, {("broker", "")}), (6, set()), (7, {("silent", "")})):
        clock.advance(minutes=minutes)
        assert swept(backend) == causes


def test_a_stalled_queue_and_a_full_store_are_the_servers_own_alerts(backend, station, clock, monkeypatch):
    station.fire()
    assert swept(backend) == set()
    clock.advance(minutes=31)
    monkeypatch.setattr(Store, "space", lambda _: (3 * GB, 100 * GB))
    assert swept(backend) == {("queue", ""), ("store", "")}
    assert {alert.rig for alert in rows(backend, Alert)} == {None}
    work(backend)
    assert healed(station, clock) == {("store", "")}


def test_an_epoch_that_is_set_aside_raises_one_alert(backend, station):
    station.fire()
    for _ in range(MOST_CRASHES):
        claim = next_claim(backend)
        with backend.transaction() as session:
            record_crash(session, claim, "out of memory.", backend.now())
    assert swept(backend) == {("set aside", "")}


def test_a_controller_that_keeps_resetting_is_reported(station, clock):
    for count in range(1, 5):
        clock.advance(minutes=10)
        station.send(station.record(protocol.Gap, end=clock.now, cause="controller reset"))
        assert report(station) == ({("controller", "")} if count == 4 else set())
    clock.advance(hours=7)
    assert healed(station, clock) == set()


def test_a_backlog_counts_only_if_it_grows_while_the_link_is_up(station, clock):
    old = clock.now - timedelta(days=2)
    for step in range(15):
        clock.advance(minutes=30)
        causes = report(station, backlog={"photos": 100 + step, "oldest": old})
        assert causes == ({("backlog", "")} if step > 12 else set())
    assert healed(station, clock) == set()


def test_a_low_battery_is_one_alert_through_sunny_days_and_rises_in_severity(backend, station, clock):
    for volts in (11.7, 13.5, 11.6, 13.4):
        clock.advance(hours=12)
        assert report(station, battery_v=volts) == {("battery", "")}
    station.change(
        lambda session, _: acknowledge(session, session.merge(rows(backend, Alert)[0]), "Kim", clock())
    )
    report(station, battery_v=11.1)
    assert [(one.severity, one.acknowledged_at) for one in rows(backend, Alert)] == [("critical", None)]
    clock.advance(days=1)
    assert healed(station, clock) == set()


def test_falling_nightly_lows_warn_three_days_ahead(backend, station, clock):
    for low, causes in ((12.9, set()), (12.6, set()), (12.3, set()), (11.9, {("battery", "")})):
        for volts in (13.6, low):
            clock.advance(hours=12)
            found = report(station, battery_v=volts)
        assert found == causes
    assert "run out in about 2.6 days" in rows(backend, Alert)[0].message


@pytest.mark.parametrize(
    ("lows", "days"),
    [([12, 12.25, 12.5], 4), ([12.5, 12.5, 12.5], None), ([12, 12.5], None), ([12.2, 11.9, 13], None)],
)
def test_the_forecast_needs_three_nights_that_fall(lows, days):
    assert days_left(lows, empty_v=11) == (days and pytest.approx(days))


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


def test_a_cloudburst_is_believed_and_an_impossible_rate_is_not(station, clock):
    station.tips(150, every_s=4)
    assert report(station) == set()
    clock.advance(hours=1)
    station.tips(120, every_s=0.2)
    assert report(station) == {("gauge rate", "")}


@pytest.mark.parametrize(("celsius", "tips", "suspect"), [(15, 0, True), (15, 3, False), (-1, 0, False)])
def test_soil_that_wets_under_a_dry_gauge_is_suspect_unless_it_thaws(station, clock, celsius, tips, suspect):
    report(station, temperature_c=celsius)
    clock.advance(hours=2)
    station.tips(tips)
    assert bool(report(station, soil_moisture=0.6)) == suspect
    clock.advance(days=3)
    assert bool(healed(station, clock)) == suspect
    station.tips(1)
    assert healed(station, clock) == set()


def test_rain_at_a_neighbour_must_show_here_too(backend):
    def at(name, east):
        site = small_site(crs="EPSG:25833")
        moved = tuple(replace(one, position=(east, 5.6e6, 0)) for one in site.targets)
        return Station(backend, name, replace(site, targets=moved))

    wet, near, far, named = at("wet", 400_000), at("near", 400_500), at("far", 450_000), at("named", 500_000)
    named.change(lambda _, rig: set_thresholds(rig, {"neighbours": ["wet"]}))
    wet.tips(30)
    for station in (wet, near, far, named):
        report(station)
    assert {(one.rig.name, one.kind) for one in rows(backend, Alert)} == {
        ("near", "gauge dry"),
        ("named", "gauge dry"),
    }
    assert "wet had 6.0 mm" in rows(backend, Alert)[0].message


def test_significant_erosion_is_reported_only_if_someone_asks_for_it(backend, station, clock):
    def rain_day(change, **more):
        clock.advance(hours=1)
        station.tips(50)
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


def test_a_rig_in_maintenance_opens_nothing_until_that_ends(backend, station, clock):
    station.change(lambda s, rig: set_maintenance(s, rig, clock.now + timedelta(hours=1), "Kim", clock()))
    for state, causes in (("maintenance", set()), ("critical", {("camera", "cam1")})):
        assert report(station, cameras=cameras(cam1=MISSING)) == causes
        assert station.change(lambda session, rig: health_of(session, [rig], clock())[0].state) == state
        clock.advance(hours=1)


def test_thresholds_belong_to_one_rig_and_bad_ones_are_refused(backend, station):
    other = Station(backend, "south")
    station.change(lambda _, rig: set_thresholds(rig, {"battery_low_v": "12.9", "wet_pct": 10}))
    report(station), report(other)
    assert [alert.rig.name for alert in rows(backend, Alert)] == ["north"]
    for values, words in (
        ({"batery_low_v": 1}, "'battery_low_v'"),
        ({"silent_minutes": "nan"}, "Station silent"),
    ):
        with pytest.raises(RefusedError, match=words):
            set_thresholds(rows(backend, Rig)[0], values)
    assert rows(backend, Rig)[0].thresholds == {"battery_low_v": 12.9}


def test_a_comment_is_kept_as_typed(backend, station, clock):
    report(station, disk_full=True)
    with backend.transaction() as session:
        alert = session.merge(rows(backend, Alert)[0])
        comment(session, alert, " <b>on my way</b>\0 ", "Kim", clock())
        with pytest.raises(RefusedError, match="limit"):
            comment(session, alert, "x" * 5000, "Kim", clock())
    assert [(one.author, one.text) for one in rows(backend, AlertEvent)[1:]] == [("Kim", "<b>on my way</b>")]


@pytest.mark.parametrize("whose", ["station", "server"])
def test_a_report_from_a_clock_far_ahead_stops_no_alert(backend, station, clock, whose):
    report(station)
    if whose == "station":
        (receipt,) = station.send(station.record(protocol.Telemetry, time=clock.now + YEAR)).records
        assert "in the future" in receipt.refusal
        assert ([one.time for one in rows(backend, Telemetry)], len(rows(backend, Reject))) == (
            [clock.now],
            1,
        )
    else:
        clock.now += YEAR
        station.change(lambda session, _: note_fact(session, "broker", "", clock()))
        report(station)
        clock.now -= YEAR
    clock.advance(minutes=5)
    assert ("camera", "cam2") in report(station, cameras=cameras(cam2=MISSING))
    clock.advance(minutes=14)
    assert ("silent", "") in swept(backend)


def test_a_station_that_falls_silent_while_the_servers_clock_is_ahead_is_still_missed(
    backend, station, clock
):
    clock.now += YEAR
    report(station)
    clock.now -= YEAR
    assert swept(backend) == set()
    clock.advance(minutes=14)
    assert swept(backend) == {("silent", "")}


def test_a_rig_whose_every_report_is_ahead_is_still_watched(backend, station, clock):
    for _ in range(5):
        causes = report(station, time=clock.now + YEAR, cameras=cameras(cam2=MISSING))
        clock.advance(minutes=5)
    assert (causes, rows(backend, Telemetry)) == ({("rejects", ""), ("camera", "cam2")}, [])


def test_an_epoch_and_a_gap_dated_next_year_are_kept_and_hide_nothing(backend, station, clock):
    schedule, ahead = protocol.Schedule(daily=[time(9)]), clock.now + YEAR
    station.fire(time=ahead)
    station.send(station.record(protocol.Gap, time=ahead, end=ahead, cause="log overflow"))
    work(backend, lambda _: result())
    assert report(station, schedule=schedule) == set()
    clock.advance(minutes=30)
    station.fire()
    work(backend, lambda claim: result(status="no control") if claim.epoch.time < ahead else result())
    clock.advance(hours=3)
    report(station, schedule=schedule)
    clock.advance(minutes=5)
    kinds = {kind for kind, _ in report(station, schedule=schedule, soil_moisture=0.6)}
    assert kinds == {"daily failed", "daily missing", "gauge dry"}
