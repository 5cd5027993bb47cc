"""The simulated field's photos show what its truth says, since the engine's tests rest on both."""

import cv2
import numpy as np
import pytest

from tests.field import DAYS, KNOCK, KNOCKED_TARGET, Field, morning


@pytest.fixture(scope="module")
def field():
    return Field(seed=4, origin=(512_345.0, 5_612_345.0, 310.0), yaw_deg=70)


@pytest.fixture(scope="module")
def storm(field):
    return field.at(morning(1), DAYS["storm"])


def plot(field, side=200):
    across, uphill = np.meshgrid(*[np.linspace(-1.4, 1.4, side)] * 2)
    points = field.to_map(np.stack([across, uphill, 0 * across], -1))
    return points[..., 0], points[..., 1]


def linear_grey(scene, camera):
    return ((scene.photograph(camera) / 255) ** 2.2).mean(-1).astype(np.float32)


@pytest.mark.parametrize("name", ["cam1", "cam5"])
def test_every_disc_is_whole_and_centred_where_its_target_projects(storm, name):
    grey, camera = linear_grey(storm, name), storm.cameras[name]
    rows, columns = np.indices(grey.shape)
    for position in storm.targets.values():
        u, v = camera.project(position)
        radius_px = 0.042 * camera.lens.f / (camera.rotation @ (position - camera.centre))[2]
        near = np.hypot(columns - u, rows - v) < 1.4 * radius_px
        white = grey[near] - np.percentile(grey[near], 20)
        centre = np.average(np.column_stack([columns[near], rows[near]]), 0, white)
        assert np.hypot(*(centre - (u, v))) < 0.1
        assert white.sum() / white.max() > np.pi * 6**2 * 0.8


def test_two_photos_agree_best_at_the_true_height(field, storm):
    x, y = plot(field, 500)
    photos = {name: np.log(linear_grey(storm, name)) for name in ("cam1", "cam5")}

    def disagreement(offset):
        points = np.stack([x, y, storm.height(x, y) + offset], -1)
        left, right = (
            cv2.remap(photo, storm.cameras[name].project(points).astype(np.float32), None, cv2.INTER_CUBIC)
            for name, photo in photos.items()
        )
        difference = left - right
        return np.abs(difference - cv2.blur(difference, (15, 15))).mean()

    assert disagreement(0) < min(disagreement(-0.001), disagreement(0.001))


def test_a_storm_lowers_the_plot_cuts_a_rill_and_leaves_a_fan(field, storm):
    change = storm.change(*plot(field))
    assert np.median(change) == pytest.approx(-0.003, abs=0.0008)
    assert np.median(storm.change(*field.rill().T)) < -0.03
    assert change.max() > 0.01
    assert np.mean(storm.views(*plot(field)) >= 3) > 0.98


def test_weeds_hide_the_soil_without_changing_it(field):
    scene, places = field.at(morning(2), DAYS["weeds"]), plot(field)
    hidden = scene.hidden(*places)
    assert 0.02 < hidden.mean() < 0.3
    assert not scene.change(*places).any()
    assert not scene.views(*places)[hidden].any()


def test_a_knock_is_given_on_the_map(field, storm):
    moved = field.at(morning(2), DAYS["knocked"]).targets[KNOCKED_TARGET]
    assert moved - storm.targets[KNOCKED_TARGET] == pytest.approx(KNOCK, abs=1e-6)


def test_a_seed_and_a_time_fix_the_photo():
    first, again, other = (
        Field(seed=seed, width_px=150).at(morning(0)).photograph("cam3") for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
