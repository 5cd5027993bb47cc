"""Alerts about what a station reports, about its silence, and about the server itself."""

from datetime import timedelta

import pytest

import rillwatch_protocol as protocol
from rillwatch_server._database import Alert, AlertEvent
from rillwatch_server._database.alerts import note_fact
from rillwatch_server._store.files import Store
from tests.server.health.reports import GB, MISSING, cameras, healed, report, swept
from tests.server.rigs import CAMERAS, Station, rows, work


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
    assert words in alert.message and alert.message.endswith(alert.advice)
    assert alert.text.endswith("06:01 UTC.")  # closed, it gives no advice
    assert "Since 1 May 2024, 06:01 UTC." in alert.message
    assert [event.action for event in rows(backend, AlertEvent)] == ["opened", "closed"]


def test_what_the_station_is_still_healing_raises_nothing(station):
    faults = cameras(cam1={"state": "recovering"}, cam2={"missed_triggers": 2})
    assert report(station, cameras=faults, uptime_s=20, clock={"source": "server", "error_s": 9000}) == set()


def test_a_restarted_agent_that_tries_a_dead_camera_afresh_does_not_close_its_alert(station, clock):
    report(station, cameras=cameras(cam2=MISSING))
    assert healed(station, clock, cameras=cameras(cam2={"state": "recovering"})) == {("camera", "cam2")}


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
