"""Analyses of epochs that are flagged, not usable, or earlier than their reference."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import xarray

from rillwatch_surface import (
    Campaign,
    EpochResult,
    Settings,
    change_series,
    dry_scatter,
    rain_responses,
    smooth_change,
    storm_changes,
    usable_days,
    write_report,
)
from tests.surface.analysis.results import FROST, WINTER, X, write_results
from tests.surface.analysis.test_series import day, showers
from tests.surface.exports.test_exports import run

STATED = 0.0006 / 1.96


def rig(changes, more=None, reference=0):
    """A change of None is that of an epoch without a reference."""
    epochs = [
        EpochResult(
            time=day(number),
            images=(),
            status="ok",
            dem="dem.tif",
            **(
                {}
                if change is None
                else {"reference_time": day(reference), "mean_change": change, "mean_change_95": 0.0006}
            ),
            **(more or {}).get(number, {}),
        )
        for number, change in changes.items()
    ]
    return Campaign(Settings(name="Slope"), epochs, lambda epoch: pytest.fail("no map should be needed"))


def test_unusable_epochs_have_rows_but_no_change_unless_they_are_asked_for():
    winter = rig({0: None, 1: None, 2: -0.001, 3: 0.012}, {0: FROST, 3: FROST}, reference=1)
    rows = change_series(winter)
    assert [row.change and row.change.value for row in rows] == [None, 0, -0.001, None]
    assert [(row.usable, row.reference_time) for row in rows[:2]] == [(False, None), (True, day(1))]
    assert (winter.find().time, winter.find("2021-07-27").time) == (day(2), day(3))
    assert (usable_days(winter).usable, usable_days(winter).lost) == (2, {"frost": 2})
    asked = replace(winter, include_unusable=True)
    assert [row.change and row.change.value for row in change_series(asked)] == [None, 0, -0.001, 0.012]
    assert asked.find().time == day(3)


def test_epochs_before_their_reference_count_forwards_in_time():
    late, rain = rig({0: 0.0002, 1: 0.0001, 2: None, 3: -0.004}, reference=2), showers([0, 0, 2, 20])
    rows = change_series(late, rain=rain)
    assert [row.days_since_tillage for row in rows] == [0, 1, 2, 3]
    assert [row.rain_since_reference_mm for row in rows] == [None, None, 0, 20]
    assert [row.smoothed.value for row in rows] == pytest.approx([0.0002, 0.0001, 0, -0.004], abs=2e-4)
    assert [one.change.value for one in storm_changes(late, rain)] == pytest.approx([-0.0001, -0.004])
    last = rain_responses(rows, rain)[-1]
    assert (last.accumulated_rain_mm, last.accumulated_change) == pytest.approx((22, -0.0042))


def test_smoothing_before_a_reference_mirrors_that_after_it():
    days, change, sigma = np.array([1, 2, 4, 7]), np.array([1e-4, -3e-4, -3e-3, -32e-4]), np.full(4, 3e-4)
    forwards, backwards = smooth_change(days, change, sigma), smooth_change(-days[::-1], change[::-1], sigma)
    np.testing.assert_allclose(np.array(backwards)[:, ::-1], forwards, rtol=1e-6)


@pytest.mark.parametrize(
    ("dry_day", "next_storm", "after", "flags"),
    [(3, 9, 3, ()), (3, 3, 2, ("wet",)), (6, 9, 2, ("wet",))],
    ids=["dries", "rains again", "dries too late"],
)
def test_a_storms_total_waits_for_dry_soil_if_that_comes_in_time(dry_day, next_storm, after, flags):
    more = {1: {"flags": ("rain",), "usable": False}, 2: {"flags": ("wet",)}}
    rain = showers([20 * (number in (1, next_storm)) for number in range(10)])
    storm = storm_changes(rig({0: None, 1: 0.003, 2: -0.003, dry_day: -0.002}, more), rain)[0]
    assert (storm.before, storm.after, storm.flags, storm.usable) == (day(0), day(after), flags, True)


def settling(seed, times, days=60):
    """Fresh soil that sinks 8 mm, a storm, a hare, and errors `times` as large as those stated."""
    age = np.arange(days)
    level = -0.008 * (1 - np.exp(-age / 8)) - 0.005 * (age >= 30) + 0.01 * (age == 45)
    level += np.random.default_rng(seed).normal(0, times * STATED / np.sqrt(2), days)
    return rig({0: None} | {number: level[number] - level[0] for number in range(1, days)})


def test_dry_days_leave_true_intervals_alone_and_find_the_factor_of_false_ones():
    rain = showers([20 * (number == 30) for number in range(60)], missing=[10])
    found = {times: [dry_scatter(settling(seed, times), rain) for seed in range(40)] for times in (0.3, 1, 3)}
    assert {one.pairs for one in found[1]} == {57}
    assert {one.widened_by for one in found[0.3]} == {1}
    assert sum(one.widened_by > 1 for one in found[1]) <= 5
    assert min(one.widened_by for one in found[3]) > 2
    assert np.mean([one.widened_by for one in found[3]]) == pytest.approx(3, rel=0.1)

    noisy, factor = settling(0, 3), found[3][0].widened_by
    row, (storm,) = change_series(noisy, rain=rain)[-1], storm_changes(noisy, rain)
    assert (row.widened_by, row.change.half_width) == pytest.approx((factor, 0.0006 * factor))
    assert storm.change.half_width == pytest.approx(0.0006 * np.sqrt(2) * factor)
    assert dry_scatter(settling(0, 3, days=5), rain).scatter is None


def test_the_commands_show_flags_and_take_an_unusable_epoch_only_when_asked(tmp_path):
    result = write_results(tmp_path / "result", **WINTER)
    for asking, usable in (((), True), (("--to", "2021-07-26"), False), (("--include-unusable",), False)):
        found = json.loads(run("budget", result, "--json", *asking))
        assert (found["usable"], found["flags"]) == (usable, ["wet"] if usable else ["low-sun", "frost"])
    run("series", result, "--out", tmp_path / "series.csv")
    last = list(csv.DictReader((tmp_path / "series.csv").read_text().splitlines()))[-1]
    assert (last["flags"], last["usable"], last["change"]) == ("low-sun frost", "False", "")
    run("export", result, "--epoch", "2021-07-26", "--out", tmp_path / "dem.asc")
    assert json.loads((tmp_path / "dem.asc.json").read_text())["usable"] == "false"
    for asking, usable in (((), [1, 1]), (("--include-unusable",), [1, 1, 0])):
        run("export", result, "--out", tmp_path / "cube.nc", *asking)
        with xarray.open_dataset(tmp_path / "cube.nc") as cube:
            assert cube.usable.values.tolist() == usable
    report = write_report(result).read_text()
    assert "<strong>−1.0" in report or "<strong>−0.9" in report
    assert "is not usable (low-sun, frost), and is passed over" in report


def test_a_reference_that_is_the_latest_epoch_is_compared_with_the_first(tmp_path):
    earlier = {"reference_time": day(1), "mean_change": 0.001, "mean_change_95": 0.0006}
    more = {0: earlier, 1: dict.fromkeys(earlier)}
    result = write_results(tmp_path, changes={0: 0 * X, 1: -0.001 + 0 * X}, more=more)
    assert json.loads(run("budget", result, "--json"))["raw"]["net"]["depth"]["value"] < -0.0009
    assert "From 2021-07-24 10:00 to 2021-07-25 10:00" in write_report(result).read_text()
