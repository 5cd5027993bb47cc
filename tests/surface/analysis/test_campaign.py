"""Filters, pairs, totals and usable days of a campaign, with its history and weather."""

import json
import shutil
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from rillwatch_surface import (
    EpochResult,
    InputError,
    Rain,
    difference,
    provenance,
    read_campaign,
    usable_days,
)
from rillwatch_surface.analysis import Filters, Pair, Series, choose_pair, daily_times, total_changes
from rillwatch_surface.formats import write_weather
from rillwatch_surface.model import Site, SiteChange, Weather
from tests.surface.analysis.results import FROST, GRID, GROUND, X, model, on_map, write_results
from tests.surface.analysis.test_flags import rig
from tests.surface.analysis.test_series import day, of_figures, showers
from tests.surface.exports.test_exports import run


def filtered(campaign, **typed):
    return replace(campaign, filters=Filters.typed(**typed))


def with_history(campaign, **history):
    return replace(campaign, site=Site(settings=replace(campaign.settings, bulk_density=1.0), **history))


def test_filters_choose_by_date_month_flag_and_timer():
    changes = {0: None} | dict.fromkeys([1, 1.3, 2, 7, 8, 8.1, 9], -0.001)  # day 8 is the first of August
    slope = rig(changes, {2: {"flags": ("wet",)}})

    def days(**typed):
        return [
            round((row.time - day(0)) / timedelta(days=1), 1) for row in Series(filtered(slope, **typed)).rows
        ]

    assert days(since="2021-07-31", until="2021-08-02") == [0, 7, 8, 8.1]
    assert days(months="aug-feb") == [8, 8.1, 9]
    assert days(daily=True, without="wet") == [0, 1, 7, 8, 9]
    pair = choose_pair(filtered(slope, since="2021-07-26", until="2021-08-01"))
    assert (pair.earlier.time, pair.later.time) == (day(2), day(7))
    assert pair.provenance["filters"] == "from 2021-07-26 00:00+00:00; before 2021-08-01 00:00+00:00"


@pytest.mark.parametrize(
    ("typed", "parameter"),
    [
        ({"months": "13"}, "months"),
        ({"without": "forst"}, "without"),
        ({"since": "24.7.2021"}, "since"),
        ({"since": "2021-08-01", "until": "2021-07-01"}, "until"),
    ],
)
def test_a_filter_that_cannot_be_meant_is_refused(typed, parameter):
    with pytest.raises(InputError) as refused:
        filtered(rig({0: None}), **typed)
    assert refused.value.parameter == parameter


def test_the_daily_epochs_are_found_through_a_storm_a_missed_day_and_a_new_schedule():
    timer = [day(n + (0.125 if n > 9 else 0)) + timedelta(seconds=n % 3) for n in range(20) if n != 5]
    storms = [day(3 - 0.1) + timedelta(minutes=7 * n) for n in range(60)] + [day(5.2), day(14.4)]
    assert daily_times([*storms, *timer]) == set(timer)


def test_a_step_across_months_that_are_left_out_is_not_correlated():
    slope = rig({0: None, 6: -0.001, 7: -0.002, 20: 0.01, 39: -0.009, 40: -0.01}).with_weather(
        showers([1] * 41)
    )
    series = Series(filtered(slope, months="7,9"))
    assert [one.rain_mm for one in series.responses] == pytest.approx([6, 1, None, 1])
    assert sum(one.pairs for one in series.variogram if one.rain_class == "all") == 4


def test_a_storm_after_the_from_date_has_its_own_change_and_one_that_is_cut_is_not_complete():
    tips = [day(start) + timedelta(minutes=n) for start in (0.5, 2.5, 3.5) for n in range(60)]
    rain = Rain.from_tips(tips, 0.2, recorded=[(day(0), day(4))])
    slope = with_history(rig({0: None, 1: -0.004, 2: -0.004, 3: -0.004, 4: -0.006})).with_weather(rain)
    series = Series(filtered(slope, since=day(2.2), until=day(3.5) + timedelta(minutes=15)))
    assert [(one.change.value, one.soil_loss.value, one.storm.depth_mm) for one in series.storms()] == [
        pytest.approx((0, 0, 12)),
        pytest.approx((-0.002, 20, 3)),
    ]
    assert [one.storm.complete for one in series.storms()] == [True, False]
    assert series.chosen_rain.total_mm == pytest.approx(15)


def test_a_years_loss_is_the_sum_of_its_periods_each_with_its_bulk_density():
    periods = {0: 0, 10: -0.002}, {12: 0, 100: -0.001, 160: -0.003, 162: -0.004, 170: -0.0045}
    denser = SiteChange(time=day(11), settings={"bulk_density": 1.5}, author="Kim")
    slope = with_history(of_figures(*periods), changes=(denser,))
    first, second, whole = total_changes(slope)
    assert (first.year, first.change.value, first.soil_loss.value) == pytest.approx((2021, -0.005, 20 + 45))
    assert first.soil_loss.half_width == pytest.approx(np.hypot(6, 9))
    assert [(part.kind, part.why) for part in first.parts] == [
        ("period", None),
        ("gap", "the soil was tilled"),
        ("period", None),
        ("gap", "no usable epoch"),
    ]
    assert (first.covered_days, first.uncovered_days) == pytest.approx((158, 2 + 15 / 24))
    assert (second.change.value, whole.change.value, whole.uncovered_days) == pytest.approx(
        (-0.0005, -0.0065, 2)
    )
    assert total_changes(filtered(slope, since="2022-01-01"))[-1].change == second.change
    assert total_changes(filtered(slope, months="7-11"))[-1].change.value == pytest.approx(-0.003)
    assert "bulk_density = 1.5 (Kim)" in provenance(slope)["changes"]


def test_lost_days_are_counted_by_cause_and_a_long_outage_is_no_survey():
    def lost(number, status, photos):
        return EpochResult(time=day(number), images=("a.jpg",) * photos, status=status)

    measured = rig({0: None, 1: 0, 2: 0, 3: 0, 50: 0}, {1: FROST, 2: {"flags": ("wet",)}})
    epochs = [
        *measured.epochs,
        lost(4, "too few images", 5),
        lost(5, "snow", 5),
        lost(51, "too few images", 1),
    ]
    slope = replace(measured, epochs=sorted(epochs, key=lambda epoch: epoch.time))
    days = usable_days(slope)
    assert days.causes == {"surface unusable": 1, "photos unusable": 2, "rig broken": 45}
    assert (days.days, days.survey_days, days.measured_share, days.defective_share) == (52, 8, 5 / 8, 1 / 5)
    assert usable_days(filtered(slope, months="7", without="wet")).lost == {
        **{"frost": 1, "wet": 1, "too few images": 1, "snow": 1, "no photos": 2}
    }
    assert usable_days(filtered(slope, since="2021-09-10")).days == 4


def own_frame(folder, heights, shift):
    """Make a result that of a reference of its own, whose cameras stand `shift` metres aside."""
    own = replace(model(heights, is_reference=True), frame=str(folder))
    own.save_errors(folder)
    camera = {"camera": "a", "rotation": np.eye(3).tolist(), "lens": {}, "residual_px": 0.2, "tie_points": 9}
    camera |= {"shift_px": None, "degraded_share": 0, "marks": {}}
    cameras = {str(n): camera | {"centre": (n + shift, 0, 4)} for n in range(3)}
    result = EpochResult(time=day(0), images=(), status="ok", cameras=cameras)
    (folder / "epoch.json").write_text(result.model_dump_json())


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """A new reference on day 2, other clods on day 4, and a storm before the epochs between."""
    clods = np.kron(np.random.default_rng(0).normal(0, 0.1, (20, 30)), np.ones((10, 10)))
    changes = {0: 0 * X, 1: -0.001 + 0 * X, 2: -0.003 + 0 * X, 3: -0.007 + 0 * X, 4: clods}
    more = {2: dict.fromkeys(("reference_time", "mean_change")), 4: FROST}
    more[3] = {"reference_time": day(2), "mean_change": -0.004}
    folder = write_results(tmp_path_factory.mktemp("result"), changes=changes, more=more)
    summary = json.loads((folder / "summary.json").read_text())
    summary["events"] = [{"time": day(1.5).isoformat(), "kind": "reference", "text": "New posts"}]
    summary["changes"] = [{"time": day(2.5).isoformat(), "settings": {"bulk_density": 1.5}}]
    summary["zones"] = {"Track": on_map((0, 0), (1, 0), (1, 2), (0, 2))}
    (folder / "summary.json").write_text(json.dumps(summary))
    write_weather(Weather.of(showers([0, 2, 4, 8, 0]).of_gauge("farm"), [(day(2.9), 7)]), folder)
    return folder


def test_the_commands_take_history_weather_and_filters_from_the_result_folder(season):
    def answer(*words):
        return json.loads(run(words[0], season, *words[1:], "--json"))

    total = answer("series", "--of", "totals")["totals"][-1]
    assert [part["kind"] for part in total["parts"]] == ["period", "bridge", "period", "gap"]
    assert (total["change"]["value"], total["rain_mm"]) == pytest.approx((-0.007, 14), abs=3e-5)
    assert total["soil_loss"]["value"] == pytest.approx(3 * 12.6 + 4 * 15, abs=0.5)
    [storm] = answer("series", "--of", "storms", "--since", "2021-07-27")["storms"]
    assert (storm["gauges"], storm["soil_loss"]["value"]) == (["farm"], pytest.approx(60))
    assert answer("series")["change"][3]["temperature_c"] == 7
    budget = answer("budget")
    assert budget["raw"]["net"]["t_per_ha"]["value"] == pytest.approx(-60, abs=0.5)
    assert "New posts" in budget["events"]
    assert answer("budget", "--until", "2021-07-27")["to"] == day(1).isoformat()
    assert "--from is 2021-07-27 10:00, which is after --to" in run(
        "budget", season, "--from", "2021-07-27", "--to", "2021-07-25", status=2
    )


def test_the_commands_go_by_zone(season):
    assert json.loads(run("budget", season, "--zone", "track", "--json"))["area_m2"] == pytest.approx(2)
    rows = json.loads(run("series", season, "--zone", "Track", "--json"))["change"]
    assert rows[3]["change"]["value"] == pytest.approx(-0.004, abs=3e-5)
    assert "no zone 'Rut'. It has Track" in run("rills", season, "--zone", "Rut", status=2)


def test_the_roughness_of_an_epochs_dem_is_flagged_as_the_summary_has_it(season, tmp_path):
    shutil.copytree(season, tmp_path, dirs_exist_ok=True)
    as_measured = EpochResult(time=day(4), images=(), status="ok", dem="dem.tif")
    (tmp_path / "epochs/4/epoch.json").write_text(as_measured.model_dump_json())
    assert json.loads(run("roughness", tmp_path / "epochs/4/dem.tif", "--json"))["usable"] is False


def test_epochs_of_two_plots_are_refused_and_one_plot_on_two_references_is_not(season, tmp_path):
    shutil.copytree(season, tmp_path, dirs_exist_ok=True)
    first, same, other = (tmp_path / f"epochs/{n}" for n in (0, 2, 4))
    for folder, shift in ((first, 0), (same, 0.4), (other, 0.4)):
        own_frame(folder, GROUND, shift)
    assert difference(first, same).mean(np.ones(GRID.shape, bool)) == pytest.approx(-0.003, abs=3e-5)
    assert difference(same, other).grid == difference(first, other, same_plot=True).grid
    with pytest.raises(InputError, match="not of one plot"):
        difference(first, other)
    assert "not of one plot" in run("budget", tmp_path, "--to", "2021-07-28", status=2)
    square = "[[412000,5660000],[412001,5660000],[412001,5660001]]"
    assert "not of one plot" in run("series", tmp_path, "--polygon", square, "--include-unusable", status=2)

    slope = read_campaign(tmp_path)
    stale = slope.epochs[4].model_copy(update={"flags": ("stale",)})
    assert Pair(slope, slope.epochs[0], stale).mean_change(from_maps=True) is None


def test_no_change_is_taken_across_an_epoch_that_nothing_links(season):
    whole = read_campaign(season)
    start = [epoch for epoch in whole.epochs if epoch.is_reference][1]
    parted = start.model_copy(update={"new_period": "No target stayed."})
    campaign = replace(whole, epochs=[parted if epoch is start else epoch for epoch in whole.epochs])
    parts = total_changes(campaign)[-1].parts
    assert [part.kind for part in parts[:3]] == ["period", "gap", "period"]
    assert parts[1].why.endswith("to those before it. No target stayed.")
    with pytest.raises(InputError, match="nothing links the epoch"):
        choose_pair(campaign, campaign.analysed[0], campaign.analysed[-1]).budget()
    assert choose_pair(campaign).budget().raw.net.depth.value == pytest.approx(-0.004, abs=3e-5)
