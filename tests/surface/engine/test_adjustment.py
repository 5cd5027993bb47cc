from dataclasses import replace

import cv2
import numpy as np
import pytest

from rillwatch_surface import Lens
from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface._adjustment.control import tie_to_control
from rillwatch_surface._adjustment.precision import precision_at
from rillwatch_surface._adjustment.screening import screen
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._lens import LENS_TERMS
from tests.surface.engine.blocks import LENS, dot_sheet_precisions, looking, measured, true_rig

RATIONAL = {"k1": 0.4, "d1": 0.7, "d2": 0.03, "d3": 0.01}


@pytest.mark.parametrize("more", [{}, RATIONAL])
def test_jacobians_match_finite_differences(more):
    lens = replace(LENS, b1=2.0, b2=0.5, k3=-0.03, k4=0.01, **more)
    camera, points = looking([1, 0, 4], [0, 6, 0], lens), true_rig().points

    def projected(step):
        terms = {term: getattr(lens, term) + d for term, d in zip(LENS_TERMS, step[9:], strict=True)}
        rotation = cv2.Rodrigues(step[3:6])[0] @ camera.camera_from_world
        return Camera(replace(lens, **terms), rotation, camera.centre + step[6:9]).project(points + step[:3])

    expected = np.stack([(projected(step) - projected(-step)) / 2e-6 for step in 1e-6 * np.eye(20)], -1)
    np.testing.assert_allclose(np.concatenate(camera.jacobians(points), -1), expected, atol=1e-4)


@pytest.mark.parametrize("more", [{}, RATIONAL])
def test_rays_undo_pixels_to_the_corners_of_the_frame(more):
    pixels = np.array([[0.0, 0], [2999, 0], [0, 1999], [2999, 1999], [1500, 1000]])
    lens = replace(LENS, b1=2.0, b2=0.5, **more)
    np.testing.assert_allclose(lens.pixels(lens.rays(pixels)), pixels, atol=1e-5 if more else 1e-6)


@pytest.mark.parametrize(
    ("terms", "folds"),
    [
        ({"k1": -0.28, "k2": 0.09, "k3": -0.005, "p1": 1e-3}, False),
        ({"k1": 0.6, "k2": 0.3, "p2": -2e-3}, False),
        ({"k1": -0.3, "k2": 0.05, "k3": -0.02, "p1": 1e-3}, True),
    ],
)
def test_rays_of_a_wide_lens_are_right_or_not_a_number(terms, folds):
    lens = Lens(4000, 3000, 1800, 2010, 1490, **terms)
    pixels = np.stack(np.meshgrid(np.linspace(0, 3999, 41), np.linspace(0, 2999, 31)), -1)
    rays = lens.rays(pixels)
    known = np.isfinite(rays[..., 0])
    np.testing.assert_allclose(lens.pixels(rays)[known], pixels[known], atol=1e-3)
    assert (known[::30, ::40] != folds).all()
    assert known[np.linalg.norm(pixels - [2010, 1490], axis=-1) < 1200].all()
    assert np.isfinite(lens.nearest_rays(pixels)).all()


def test_an_adjusted_lens_keeps_its_divisor():
    truth = true_rig()
    cameras = tuple(replace(c, lens=replace(c.lens, d1=1e-4)) for c in truth.cameras)
    assert {c.lens.d1 for c in adjust(replace(truth, cameras=cameras)).block.cameras} == {1e-4}


def test_exact_observations_lead_back_to_the_truth_from_a_poor_start():
    truth, rng = true_rig(), np.random.default_rng(1)
    cameras = tuple(replace(c, centre=rng.normal(c.centre, 0.1)) for c in truth.cameras)
    found = adjust(replace(truth, cameras=cameras, points=rng.normal(truth.points, 0.1))).block
    np.testing.assert_allclose(found.points, truth.points, atol=2e-5)


def test_covariances_predict_the_scatter_of_repeated_surveys():
    truth, rng = true_rig(), np.random.default_rng(2)
    solutions = [adjust(measured(truth, rng)) for _ in range(150)]
    errors = np.array([solution.block.points - truth.points for solution in solutions])
    stated = np.sqrt(np.diagonal(solutions[0].point_covariances(np.arange(40)), axis1=1, axis2=2))
    assert errors.std(0) / stated == pytest.approx(1, abs=0.22)
    assert np.mean([solution.sigma0 for solution in solutions]) == pytest.approx(1, abs=0.02)
    # The mean height's error is the cameras' doing, and holding them fixed would miss nearly all of it.
    precision = precision_at(solutions[0], truth.points[10:], 0.2)
    shared, own = (precision.modes[:, 2].mean(0) ** 2).sum(), precision.noise[:, 2, 2].mean() / 30
    assert errors[:, 10:, 2].mean(1).std() == pytest.approx(np.sqrt(shared + own), rel=0.15)
    assert shared > 10 * own


def test_wrong_observations_are_dropped_and_the_rest_give_their_own_sigma():
    block = measured(true_rig(200), np.random.default_rng(3))
    pixels = block.observations.pixels.copy()
    pixels[15::97] += 12
    claimed = replace(block.observations, pixels=pixels, sigma_px=np.full(1000, 0.7))
    kept = screen(replace(block, observations=claimed), np.zeros(1000, int), 2, [1]).observations
    assert not np.isin(pixels[15::97, 0], kept.pixels[:, 0]).any()
    assert len(kept) > 975
    assert kept.sigma_px == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize("wrong", [[], [4], [2, 7]])
def test_blunders_in_the_control_are_named(wrong):
    block = measured(true_rig(), np.random.default_rng(4))
    control = {n: replace(p, position=p.position + 0.04 * (n in wrong)) for n, p in block.control.items()}
    assert sorted(tie_to_control(replace(block, control=control), control, 6)[1]) == wrong


def test_a_survey_worse_than_it_claims_widens_the_precision_and_loses_no_target():
    rng = np.random.default_rng(5)
    block = measured(true_rig(), rng)
    poor = {n: replace(p, position=rng.normal(p.position, 0.012)) for n, p in block.control.items()}
    (good, _), (widened, rejected) = (tie_to_control(block, control, 6) for control in (block.control, poor))
    assert rejected == []
    spread = [np.trace(solution.point_covariances(np.array([20]))[0]) for solution in (good, widened)]
    assert spread[1] > 4 * spread[0]


@pytest.mark.parametrize("kind", ["fixed", "weighted"])
def test_precisions_on_the_real_dot_sheet_agree_with_photomodeler(shared, kind):
    ours, theirs = dot_sheet_precisions(shared / "real" / "dot-sheet", kind)
    assert ours == pytest.approx(theirs, rel=0.2)
