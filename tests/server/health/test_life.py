"""How an alert stays open and closes, and what people do about it."""

from datetime import time, timedelta

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import text

import rillwatch_protocol as protocol
from rillwatch_server import RefusedError
from rillwatch_server._database import Alert, AlertEvent, Rig
from rillwatch_server._database.migrate import alembic_config
from rillwatch_server._health.actions import comment, set_maintenance
from rillwatch_server._health.thresholds import set_thresholds
from rillwatch_server._rigs.state import health_of
from tests.server.health.reports import MISSING, cameras, healed, report
from tests.server.rigs import Station, rows, work


def test_a_fault_that_comes_and_goes_does_not_ring_all_day(backend, station, clock):
    for _ in range(8):
        clock.advance(minutes=30)
        report(station, cameras=cameras(cam2=MISSING))
        healed(station, clock)
    assert len(rows(backend, Alert)) == 2
    clock.advance(hours=6)
    assert report(station) == set()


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


def test_maintenance_does_not_resolve_a_missing_day(station, clock):
    schedule = protocol.Schedule(daily=[time(7)])
    report(station, schedule=schedule)
    clock.advance(minutes=70)
    report(station, schedule=schedule)
    assert healed(station, clock, schedule=schedule) == {("daily missing", "")}
    station.change(lambda s, rig: set_maintenance(s, rig, clock.now + timedelta(hours=1), "Kim", clock()))
    for _ in range(2):  # during it, and after
        assert healed(station, clock, schedule=schedule) == {("daily missing", "")}
        clock.advance(hours=1)
    station.fire(kind="command")
    work(station.backend)
    assert healed(station, clock, schedule=schedule) == set()


def test_the_migration_finds_the_advice_in_an_earlier_releases_message(backend, station):
    report(station, cameras=cameras(cam2=MISSING), battery_v=11.5)
    written = [alert.advice for alert in rows(backend, Alert)]
    migration = ScriptDirectory.from_config(alembic_config()).get_revision("0014").module
    station.change(lambda session, _: session.execute(text(migration.FIND_ADVICE)))
    assert [alert.advice for alert in rows(backend, Alert)] == written
    assert "Check its USB cable." in written
