import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_surface import InputError, Rain, find_storms, read_rain, read_temperature

NOON = datetime(2021, 7, 24, 12, tzinfo=UTC)


def at(seconds):
    return NOON + timedelta(seconds=seconds)


def lines(header, form, rows):
    return "\n".join([header, *(form.format(*row) for row in rows)]) + "\n"


# Even rain of 15 mm in 30 minutes, in the forms that gauges give.
TIPS = [(at(24 * n), n) for n in range(1, 76)]
FIVES = [(at(300 * n), 2.5 * (0 < n <= 6), 2.5 * min(max(n, 0), 6), n + 3) for n in range(-2, 9)]
HOBO = '"Plot Title: Plot 1"\n"#","Date Time, GMT+00:00",'
TOA5 = '"TOA5","Slope","CR300","1","Std","CPU:a.CR3","2","Five"\n'
WORKED_CASE = {
    "tips": lines("time", "{:%Y-%m-%dT%H:%M:%SZ}", TIPS),
    "tips without a header": lines("", "{:%Y-%m-%d %H:%M:%S}", TIPS),
    "tips with their depth": lines("time,mm", "{:%d %b %Y %H:%M:%S},0.2", TIPS),
    "unix times": lines("time", "{}", [(time.timestamp(),) for time, _ in TIPS]),
    "depths": lines("time,rain_mm", "{:%Y-%m-%d %H:%M},{}", FIVES),
    "depths, newest first": lines("time,rain_mm", "{:%Y-%m-%d %H:%M},{}", FIVES[::-1]),
    "wet intervals alone": lines("time,rain_mm", "{:%Y-%m-%d %H:%M},{}", FIVES[3:9]),
    "overlapping downloads": lines("time,rain_mm", "{:%Y-%m-%d %H:%M},{}", FIVES[:7] + FIVES[4:]),
    "totals": lines("time,rain (mm)", "{0:%Y-%m-%d %H:%M},{2}", FIVES),
    "centimetres": lines("time,rain_cm", "{:%Y-%m-%d %H:%M},{}", [(t, mm / 10) for t, mm, *_ in FIVES]),
    "a weather service's tenths": lines(
        "station;time;rain (0.1 mm)", "44;{:%Y%m%d%H%M};{:.0f}", [(t, mm * 10) for t, mm, *_ in FIVES]
    ),
    "an 'in' that is no unit": lines("time,Rain in gauge 1", "{:%Y-%m-%d %H:%M},{}", FIVES),
    "inches in a name": lines(
        "time,Rain_in_Tot", "{:%Y-%m-%d %H:%M},{}", [(t, mm / 25.4) for t, mm, *_ in FIVES]
    ),
    "a zone by its name": lines(
        "Date-Time (CEST),Rain (mm)",
        "{:%m/%d/%Y %H:%M:%S},{}",
        [(time + timedelta(hours=2), mm) for time, mm, *_ in FIVES],
    ),
    "German": lines("Datum;Uhrzeit;Niederschlag [mm]", "{0:%d@%m@%Y;%H:%M};{1}", FIVES)
    .replace(".", ",")
    .replace("@", "."),
    "HOBO counts": lines(
        HOBO + '"Event (LGR S/N: 1)"', "{1},{0:%m/%d/%y %I:%M:%S %p},{1}.00", [(NOON, 0), *TIPS]
    ),
    "HOBO without a launch row": lines(
        HOBO + '"Event (LGR S/N: 1)"', "{1},{0:%m/%d/%y %H:%M:%S},{1}.00", TIPS
    ),
    "HOBO with dotted dates, an unnamed unit and a closing row": lines(
        HOBO + '"Event, units (LGR S/N: 1)"',
        "{1},{0:%m.%d.%y %H:%M:%S},{2:.6f}",
        [(time, n, min(n, 75) * 0.2 / 25.4) for time, n in [*TIPS, (at(9000), 76)]],
    ),
    "HOBO with temperature, in inches": lines(
        '"#","Date","Time, GMT+00:00","Temp, °F (LGR S/N: 1)","Rain, in (LGR S/N: 1)","End Of File"',
        "{1},{0:%d/%m/%Y,%H:%M:%S},{2},{3},",
        [(NOON, 0, "", 0), *((t, n, "", n * 0.2 / 25.4) for t, n in TIPS), (at(9000), 76, 68, "")],
    ),
    "TOA5": lines(
        TOA5 + '"TIMESTAMP","RECORD","AirTC_Avg","Rain_mm_Tot"\n"TS","RN","Deg C","mm"\n"","","Avg","Tot"',
        '"{0:%Y-%m-%d %H:%M:%S}",{3},"NAN",{1}\0',
        FIVES,
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(text, reader=read_rain, **options):
        (tmp_path / "rain.csv").write_text(text, encoding="utf-8")
        return reader(tmp_path / "rain.csv", **options)

    return read


@pytest.mark.parametrize("form", WORKED_CASE)
def test_the_worked_case_gives_its_erosivity_in_every_form(read, form):
    (storm,) = find_storms(read(WORKED_CASE[form], tip_mm=0.2))
    assert (storm.depth_mm, storm.i30) == pytest.approx((15, 30))
    assert storm.ei30 == pytest.approx(109.5, abs=0.05)
    assert (storm.end, storm.erosive, storm.complete) == (at(1800), True, True)


@pytest.mark.parametrize(
    ("name", "tips", "total_mm"),
    [
        ("2010_h01st_prcp.csv", 1457, 370.078),
        ("20200416_A03_PRCP.csv", 792, 201.168),
        ("toa5_five_minutes.dat", None, 209.3),
    ],
)
def test_real_loggers_give_their_known_totals(shared, name, tips, total_mm):
    command = ["rain", str(shared / "real/formats/rain" / name), "--tip", "0.254", "--json"]
    printed = json.loads(CliRunner().invoke(build_app(), command).stdout)
    assert (printed["tips"], printed["total_mm"]) == (tips, pytest.approx(total_mm, abs=0.01))
    assert sum(event["depth_mm"] for event in printed["events"]) == pytest.approx(printed["total_mm"])
    assert printed["events"][0]["start"].endswith("-06:00" if tips else "Z")


def test_the_command_says_what_it_understood_and_offers_rusle2(tmp_path):
    (path := tmp_path / "rain.csv").write_text(WORKED_CASE["depths"].replace("12:40,0.0", "12:40,999"))
    command = ["rain", str(path), "--energy", "rusle2", "--timezone", "europe/berlin", "--json"]
    ran = CliRunner().invoke(build_app(), command)
    printed = json.loads(ran.stdout)
    # 15 mm × 0.29 (1 − 0.72 exp(−0.082 × 30)) × 30 mm/h
    assert (printed["events"][0]["ei30"], printed["events"][0]["energy"]) == (
        pytest.approx(122.47, abs=0.01),
        "rusle2",
    )
    assert (printed["readings"][0]["units"], printed["readings"][0]["zone"]) == (
        {"rain": "mm"},
        "Europe/Berlin",
    )
    assert ran.stderr.splitlines() == [
        f"warning: {printed['warnings'][0]}",
        f"read: {path}: table; 10 depths every 5 min; time from 'time', "
        "rain from 'rain_mm' in mm; times in Europe/Berlin",
    ]


def test_five_minute_rows_add_up_to_the_loggers_own_days(shared):
    fine, daily = (
        read_rain(shared / f"real/formats/rain/toa5_{name}.dat") for name in ("five_minutes", "daily")
    )
    for end, depth in list(zip(daily.ends, daily.depths_mm, strict=True))[1:]:
        assert fine.depth_mm(fine.time(end - 86400), fine.time(end)) == pytest.approx(depth, abs=0.01)
    assert {storm.i30 for storm in find_storms(daily)} == {None}


@pytest.mark.parametrize(
    ("text", "question", "answer", "total_mm"),
    [
        ("time\n2021-07-24 12:00:00\n2021-07-24 12:00:00", "--tip", {"tip_mm": 0.5}, 1),
        ("time,mm\n03/04/2021 12:00,2\n03/04/2021 12:05,1", "--date-order dmy", {"date_order": "dmy"}, 3),
        ("time (EST/EDT),mm\n2021-07-24 12:00,2\n2021-07-24 12:05,1", "--timezone", {"zone": UTC}, 3),
        ("time GMT 06:00,mm\n2021-07-24 12:00,2\n2021-07-24 12:05,1", "--timezone", {"zone": UTC}, 3),
        ("time,mm\n2021-07-24 12:00,1\n2021-07-24 12:05,3", "--kind", {"kind": "totals"}, 2),
        ("time,rain\n2021-07-24 12:00,0.02\n2021-07-24 12:05,0.01", "--unit", {"unit": "in"}, 0.762),
        (
            "time,rain1_mm,rain2_mm\n2021-07-24 12:00,1,4\n2021-07-24 12:05,0,3",
            "--column",
            {"column": "rain2"},
            7,
        ),
    ],
)
def test_what_a_file_leaves_open_is_asked_for(read, text, question, answer, total_mm):
    with pytest.raises(InputError, match=f"rain.csv: .*{question}"):
        read(text)
    assert read(text, **answer).total_mm == pytest.approx(total_mm)


@pytest.mark.parametrize(
    "hole", ["", "2021-07-24 12:15,NAN\n", "2021-07-24 12:15,-9999\n", "2021-07-24 12:15,\n"]
)
def test_a_gap_is_not_zero_rain(read, hole):
    rain = read(WORKED_CASE["depths"].replace("2021-07-24 12:15,2.5\n", hole))
    assert rain.gaps == ((at(600), at(900)),)
    assert rain.depth_mm(NOON, at(450)) == pytest.approx(3.75)
    assert rain.depth_mm(NOON, at(1800)) is rain.depth_mm(at(1800), at(86400)) is None
    assert not find_storms(rain)[0].complete


def test_a_total_that_starts_anew_loses_no_rain(read):
    totals = [(at(600 * n), total) for n, total in enumerate([40, 41, 40.9, 43, 0.5, 2])]
    assert read(lines("time,cumulative mm", "{:%Y-%m-%d %H:%M},{}", totals)).total_mm == pytest.approx(5)


def test_the_hour_that_repeats_in_autumn_is_two_hours(read):
    rows = [(clock, 1) for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
    rain = read(lines("time,mm", "2021-10-31 {},{}", rows), zone=ZoneInfo("Europe/Berlin"))
    assert (rain.total_mm, rain.gaps, find_storms(rain)[0].duration_h) == (6, (), 3)


def test_temperature_is_read_in_celsius(read):
    assert read(WORKED_CASE["HOBO with temperature, in inches"], read_temperature) == ((at(9000), 20),)
    with pytest.raises(InputError, match="holds no temperatures"):
        read("time,air temperature\n2021-07-24 12:00,NAN", read_temperature)


def test_lines_that_a_power_cut_broke_off_swallow_no_others(read):
    text = WORKED_CASE["TOA5"].replace('"2021-07-24 12:10', '"2021-07-\n"2021-07-24 12:10')
    assert read(text.replace('"2021-07-24 12:20', '"20-\n"2021-07-24 12:20')).total_mm == 15


@pytest.mark.parametrize(
    ("pause_h", "trickle", "depths"), [(5.5, [], [30]), (6.1, [], [15, 15]), (9, [1, 2, 3.5], [15.6, 15])]
)
def test_a_storm_ends_after_six_hours_with_hardly_any_rain(pause_h, trickle, depths):
    first = [time for time, _ in TIPS]
    second = [time + timedelta(hours=0.5 + pause_h) for time in first]
    rain = Rain.from_tips(first + [at(1800 + 3600 * hours) for hours in trickle] + second, 0.2)
    assert [storm.depth_mm for storm in find_storms(rain)] == pytest.approx(depths)


@pytest.mark.parametrize(
    ("tips", "step_s", "erosive"), [(50, 600, True), (49, 600, False), (25, 30, True), (24, 30, False)]
)
def test_a_storm_is_erosive_by_its_depth_or_its_wettest_quarter_hour(tips, step_s, erosive):
    (storm,) = find_storms(Rain.from_tips([at(step_s * n) for n in range(tips)], 0.254))
    assert storm.erosive is erosive


@given(st.lists(st.integers(0, 200_000), max_size=80))
def test_storms_hold_all_the_rain_and_never_overlap(seconds):
    storms = find_storms(Rain.from_tips(map(at, seconds), 0.2))
    assert sum(storm.depth_mm for storm in storms) == pytest.approx(0.2 * len(seconds))
    assert all(a.end < b.start for a, b in pairwise(storms))
    assert all(0 < storm.i30 <= 2 * storm.depth_mm + 1e-9 for storm in storms)


@pytest.mark.parametrize("form", ["HOBO counts", "TOA5", "totals"])
def test_a_damaged_file_is_read_or_refused_and_never_crashes(read, form):
    whole = WORKED_CASE[form][:500]

    @given(st.integers(0, len(whole)), st.integers(0, 300), st.text('",;:/\n -.e90', max_size=4))
    def check(place, removed, inserted):
        try:
            rain = read(whole[:place] + inserted + whole[place + removed :], tip_mm=0.2)
        except InputError as error:
            assert error.file.endswith("rain.csv")
        else:
            assert sum(storm.depth_mm for storm in find_storms(rain)) == pytest.approx(rain.total_mm)

    check()
