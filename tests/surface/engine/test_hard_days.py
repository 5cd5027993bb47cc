"""What a real field does to a rig: its numbers are right, or they are flagged."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from rillwatch._demo.field.ground import SHAPE
from rillwatch_surface.geometry._rasters import local_mean
from tests.field import FIELD, Day, all_of, heaved, low_sun, pane, straw, tinted

RED, GREY = tinted(1.15, 0.7, 0.6), tinted(0.7, 0.9, 1.25)


@pytest.fixture(scope="module")
def evening(measure, dry):
    return measure(Day(storm=1, sun=0, alter=low_sun), 11, dry)


def test_low_sun_is_flagged_and_neither_hides_a_storms_loss_nor_adds_to_it(evening):
    assert (evening.result.flags, evening.result.usable) == (("low-sun",), True)
    assert evening.result.mean_change < -0.003
    assert abs(evening.mean_error()) < min(0.0003, evening.result.mean_change_95)
    change, _, x, y = evening.bands("dod")
    truth = evening.scene.change(x, y)
    rill = (truth < -0.02) & np.isfinite(change)
    assert change[rill].mean() == pytest.approx(truth[rill].mean(), rel=0.1)


def test_a_reference_in_low_sun_gives_way_to_an_overcast_day_unless_the_ground_has_changed(measure, evening):
    first = measure("low sun", 0)
    overcast, later = measure("dry", 1, first), measure("storm", 2, first)
    assert (first.result.flags, first.result.usable) == (("low-sun",), True)
    assert abs(overcast.result.mean_change) < min(0.0003, overcast.result.mean_change_95)
    assert abs(later.mean_error()) < later.result.mean_change_95
    assert [day.result.better_reference for day in (overcast, later, evening)] == [True, False, False]


@pytest.mark.parametrize("soil", [RED, GREY], ids=["red", "grey"])
def test_straw_is_not_soil_and_no_tillage(measure, dry, soil):
    covered = measure(Day(storm=1, sun=0.4, alter=all_of(soil, straw)), 12, dry)
    assert covered.taken_for_soil() < 0.1
    assert max(covered.result.cover, key=covered.result.cover.get) == "residue"
    assert abs(covered.mean_error()) < min(0.0006, covered.result.mean_change_95)
    assert (covered.result.usable, covered.result.apparent_tillage) == (True, False)


def test_blue_shade_on_grey_clay_is_not_water_and_yellow_subsoil_in_a_rill_is_not_straw(measure, dry):
    def subsoil(ground, _):
        cut = (FIELD.seedbed.relief - ground.relief > 0.02)[..., None]
        return replace(
            ground, colour=np.where(cut, ground.colour * np.float32([1.7, 1.6, 0.9]), ground.colour)
        )

    result = measure(Day(storm=1, sun=0, alter=all_of(GREY, subsoil, low_sun)), 13, dry).result
    assert sum(result.cover.values()) < 0.01


def test_a_plot_that_is_mostly_masked_says_so(measure):
    moss = np.where(
        np.arange(SHAPE[1])[:, None] < 0.58 * SHAPE[1], np.float32([0.7, 1.2, 0.8]), np.float32(1)
    )
    result = measure(Day(alter=lambda ground, _: replace(ground, colour=ground.colour * moss)), 0).result
    assert result.flags == ("cover",)
    assert "as plants masked. If that is bare ground, take the kind out of `masks`" in result.warnings[0]


def test_frost_heave_is_not_usable_even_if_it_only_undoes_a_loss(measure, dry, evening):
    frozen = measure(Day(alter=heaved(0.012)), 14, dry).result
    assert (frozen.status, frozen.flags, frozen.usable) == ("ok", ("frost",), False)
    assert frozen.mean_change == pytest.approx(0.012, abs=0.0003)
    first = measure(Day(storm=1, alter=heaved(0.003)), 15, dry, evening)
    second = measure(Day(storm=1, alter=heaved(0.003)), 16, dry, first)
    assert first.result.mean_change < 0
    assert [(day.result.flags, day.result.usable) for day in (first, second)] == [(("frost",), False)] * 2


def test_wavy_windows_and_heat_cancel(measure):
    def behind(stretch):
        return Day(windows={name: pane(seed, stretch) for seed, name in enumerate(FIELD.mounts)})

    cool = measure(behind(0), 0)
    hot = measure(behind(0.0012), 1, cool)
    bend = local_mean(hot.bands("m3c2")[0], 25)
    assert hot.result.residual_px < 0.13
    assert abs(hot.result.mean_change) < min(0.0001, hot.result.mean_change_95)
    assert np.nanstd(bend[np.isfinite(hot.bands("m3c2")[0])]) < 0.0003
    assert hot.result.flags == ()


def shifts(seed):
    rng = np.random.default_rng(seed)
    return {label: tuple(rng.normal(0, 0.015, 3)) for label in FIELD.plates}


def test_a_survey_that_is_out_of_date_is_flagged_and_sigma_allows_for_it(measure):
    stale = measure(Day(moved_targets=shifts(1)), 0)
    error, sigma = stale.dem_errors()
    assert (stale.result.flags, stale.result.rejected_targets) == (("control",), ())
    assert len(stale.result.cameras) == 5
    assert np.mean(abs(error) < 1.96 * sigma) > 0.9
    assert abs(error).mean() < 0.02


def test_targets_that_have_all_moved_since_the_reference_make_an_epoch_unusable(measure, dry):
    result = measure(Day(moved_targets=shifts(2)), 17, dry).result
    assert (result.flags, result.usable) == (("control", "unannounced"), False)
    assert [change.kind for change in result.unannounced] == ["targets"]


def test_two_cameras_are_measured_with_a_wider_interval(measure, dry, evening):
    pair = measure(Day(storm=1, cameras=("cam2", "cam4")), 18, dry)
    error, sigma = pair.dem_errors()
    assert (pair.result.flags, pair.result.usable) == (("two-cameras",), True)
    assert np.mean(abs(error) < 1.96 * sigma) > 0.9
    assert abs(pair.mean_error()) < pair.result.mean_change_95
    assert pair.result.median_precision > 1.1 * evening.result.median_precision


def test_a_camera_that_sees_through_a_peephole_is_not_kept(measure, dry):
    def misted(light, _):
        blurred = cv2.blur(light, (60, 60))
        blurred[380:430, 560:640] = light[380:430, 560:640]
        return blurred

    day = measure(Day(windows={"cam1": misted}), 19, dry)
    assert sorted(camera.camera for camera in day.result.cameras.values()) == ["cam2", "cam3", "cam4", "cam5"]
    assert abs(day.result.mean_change) < day.result.mean_change_95
