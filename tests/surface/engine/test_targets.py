import cv2
import numpy as np
import pytest

from rillwatch_surface._targets.centres import true_centres
from rillwatch_surface._targets.discs import find_discs
from rillwatch_surface._targets.ellipse import Ellipse
from rillwatch_surface._targets.labelling import label
from tests.surface.engine.blocks import LENS, looking
from tests.surface.engine.plates import FLAWS, as_view, centre_errors

RECTANGLE = np.array([[x, y, 0.0] for x in (-2, 0, 2) for y in (4.5, 8.5)])


def test_a_clean_disc_is_found_to_a_fiftieth_of_a_pixel():
    assert np.sqrt(np.mean(centre_errors("clean", 20) ** 2)) < 0.02


@pytest.mark.parametrize("flaw", FLAWS[1:])
def test_a_partly_covered_disc_is_found_in_its_place_or_not_at_all(flaw):
    errors = centre_errors(flaw, 25)
    assert np.isfinite(errors).mean() >= 0.7
    assert np.nanmedian(errors) < 0.1
    assert np.nanmax(errors) < 1


def test_a_pale_stone_with_its_shadow_is_no_target():
    light = np.full((200, 200), 0.17)
    cv2.ellipse(light, (108, 100), (16, 9), 0, 0, 360, 0.03, -1)
    cv2.ellipse(light, (100, 100), (11, 8), 0, 0, 360, 0.8, -1)
    assert find_discs(as_view(light, np.random.default_rng(0)), 1) == []


def test_the_centre_is_corrected_for_perspective_and_distortion():
    cameras = [looking([x, 0, 1.5], [0, 2.2, 0]) for x in (-0.6, 0, 0.6)]
    middle, axes = np.array([0.8, 1.7, 0.1]), np.array([[0.9, 0.3, 0.1], [-0.3, 0.8, 0.3]])
    axes, angle = np.linalg.qr(axes.T)[0].T, np.linspace(0, 2 * np.pi, 720, endpoint=False)
    rim = middle + 0.06 * np.column_stack([np.cos(angle), np.sin(angle)]) @ axes
    ellipses = []
    for camera in cameras:
        m = cv2.moments(camera.project(rim).astype(np.float32))
        spread = 4 * np.array([[m["mu20"], m["mu11"]], [m["mu11"], m["mu02"]]]) / m["m00"]
        ellipses.append(Ellipse.with_spread(np.array([m["m10"], m["m01"]]) / m["m00"], spread))
    truth = np.array([camera.project(middle) for camera in cameras])
    assert np.linalg.norm([ellipse.centre for ellipse in ellipses] - truth, axis=1).min() > 0.5
    assert np.linalg.norm(true_centres(cameras, ellipses) - truth, axis=1).max() < 0.15


@pytest.mark.parametrize("seed", range(6))
def test_discs_are_named_although_some_are_missing_and_some_are_stones(seed):
    rng = np.random.default_rng(seed)
    targets = rng.uniform([-2.5, 4, 0], [2.5, 10, 0.3], (12, 3))
    shown = rng.permutation(12)[:8]
    pixels = looking([rng.uniform(-2, 2), 0, 4.5], [0, 6, 0]).project(targets[shown])
    discs = rng.normal(np.concatenate([pixels, rng.uniform(0, 2000, (3, 2))]), 1.0)
    (naming,) = label(LENS, targets, discs, [])
    assert naming.discs == {target: disc for disc, target in enumerate(shown)}


def test_a_symmetric_layout_is_not_guessed_but_a_rough_pose_settles_it():
    discs = looking([0.5, 0, 4.5], [0, 6, 0]).project(RECTANGLE)
    assert len(label(LENS, RECTANGLE, discs, [])) > 1
    (naming,) = label(LENS, RECTANGLE, discs, [looking([-1.5, 0, 4], [0, 6, 0])])
    assert naming.discs == {n: n for n in range(6)}
