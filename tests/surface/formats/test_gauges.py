"""Loggers' tables: units, rates, totals, error codes, times and the weather services' own forms."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from rillwatch_surface import InputError, read_rain, read_temperature, readings
from rillwatch_surface.formats._weather.totals import increments, kind_by_values

START = datetime(2023, 6, 13, 18, tzinfo=UTC)
SHOWER = np.array([0, 0, 0.6, 1.8, 0.4, 0, 0.2, 0])  # 3 mm


def table(header, values, form="{t:%Y-%m-%d %H:%M},{v:.10g}", minutes=10, start=START):
    times = (start + timedelta(minutes=minutes * n) for n in range(len(values)))
    rows = (
        form.format(t=t, v=v, unix=t.timestamp(), before=t - timedelta(minutes=minutes))
        for t, v in zip(times, values, strict=True)
    )
    return "\n".join([header, *rows]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, reader=read_rain, **options):
        (tmp_path / "a").write_text(text, encoding="utf-8")
        with readings() as said:
            found = reader(tmp_path / "a", **options)
        read.warnings = " ".join(said[0].warnings)
        return found

    return read


@pytest.mark.parametrize(
    ("heading", "per_mm"),
    [
        *(
            (f"rain ({unit})", 6)
            for unit in ("mm/h", "mm h-1", "mm·h⁻¹", "mm hr^-1", "mm per hour", "mm.h-1", "mmh-1")
        ),
        *((name, 6) for name in ("rain_mm_h", "Rain rate [mm/hr]", "intensity_mmph", "Intensity (mm/h)")),
        ("rain (in/hr)", 6 / 25.4),
        ("rain (cm/h)", 0.6),
        ("rain (mm/min)", 0.1),
        ("rain (mm d-1)", 144),
        ("rain (mm/10min)", 1),
        ("precipitation (kg m-2 s-1)", 1 / 600),
        ("Niederschlag [l/m²]", 1),
        ("precip (kg m**-2)", 1),
        ("total precipitation (m)", 0.001),
        ("rain_m", 0.001),
        ("rain at 2 m (mm)", 1),
        ("rain (inches)", 1 / 25.4),
        ('rain (")', 1 / 25.4),
        ("rain, ft", 1 / 304.8),
        ("rain (1/10 mm)", 10),
        ("rain (tenths of mm)", 10),
        ("tips (0.2 mm/tip)", 5),
        ("rain (0.2 mm)", 1),
    ],
)
def test_a_unit_in_the_heading_gives_the_same_depths(read, heading, per_mm):
    rain = read(table(f"time;{heading}", SHOWER * per_mm, "{t:%Y-%m-%d %H:%M};{v:.10g}"))
    assert rain.depths_mm == pytest.approx(SHOWER[SHOWER > 0])


@pytest.mark.parametrize(
    ("header", "form", "per_mm"),
    [
        ("time,rain,unit", "{t:%Y-%m-%d %H:%M},{v},cm", 0.1),
        ("time,rain", "{t:%Y-%m-%d %H:%M},{v:.9f} in", 1 / 25.4),
        ("# Units: inches\ntime,rain", "{t:%Y-%m-%d %H:%M},{v}", 1 / 25.4),
        ("time,rain\nyyyy-mm-dd,mm h-1 (mean)", "{t:%Y-%m-%d %H:%M},{v}", 6),
        ("time,rain rate (mm/h),daily rain (mm),rain (mm)", "{t:%Y-%m-%d %H:%M},7.5,1.5,{v}", 1),
        ("dateTime,usUnits,interval,rain,rainRate,snowDepth", "{unix:.0f},16,10,{v},1.5,2.5", 0.1),
        ("dateTime,usUnits,interval,rain", "{unix:.0f},17,10,{v}", 1),
        ("timestamp,rain_mm", "{unix:.0f}000,{v}", 1),
        ("year,month,day,hour,minute,rain_mm", "{t:%Y,%m,%d,%H,%M},{v}", 1),
        ("date,hour,min,rain_mm", "{t:%Y%m%d,%H,%M},{v}", 1),
        ("start,end,rain_mm", "{before:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{v}", 1),
        ("uptime,year,month,day,time,rain_mm", "30000,{t:%Y,%m,%d,%Y-%m-%d %H:%M},{v}", 1),
        ("Start time,rain_mm", "{before:%Y-%m-%d %H:%M},{v}", 1),
        ("STATIONS_ID;MESS_DATUM;QN;RWS_DAU_10;RWS_10;RWS_IND_10;eor", "44;{t:%Y%m%d%H%M};3;9;{v};1;eor", 1),
    ],
)
def test_other_layouts_give_the_same_depths_at_the_same_times(read, header, form, per_mm):
    rain, plain = read(table(header, SHOWER * per_mm, form)), read(table("time,mm", SHOWER))
    assert rain.depths_mm == pytest.approx(plain.depths_mm)
    assert (rain.starts.tolist(), rain.recorded) == (plain.starts.tolist(), plain.recorded)


@pytest.mark.parametrize(
    ("header", "form", "cause"),
    [
        ("time,rain (ml)", "{v}", "unit 'ml' is not known"),
        ("time,rain_g", "{v}", "unit 'g' is not known"),
        ("time,rain (mm/month)", "{v}", "unit 'mm/month' is not known"),
        ("time,rain\n,furlongs", "{v}", "unit 'furlongs' is not known"),
        ("time,rain (mm),unit", "{v},gal", "unit 'gal' is not known"),
        ("time,rain (mm)", "{v} oz", "unit 'oz' is not known"),
        ("time,usUnits,rain", "2,{v}", "usUnits 2"),
        ("time,rain intensity", "{v}", "is an intensity"),
    ],
)
def test_an_unknown_unit_is_refused_until_the_user_names_one(read, header, form, cause):
    text = table(header, SHOWER, "{t:%Y-%m-%d %H:%M}," + form)
    with pytest.raises(InputError, match=cause):
        read(text)
    assert read(text, unit="mm").total_mm == pytest.approx(0.5 if "intensity" in header else 3)


@pytest.mark.parametrize(
    "code", [999, 999.9, 99.99, 9999, -9999, -32767, 32767, 6999, 6553.5, -99.9, 888, 2550]
)
@pytest.mark.parametrize("heading", ["mm", "rain (in)", "rain (mm/h)"])
def test_an_error_code_is_a_gap_with_a_warning(read, code, heading):
    if (code, heading) == (888, "rain (mm/h)"):
        code = 8888  # 148 mm in ten minutes has fallen
    values = np.append(SHOWER, [code, 0, 0]) / 1
    rain = read(table(f"time,{heading}", values))
    assert rain.gaps == ((START + timedelta(minutes=70), START + timedelta(minutes=80)),)
    assert f"line 10: {code} is" in read.warnings
    assert rain.total_mm == pytest.approx(read(table(f"time,{heading}", SHOWER)).total_mm)


@pytest.mark.parametrize(
    ("totals", "total_mm"),
    [
        ([998, 998.4, 999, 999, 999.9, 1000.5, 1001], 3),  # through the codes
        ([70, 70, 71, 999, 71, 72, 72, 73, 73], 3),
        ([70, 70, 71, 0, 71, 72, 72, 73, 73], 3),
        ([70, 70, 71, 0, 0, 0, 0, 71.4, 72, 73, 73], 3),
        ([70, 70, 71, 180, 71, 72, 72, 73, 73], 3),
        ([70, 70.02, 69.98, 70.01, 71.5, 71.48, 73, 72.97, 72.99], 3),
        ([70, 70, 71, 71, 71, 71, 71, 45, 45, 45, 47, 47, 47, 47, 47], 3),  # partly emptied
        ([70] * 9 + [71] * 9 + [0] * 9 + [2] * 30, 3),
    ],
)
def test_a_total_is_known_through_dips_dropouts_and_codes(read, totals, total_mm):
    text = table("time,rain (mm)", totals, minutes=60, start=START - timedelta(hours=15))
    try:
        assert read(text).total_mm == pytest.approx(total_mm)
    except InputError as error:
        assert "--kind" in error.cause and len(totals) < 16
    assert read(text, kind="totals").total_mm == pytest.approx(total_mm)


@pytest.mark.parametrize(
    ("heading", "values", "minutes", "total_mm"),
    [
        ("rain (mm)", [70, 70, 70, 70.8, 72, 72, 71.8, 72, 73.6, 75, 75], 10, 5),
        ("daily rain (mm)", [0, 0.4, 1, 1, 0, 0.2], 10, 1.2),
        ("daily rain (mm)", [0, 0.4, 99.9, 1, 0, 0.2], 1440, 101.5),
        ("rain since last reading (mm)", SHOWER, 10, 3),
        ("rain (in)", [0, 0.5, 9.99, 0, 0.1, 0], 60, 15.24),
    ],
)
def test_the_heading_and_the_interval_help_to_judge_the_values(read, heading, values, minutes, total_mm):
    assert read(table(f"time,{heading}", values, minutes=minutes)).total_mm == pytest.approx(total_mm)


def test_what_evaporates_from_a_weighing_gauge_does_not_hide_the_next_rain(read):
    totals = np.append(np.linspace(50, 46, 240), [49] * 24).round(2)
    assert read(table("time,rain (mm)", totals, minutes=60)).total_mm == pytest.approx(3, abs=0.55)


@pytest.mark.parametrize(
    "values",
    [[2.5] * 24 + [0] * 24 + [0.5] * 24 + [0] * 24, [70] * 30, [0, 0, 0] + [1.2] * 9 + [0] * 4],
    ids=["spread", "dry", "held"],
)
def test_values_that_fit_both_readings_are_asked_about(read, values):
    with pytest.raises(InputError, match=r"running total.*--kind"):
        read(table("time,rain (mm)", values, minutes=60, start=START.replace(hour=1)))


def weather(rng, days, minutes):
    """Showers and long drizzles, as a gauge of 0.2 mm a tip counts them."""
    rate = np.zeros(days * 1440)
    for _ in range(max(2, days // 2)):
        at, length = rng.integers(len(rate)), int(rng.lognormal(4.5, 0.9)) + 5
        part = rate[at : at + length]
        part += rng.lognormal(0.7, 0.8) / 60 * np.repeat(rng.gamma(2, 0.5, length), 15)[: len(part)]
    return np.diff(np.floor(np.cumsum(rate) / 0.2)[minutes - 1 :: minutes], prepend=0) * 0.2


def test_simulated_weather_is_not_misread_as_depths_or_as_totals_of_any_kind():
    """The daily totals start anew at 0, 7 or 9 o'clock, and summer time begins within the longer records."""
    asked, zone = 0, ZoneInfo("Europe/Berlin")
    for seed in range(90):
        rng = np.random.default_rng(seed)
        minutes, hour = int(rng.choice([5, 10, 30, 60])), int(rng.choice([0, 0, 7, 9]))
        depths = weather(rng, int(rng.choice([4, 10, 30])), minutes)
        depths[0] = 0
        seconds = datetime(2023, 3, 20, 12, tzinfo=UTC).timestamp() + 60.0 * minutes * np.arange(len(depths))
        days = np.array(
            [(datetime.fromtimestamp(s - 1, zone) - timedelta(hours=hour)).toordinal() for s in seconds]
        )
        daily = np.concatenate([np.cumsum(depths[days == day]) for day in np.unique(days)])
        for values, kind in ((depths, "depths"), (daily, "totals"), (412.6 + np.cumsum(depths), "totals")):
            found = kind_by_values(seconds, values.round(6), zone)
            assert found in (kind, None), seed
            asked += found is None
            if kind == "totals":
                added = increments(seconds, values.round(6), zone, 1).added
                assert added.sum() == pytest.approx(depths.sum()), seed
    assert asked <= 12


def test_rows_missing_across_a_daily_reset_are_a_gap(read):
    totals = [0] * 5 + [2] * 19 + [0] * 9 + [1] * 15 + [0] * 3 + [3] * 21 + [0] * 4
    lines = table("time,rain (mm)", totals, minutes=60, start=START.replace(hour=0)).splitlines()
    rain = read("\n".join(lines[:41] + lines[56:]))
    assert rain.total_mm == pytest.approx(6) and len(rain.gaps) == 1


def test_dwds_hours_days_and_minutes(read):
    hourly = table(
        "STATIONS_ID;MESS_DATUM;QN_8;  R1;RS_IND;WRTR;eor",
        [0, 1.5, -999, 0.5],
        "  44;{t:%Y%m%d%H};3;{v};1;6;eor",
        60,
    )
    rain = read(hourly, zone=ZoneInfo("Europe/Berlin"))
    assert (rain.total_mm, rain.gaps) == (2, ((START + timedelta(hours=1), START + timedelta(hours=2)),))
    daily = table(
        "STATIONS_ID;MESS_DATUM;QN_4; RSK;RSKF; TMK;eor", [0, 4.5, 0], "44;{t:%Y%m%d};3;{v};6;12.5;eor", 1440
    )
    assert read(daily).starts.tolist() == [datetime(2023, 6, 14, 5, 50, tzinfo=UTC).timestamp()]
    assert [value for _, value in read(daily, read_temperature)] == [12.5] * 3
    rain = read(
        "STATIONS_ID;MESS_DATUM_BEGINN;MESS_DATUM_ENDE;QN;RS_01;RTH_01;RWH_01;RS_IND_01;eor\n"
        "44;202306131701;202306131800;3;0.00;-999;-999;0;eor\n"
        "44;202306131801;202306131801;3;0.25;0.2;0.25;1;eor\n"
        "44;202306131802;202306131900;3;0.00;-999;-999;0;eor\n"
    )
    assert (rain.starts.tolist(), rain.total_mm, rain.gaps) == ([START.timestamp()], 0.25, ())
    with pytest.raises(InputError, match="several stations"):
        read(hourly.replace("44;", "45;", 1))


def test_a_bare_date_is_that_whole_day(read):
    rain = read(table("date,rain (mm)", [0, 4.5, 0], "{t:%Y-%m-%d},{v}", 1440))
    assert rain.time(rain.starts[0]) == datetime(2023, 6, 14, tzinfo=UTC)


@pytest.mark.parametrize("decimals", [4, 10])
def test_a_spreadsheets_day_numbers_are_times(read, decimals):
    rows = (f"{45090.75 + n / 144:.{decimals}f},{depth}" for n, depth in enumerate(SHOWER))
    assert read("\n".join(["time,mm", *rows])).recorded == read(table("time,mm", SHOWER)).recorded


def test_rows_that_run_on_across_midnight_show_the_date_order(read):
    start = datetime(2023, 6, 10, 23, 30, tzinfo=UTC)
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        rain = read(table("time,mm", SHOWER, f"{{t:{form} %H:%M}},{{v}}", start=start))
        assert rain.time(rain.ends[0]) == start + timedelta(minutes=20)


def test_several_gauges_in_one_column_are_not_added(read):
    with pytest.raises(InputError, match="share a time"):
        read(table("gauge,time,mm", SHOWER, "a,{t:%Y-%m-%d %H:%M},{v}\nb,{t:%Y-%m-%d %H:%M},{v}"))


@pytest.mark.parametrize(
    ("header", "form", "values"),
    [
        ("time,air temperature (K)", "{v}", [283.15, -9999, 293.15]),
        ("time,temp_degF", "{v}", [50, 999.9, 68]),
        ("time,temperature (0.1 °C)", "{v}", [100, -999, 200]),
        ("time,temperature", "{v} °F", [50, -99.9, 68]),
        ("time,usUnits,inTemp,outTemp", "1,70,{v}", [50, 999, 68]),
    ],
)
def test_temperatures_have_units_and_codes_too(read, header, form, values):
    found = read(table(header, values, "{t:%Y-%m-%d %H:%M}," + form), read_temperature)
    assert [value for _, value in found] == pytest.approx([10, 20])
    assert f"{values[1]}, which is no air temperature" in read.warnings


def test_a_temperature_in_an_unknown_unit_is_refused(read):
    with pytest.raises(InputError, match="unit 'mv' is not known"):
        read(table("time,temperature (mV)", [20, 21]), read_temperature)
