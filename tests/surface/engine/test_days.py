"""Good and bad days on the simulated field, measured against its truth."""

from dataclasses import replace

import numpy as np
import pytest

from rillwatch._demo.field.ground import SLOPE
from rillwatch._demo.field.layout import REGION
from rillwatch_surface import difference, read_raster, read_result
from rillwatch_surface.planning import forecast, make_plan
from tests.field import DAYS, FIELD, KNOCKED_TARGET, WET_CAMERA


@pytest.fixture(scope="module")
def storm(measure, dry):
    return measure(replace(DAYS["storm"], cameras=("cam1", "cam2", "cam3", "cam5")), 1, dry)


def test_a_dry_day_gives_a_dem_of_millimetres_with_honest_sigma(dry):
    error, sigma = dry.dem_errors()
    assert (dry.result.status, dry.result.dod, dry.result.warnings) == ("ok", None, ())
    assert (dry.result.flags, dry.result.usable) == ((), True)
    assert dry.result.coverage > 0.9
    assert np.sqrt(np.mean(error**2)) < 0.004
    assert np.mean(abs(error) < 1.96 * sigma) > 0.91
    assert 0.55 < np.std(error / sigma) < 1.1  # on soil this smooth, σ errs on the safe side
    assert read_result(dry.folder) == dry.result


def test_cameras_and_targets_are_where_they_really_stand(dry):
    for camera in dry.result.cameras.values():
        assert camera.centre == pytest.approx(dry.scene.cameras[camera.camera].centre, abs=0.015)
    for label, position in dry.scene.targets.items():
        assert dry.result.targets[label].position == pytest.approx(position, abs=0.003)
    assert [label for label, target in dry.result.targets.items() if target.role == "check"] == ["3", "8"]


def test_the_precision_map_has_three_axes_near_the_surveys_accuracy(dry):
    bands = read_raster(dry.folder / dry.result.precision).bands
    assert len(bands) == 3
    assert np.nanmin(bands) > 0.0003
    assert np.nanmax(bands) < 0.004


def test_a_storm_is_measured_within_its_levels_of_detection(storm):
    change, lod, x, y = storm.bands("dod")
    known = np.isfinite(change)
    assert np.mean(abs(change - storm.scene.change(x, y))[known] < lod[known]) > 0.93
    assert abs(storm.mean_error()) < storm.result.mean_change_95 < 0.001
    assert storm.result.soil_loss == pytest.approx(-10_000 * 1.26 * storm.result.mean_change)
    distance, lod, *at = storm.bands("m3c2")
    lowered = storm.scene.change(*at) < -2 * lod
    assert lowered.sum() > 0.02 * np.isfinite(distance).sum()
    assert np.mean((distance < -lod)[lowered]) > 0.95
    assert (storm.result.rejected_targets, storm.result.apparent_tillage) == ((), False)


def test_the_plan_of_this_rig_foretells_its_figures(storm):
    cameras = [
        {
            "centre": one.centre.tolist(),
            "aim": (one.centre + one.rotation[2]).tolist(),
            "focal_px": one.lens.f,
        }
        for one in FIELD.mounts.values()
    ]
    given = {"region": REGION, "slope": SLOPE, "survey_sigma": 0.001, "kit": {"width": 1200, "height": 800}}
    targets = [plate.centre[:2].tolist() for plate in FIELD.plates.values()]
    planned = forecast(make_plan(given | {"cameras": cameras, "targets": targets}))
    foretold = planned.median_sigma, planned.median_lod, planned.mean_change_95_same_light
    found = storm.result.median_sigma, storm.result.median_lod, storm.result.mean_change_95
    assert abs(np.log(np.divide(foretold, found))).max() < np.log(1.5), (foretold, found)
    assert planned.coverage == pytest.approx(storm.result.coverage, abs=0.05)


def test_hard_shadows_are_not_change(measure, dry, storm):
    sun = measure("sun", 2, dry)
    distance, lod, *_ = sun.bands("m3c2")
    assert np.mean((abs(distance) > lod)[np.isfinite(distance)]) < 0.07
    assert sun.result.median_lod < 0.002
    assert abs(sun.result.mean_change) < sun.result.mean_change_95
    between = difference(sun.folder, storm.folder)
    assert abs(np.nanmean(between.change) - storm.result.mean_change) < 1.96 * between.mean_sigma(
        between.region
    )


@pytest.mark.parametrize(
    ("day", "cover"), [("weeds", "vegetation"), ("snow patches", "snow"), ("puddle", "water")]
)
def test_what_covers_the_soil_is_masked(measure, dry, day, cover):
    covered = measure(day, 3, dry)
    assert covered.taken_for_soil() < 0.05
    assert max(covered.result.cover, key=covered.result.cover.get) == cover
    assert covered.result.coverage > 0.55
    if day != "puddle":  # it lies in a hollow of its own
        assert abs(covered.mean_error()) < 0.0006


@pytest.mark.parametrize(
    ("day", "status"),
    [
        (DAYS["snow"], "snow"),
        (replace(DAYS["snow"], lost_targets=DAYS["no targets"].lost_targets), "snow"),
        (DAYS["night"], "dark"),
        (DAYS["one camera"], "too few images"),
    ],
)
def test_a_day_that_cannot_be_measured_says_why_and_reports_no_change(measure, dry, day, status):
    result = measure(day, 4, dry).result
    assert (result.status, result.dem, result.mean_change) == (status, None, None)
    assert result.reason.endswith(".")


def test_drops_on_the_middle_camera_are_recorded_and_do_little_harm(measure, dry):
    wet = measure(replace(DAYS["drops"], windows={"cam3": DAYS["drops"].windows[WET_CAMERA]}), 5, dry)
    degraded = {camera.camera: camera.degraded_share for camera in wet.result.cameras.values()}
    assert degraded.pop("cam3") > 0.1
    assert max(degraded.values()) < 0.03
    assert wet.result.coverage > 0.88
    assert abs(wet.mean_error()) < 0.0005


def test_a_knocked_target_is_left_out_until_it_has_stayed_put(measure, dry):
    first = measure("knocked", 6, dry)
    assert first.result.rejected_targets == (KNOCKED_TARGET,)
    assert abs(first.mean_error()) < min(0.0006, first.result.mean_change_95)
    second = measure("knocked", 7, dry, first)
    assert second.result.rejected_targets == ()
    assert abs(second.mean_error()) < min(0.0006, second.result.mean_change_95)


def test_without_targets_the_last_good_cameras_serve_and_the_interval_says_so(measure, dry, storm):
    assert measure("no targets", 8).result.status == "no control"
    lost = measure("no targets", 8, dry)
    assert (lost.result.control, lost.result.flags) == ("last good cameras", ("control",))
    assert len(lost.result.missing_targets) == 10
    assert abs(lost.mean_error()) < lost.result.mean_change_95
    assert lost.result.mean_change_95 > 5 * storm.result.mean_change_95


def test_cameras_may_be_moved_between_epochs(measure, dry):
    moved = measure("moved cameras", 9, dry)
    shifts = {camera.camera: camera.shift_px for camera in moved.result.cameras.values()}
    assert min(shifts["cam1"], shifts["cam4"]) > 15 > 5 > shifts["cam3"]
    assert abs(moved.mean_error()) < min(0.0005, moved.result.mean_change_95)


def test_tillage_that_nobody_entered_is_flagged(measure, dry):
    result = measure("tillage", 10, dry).result
    assert (result.apparent_tillage, result.flags) == (True, ("tillage",))


def test_a_mask_polygon_is_left_empty_and_defaults_stand_in_for_region_and_cell(measure):
    x, y, _ = FIELD.origin
    square = ((x - 0.3, y - 0.3), (x + 0.3, y - 0.3), (x + 0.3, y + 0.3), (x - 0.3, y + 0.3))
    settings = replace(FIELD.site.settings, region=None, cell=None, mask_polygons=(square,))
    masked = measure("dry", 0, site=replace(FIELD.site, settings=settings))
    height, _, east, north = masked.bands("dem")
    distance = np.maximum(abs(east - x), abs(north - y))
    assert np.isnan(height[distance < 0.29]).all()
    assert np.isfinite(height[(distance > 0.32) & (distance < 1)]).mean() > 0.9
    assert 0.004 < east[0, 1] - east[0, 0] < 0.011
