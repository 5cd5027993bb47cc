"""A storm as a model's input, flow paths, and the score of a model's output."""

import csv
import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import rasterio

from rillwatch_surface import Grid, InputError, Rain, Raster, export_raster, read_campaign, read_raster
from rillwatch_surface.analysis import model_case, route_flow, score_model
from rillwatch_surface.geometry._resampling import Resampling
from tests.surface.analysis.results import GRID, GROUND, START, STORM, X, Y, on_map, write_results
from tests.surface.analysis.storm import DOWNPOUR, RECORDED, TIPS, write_storm
from tests.surface.exports.test_exports import run

COARSE = Grid(GRID.west, GRID.north, 0.05, 60, 40)


def blocks(values):
    return values.reshape(40, 5, 60, 5).mean((1, 3))


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return write_storm(tmp_path_factory.mktemp("result"))


@pytest.fixture(scope="module")
def case(result):
    return model_case(read_campaign(result))


@pytest.fixture(scope="module")
def fed(result, tmp_path_factory):
    run("feed", result, "--out", out := tmp_path_factory.mktemp("fed"), "--cell", 0.05, "--format", "asc")
    return out


def test_the_maps_of_a_storm_share_one_grid_and_hold_the_truth(fed):
    maps = {path.stem: read_raster(path) for path in fed.glob("*.asc")}
    assert len(maps) == 7 and {one.grid for one in maps.values()} == {COARSE}
    dem, change, rills = (maps[name].bands[0] for name in ("dem", "change", "rills"))
    np.testing.assert_allclose(dem, blocks(GROUND - 0.001), rtol=0, atol=2e-5)
    seen = np.isfinite(blocks(STORM))
    np.testing.assert_allclose(change[seen], blocks(STORM + 0.001)[seen], rtol=0, atol=4e-5)
    assert np.array_equal(np.isfinite(maps["lod"].bands[0]), seen)
    assert set(np.nonzero(rills > 0.5)[1]) == {39, 40}
    [rill] = json.loads((fed / "rills.geojson").read_text())["features"]
    sizes = rill["properties"]
    assert np.nansum(rills) * 0.05**2 == pytest.approx(sizes["length"] * sizes["width"], rel=0.1)
    assert np.array(rill["geometry"]["coordinates"])[:, 0] == pytest.approx(412002, abs=0.02)
    outlets = maps["flow_direction"].bands[0] == 0
    assert maps["contributing_area"].bands[0][outlets].sum() == pytest.approx(6)
    record = json.loads((fed / "storm.json").read_text())
    assert (record["earlier"][:10], record["later"][:10], record["warnings"]) == (
        "2021-07-25",
        "2021-07-28",
        [],
    )


def test_the_hyetograph_has_the_storms_own_intensities(fed):
    rows = list(csv.DictReader((fed / "hyetograph.csv").read_text().splitlines()))
    assert (rows[0]["time"], rows[-1]["elapsed_s"]) == (DOWNPOUR.isoformat(), "2220")
    assert [float(row["intensity_mm_h"]) for row in rows] == pytest.approx([24] * 25 + [48] * 12 + [24])
    assert sum(float(row["depth_mm"]) for row in rows) == pytest.approx(20)


def test_rain_is_cut_at_the_epochs_and_a_gap_is_not_dry(result):
    campaign, hour, second = read_campaign(result), timedelta(hours=1), START + timedelta(days=1)
    rain = Rain.from_intervals([(second - hour, second + hour, 8), (second + 3 * hour, second + 4 * hour, 5)])
    case = model_case(campaign.with_weather(rain), later=campaign.find(), earlier=campaign.find("2021-07-25"))
    assert [step.depth_mm for step in case.hyetograph(3600)] == [4, None, None, 5]
    assert "rain may be missing" in case.warnings[0]


def test_a_storm_is_named_by_any_day_on_which_it_falls(result):
    campaign = read_campaign(result)
    assert model_case(campaign, "2021-07-24").pair.later.time.day == 25
    assert model_case(campaign, "2021-07-27 18:20").pair.later.time.day == 28
    both = model_case(campaign, "2021-07-27", earlier=campaign.find("2021-07-24"))
    assert (both.rain.total_mm, both.warnings[0][:8]) == (pytest.approx(22), "2 storms")
    dry = Rain.from_tips(TIPS[10:], 0.2, recorded=RECORDED)
    with pytest.raises(InputError, match=r"fits no storm.*2021-07-27T18:00 \(20.0 mm\)"):
        model_case(campaign.with_weather(dry), "2021-07-24")
    with pytest.raises(InputError, match="fits 2 storms"):
        model_case(campaign, "2021-07")
    tilled = replace(campaign, settings=replace(campaign.settings, tillage=(DOWNPOUR,)))
    with pytest.raises(InputError, match="tilled"):
        model_case(tilled, later=campaign.find())


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (("--cell", 0.002), "no less than the site's 0.01"),
        (("--cell", 5), "is in metres, and 5 leaves too few"),
        (("--cell", "nan"), "--cell"),
        (("--step", 0), "--step"),
        (("--from", "2021-07-28", "--to", "2021-07-25"), "--from is 2021-07-28"),
        (("--polygon", "[[0,0],[1,0],[1,1]]"), "no measured ground"),
    ],
)
def test_a_bad_option_is_refused_and_leaves_nothing(result, tmp_path, words, said):
    assert said in run("feed", result, "--out", tmp_path / "out", *words, status=2)
    assert list(tmp_path.iterdir()) == []


def test_a_zone_is_fed_alone(result, tmp_path):
    record = json.loads(run("feed", result, "--out", tmp_path, "--zone", "track", "--cell", 0.1, "--json"))
    assert tuple(record["grid"].values()) == (412001.5, 5660002, 0.1, 10, 20)
    assert np.isfinite(read_raster(tmp_path / "dem.tif").bands).all()


def test_a_folder_with_files_in_it_is_left_alone(result, fed):
    assert "is not empty" in run("feed", result, "--out", fed, status=2)


def test_a_hole_in_a_slope_is_closed_with_the_slope(tmp_path):
    plane = 0.3 * X - 0.01 * np.sin(20 * X)
    holed = np.where((abs(X - 1) < 0.3) & (abs(Y - 1) < 0.3), np.nan, plane)
    campaign = read_campaign(write_results(tmp_path, changes={0: 0 * X, 1: holed, 2: plane}))
    triangle = on_map((0, 0), (3, 0), (0, 2))
    case = model_case(campaign, earlier=campaign.find("2021-07-25"), polygon=triangle)
    heights, seen = case.dem(grid := case.grid(0.035)).bands
    x, y = np.meshgrid(*grid.centres())
    truth = 1250 + 0.3 * (x - 412000) + 0.1 * (y - 5660000)
    assert 2.8 < np.isfinite(heights).sum() * 0.035**2 < 3 and np.nanmin(seen) == 0
    assert np.nanmax(abs(heights - truth)) < 3e-4


def test_resampling_to_any_cell_keeps_the_volume():
    values, target = (
        np.random.default_rng(1).normal(size=GRID.shape),
        Grid(411999.99, 5660002.02, 0.037, 90, 60),
    )
    assert Resampling(GRID, target).share(values).sum() * 0.037**2 == pytest.approx(values.sum() * 1e-4)


def test_water_runs_straight_down_a_slope_and_through_a_hollow():
    heights = 4000 + 1e-5 * np.arange(12.0)[::-1, None] + np.zeros(9)
    flow = route_flow(Raster(grid := Grid(0, 6, 0.5, 9, 12), heights[None]), least_area_m2=2)
    assert (flow.direction.bands[0, :-1] == 4).all()
    assert flow.area_m2.bands[0, -2] == pytest.approx(11 * 0.25)

    valley = heights + 0.01 * abs(np.arange(9) - 4)
    valley[5, 4] -= 0.1
    flow = route_flow(Raster(grid, valley[None]), least_area_m2=2)
    assert flow.area_m2.bands[0, -1, 4] == 12 * 9 * 0.25
    [path] = flow.paths
    assert (path.line[0], path.line[-1], path.area_m2) == ((2.25, 5.75), (2.25, 0.25), 11 * 9 * 0.25)


@pytest.mark.parametrize(("reach", "most_lod"), [(2, 0.002), (5, 0.004)])
def test_a_larger_cells_level_of_detection_holds_errors_that_reach_further_than_stated(
    tmp_path, reach, most_lod
):
    noise = np.random.default_rng(2).normal(0, 0.001 * np.sqrt(2), (200 // reach, 300 // reach))
    changes = {0: 0 * X, 1: noise.repeat(reach, 0).repeat(reach, 1)}
    campaign = read_campaign(write_results(tmp_path, changes=changes))
    change, lod = model_case(campaign, later=campaign.find()).observed(COARSE).bands
    assert 1.96 * 0.0003 < np.median(lod) < most_lod  # the error that all cells share stays
    assert (abs(change) > lod).mean() < 0.05


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (STORM + 0.001, ()),
        (-1000 * (STORM + 0.001), ("--holds", "loss", "--unit", "mm")),
        (GROUND + STORM, ("--holds", "dem")),
    ],
)
def test_the_truth_scores_as_perfect_in_any_form(result, tmp_path, values, words):
    export_raster(Raster(COARSE, blocks(values)[None]), path := tmp_path / "model.asc", ["value"])
    score = json.loads(run("score", result, path, *words, "--json"))["score"]
    assert (score["efficiency"], score["erosion"]["success"]) == pytest.approx((1, 1), abs=1e-3)
    assert score["erosion"]["observed_m3"] == pytest.approx(-np.nansum(STORM + 0.001) * 1e-4, rel=0.01)
    assert (score["compared_m2"], score["deposition"]["success"]) == (pytest.approx(5.88), None)


def test_only_change_above_the_level_of_detection_counts(tmp_path):
    truth = np.where(X < 1, -0.01, -0.0004)
    campaign = read_campaign(write_results(tmp_path, changes={0: 0 * X, 1: truth}))
    case = model_case(campaign, later=campaign.find())
    # Half of the loss is missed, a quarter of a metre more is made up, and the rest is too small to tell.
    guess = np.select([X < 0.5, X > 2.75], [-0.01, -0.02], 0.0004)
    for output in (
        Raster(COARSE, blocks(guess)[None]),
        Raster(Grid(GRID.west, GRID.north, 0.005, 600, 400), guess.repeat(2, 0).repeat(2, 1)[None]),
    ):
        score = score_model(case, output)
        found = score.erosion
        assert (found.hit_m2, found.missed_m2, found.false_m2, found.success) == pytest.approx(
            (1, 1, 0.5, 0.4)
        )
        assert (found.observed_m3, found.modelled_m3) == pytest.approx((0.02, 0.02), rel=0.01)
        assert (score.counted_m2, score.deposition.modelled_m3) == (pytest.approx(2.5), 0)
        assert score.rmse == pytest.approx(np.sqrt((0.0104**2 + 0.5 * 0.0196**2) / 2.5), rel=0.01)


def test_a_map_of_another_place_frame_or_kind_is_refused(case):
    flat = np.zeros((1, *COARSE.shape))
    for output, said in (
        (Raster(replace(COARSE, west=0, north=2), flat), "no cell on observed ground"),
        (Raster(COARSE, flat, "EPSG:25832"), "UTM zone 32N"),
        (Raster(COARSE, flat + 1250), "Check --holds and --unit"),
    ):
        with pytest.raises(InputError, match=said):
            score_model(case, output)


def test_a_maps_own_unit_counts_once_and_its_zeros_are_data(result, tmp_path):
    place = rasterio.Affine(0.05, 0, GRID.west, 0, -0.05, GRID.north)
    with rasterio.open(path := tmp_path / "loss.tif", "w", "GTiff", 60, 40, 1, None, place, "float32") as out:
        out.write(blocks(np.where(abs(X - 2) < 0.05, 30 + Y, 0))[None])
        out.units = ("mm",)
    score = json.loads(run("score", result, path, "--holds", "loss", "--unit", "mm", "--json"))["score"]
    assert (score["compared_m2"], score["erosion"]["modelled_m3"]) == pytest.approx((5.88, 0.2 * 0.031))
    assert "states mm as its unit" in run("score", result, path, "--unit", "cm", status=2)
