"""Alerts about the battery, and its forecast."""

import pytest

from rillwatch_server._database import Alert
from rillwatch_server._health.actions import acknowledge
from rillwatch_server._health.nights import days_left
from tests.server.health.reports import healed, report
from tests.server.rigs import rows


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
