"""Loggers' files and other rigs' gauges fill the gaps of a rig's own."""

from datetime import UTC

import pytest

from rillwatch_protocol import ControllerHealth, Gap
from rillwatch_server._rigs.loggers import (
    add_logger_file,
    add_site_weather,
    choose_gauges,
    write_site_weather,
)
from rillwatch_server._rigs.weather import weather_of
from rillwatch_surface import find_storms
from rillwatch_surface.formats import LoggerOptions, read_weather
from tests.server.rigs import Station
from tests.surface.analysis.test_weather import at, hourly


def storms(weather):
    return [(round(one.depth_mm, 6), one.gauges) for one in find_storms(weather.rain)]


def test_an_outage_is_filled_from_a_file_and_one_gauge_serves_two_rigs(backend, clock, tmp_path):
    clock.now = at(0)
    north, south = Station(backend, "north"), Station(backend, "south")
    for hour, tips in ((0, 0), (2, 10), (40, 0)):
        clock.now = at(hour)
        for station in (north, south):
            station.report(controller=ControllerHealth(state="ok"), temperature_c=20)
        if tips:
            north.tips(tips)
    north.send(north.record(Gap, time=at(10), end=at(30), cause="controller"))
    assert north.change(weather_of).rain.depth_mm(at(0), at(40)) is None

    (file := tmp_path / "farm.csv").write_text(hourly([0, 9.5, *[0] * 17, 4.5, *[0] * 20]))
    for _ in range(2):
        north.change(
            lambda session, rig: add_logger_file(session, rig, file, LoggerOptions(), "Kim", clock())
        )
    weather = north.change(weather_of)
    assert storms(weather) == [(2, ("north",)), (4.5, ("farm.csv",))]
    assert weather.rain.depth_mm(at(0), at(40)) == pytest.approx(6.5)
    assert [dict(weather.temperatures)[at(hour)] for hour in (2, 20)] == [20, 10]

    south.change(lambda session, rig: choose_gauges(session, rig, False, None))
    assert south.change(weather_of).rain is None
    south.change(lambda session, rig: choose_gauges(session, rig, False, north.rig))
    assert storms(south.change(weather_of)) == storms(weather)

    north.change(lambda session, rig: write_site_weather(session, rig, tmp_path / "site"))
    assert (tmp_path / "site/weather/farm.csv").read_bytes() == file.read_bytes()
    assert storms(read_weather(tmp_path / "site", UTC)) == storms(weather)
    copy = Station(backend, "copy")
    copy.change(lambda session, rig: add_site_weather(session, rig, tmp_path / "site", "rig add", clock()))
    assert storms(copy.change(weather_of)) == storms(weather)
    assert copy.change(weather_of).temperatures == weather.temperatures
