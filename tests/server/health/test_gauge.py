"""Alerts about the rain gauge."""

from dataclasses import replace

import pytest

from rillwatch_server._database import Alert
from rillwatch_server._health.thresholds import set_thresholds
from tests.server.health.reports import healed, report
from tests.server.rigs import Station, rows, small_site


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
