"""A site's weather, joined from its loggers' files."""

from datetime import UTC, datetime, timedelta

import pytest

from rillwatch_surface import InputError, Rain, find_storms, readings
from rillwatch_surface.formats import dump_weather, load_weather, read_weather
from rillwatch_surface.model import Weather


def at(hours):
    return datetime(2021, 7, 24, tzinfo=UTC) + timedelta(hours=hours)


def hourly(depths, first=1, celsius=10):
    """A logger's table, whose rows end at these hours."""
    rows = (f"{at(first + n):%Y-%m-%d %H:%M},{depth},{celsius}\n" for n, depth in enumerate(depths))
    return "time,rain (mm),air temperature (°C)\n" + "".join(rows)


def test_a_gap_gets_only_what_the_first_gauge_did_not_catch():
    own = Rain.from_tips([at(1.25), at(2), at(30)], 1.0, recorded=[(at(0), at(1.5)), (at(3.5), at(40))])
    other = Rain.from_intervals((at(n), at(n + 1), depth) for n, depth in enumerate([0, 3, 5, 2, 7]))
    filled = own.of_gauge("own").filled_from(other.of_gauge("farm"))
    assert [filled.depth_mm(at(n), at(n + 1)) for n in range(5)] == pytest.approx([0, 3, 5, 2, 0])
    assert [(storm.depth_mm, storm.gauges, storm.complete) for storm in find_storms(filled)] == [
        (10, ("own", "farm"), True),
        (1, ("own",), True),
    ]
    assert filled.depth_mm(at(39), at(41)) is None


def test_downloads_that_overlap_count_each_tip_once():
    first, second = (Rain.from_tips(map(at, hours), 0.2) for hours in ([1, 2, 3], [2, 3, 4, 5]))
    for joined in (first.filled_from(second), second.filled_from(first)):
        assert (joined.total_mm, joined.gaps) == (pytest.approx(1.0), ())


def test_a_weather_folder_is_one_record_and_a_file_that_leaves_something_open_says_so(tmp_path):
    (hobo := tmp_path / "Weather/hobo").mkdir(parents=True)
    (hobo / "july.csv").write_text("time\n" + "".join(f"2021-07-25 20:{n:02}:00\n" for n in range(30)))
    (hobo.parent / "farm.csv").write_text(hourly([0, 1.5, 2.5, 0]))
    (hobo.parent / "mast.csv").write_text("time,air temperature (°C)\n2021-07-24 02:30,3\n2021-07-24 09:00,4")
    (hobo.parent / "README.txt").write_text("Ask Kim.")
    with readings() as read:
        assert read_weather(tmp_path, UTC).rain.total_mm == 4
    [warning] = [text for one in read for text in one.warnings]
    assert "left out" in warning and "`tip`" in warning and "logger.toml" in warning

    (hobo / "logger.toml").write_text("tip = 0.5")
    weather = load_weather(dump_weather(read_weather(tmp_path, UTC)))
    assert [(one.depth_mm, one.gauges) for one in find_storms(weather.rain)] == [
        (4, ("farm.csv",)),
        (15, ("hobo",)),
    ]
    assert [celsius for _, celsius in weather.temperatures] == [10, 10, 10, 10, 4]
    (hobo / "july.csv.toml").write_text("tipp = 0.2")
    with pytest.raises(InputError, match=r"july\.csv\.toml: tipp"):
        read_weather(tmp_path, UTC)


def test_without_a_gauge_rain_is_unknown(tmp_path):
    assert read_weather(tmp_path, UTC).rain is Weather.of(Rain.from_tips((), ())).rain is None
