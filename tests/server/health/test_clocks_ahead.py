"""What is dated in the future hides no fault."""

from datetime import time, timedelta

import pytest

import rillwatch_protocol as protocol
from rillwatch_server._database import Reject, Telemetry
from rillwatch_server._database.alerts import note_fact
from tests.server.health.reports import MISSING, cameras, report, result, swept
from tests.server.rigs import rows, work

YEAR = timedelta(days=365)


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


def test_a_bare_report_from_the_future_does_not_displace_an_older_one(backend, station, clock):
    report(station, cameras=cameras(cam2=MISSING))
    clock.advance(minutes=10)
    station.say(protocol.Probe(id="p1"))
    clock.advance(minutes=10)
    station.send(station.record(protocol.Telemetry, time=clock.now + YEAR))
    assert station.change(lambda _, rig: rig.report["cameras"][1]["state"]) == "missing"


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
