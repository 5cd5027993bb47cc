import json

import numpy as np
import pytest

from rillwatch_surface import (
    Raster,
    difference_from_raster,
    find_rills,
    measure_budget,
    read_polygon,
    significance,
)
from rillwatch_surface.formats import check_settings
from rillwatch_surface.model import Settings
from tests.surface.analysis.results import GRID, SHARED_SIGMA, STORM, X, Y, channel, measured, on_map

STEPS = np.select([X < 1, X < 2], [-0.01, -0.001], 0.004)  # two square metres each


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_a_budget_adds_up_by_hand():
    budget = measure_budget(measured(STEPS), bulk_density=1.26)
    raw, thresholded = budget.raw, budget.thresholded
    assert [a.volume_m3.value for a in (raw.erosion, raw.deposition, raw.net)] == pytest.approx(
        [0.022, 0.008, -0.014]
    )
    assert (thresholded.erosion.volume_m3.value, thresholded.eroded_m2) == pytest.approx((0.02, 2))
    assert (raw.net.depth.value, raw.erosion.t_per_ha.value) == pytest.approx((-0.014 / 6, 0.022 / 6 * 12600))
    assert measure_budget(measured(STEPS), confidence=0.999).thresholded.deposited_m2 == 0


def test_an_error_that_all_cells_share_does_not_average_away():
    assert measure_budget(measured(STEPS)).raw.net.depth.half_width == pytest.approx(
        1.96 * SHARED_SIGMA, rel=0.1
    )


def test_intervals_hold_the_truth_although_noise_adds_to_erosion_and_deposition():
    truth = np.where(X < 1, -0.003, 0)
    budgets = [measure_budget(measured(truth, seed)).raw for seed in range(40)]
    assert np.mean([raw.deposition.volume_m3.value for raw in budgets]) > 0.002
    for name, volume_m3 in (("net", -0.006), ("erosion", 0.006), ("deposition", 0)):
        assert sum(holds(getattr(raw, name).volume_m3, volume_m3) for raw in budgets) >= 35


def test_hidden_ground_is_counted_and_widens_the_whole():
    budget = measure_budget(measured(np.where(X > 2.5, np.nan, STEPS)))
    assert (budget.area_m2, budget.hidden_share) == pytest.approx((6, 1 / 6))
    assert budget.bridged_m2 == pytest.approx(0.5, rel=0.05)  # 25 cells into the wide gap
    assert budget.raw.net.volume_m3.value == pytest.approx(-0.018 + budget.bridged_m2 * 0.004, rel=0.01)
    assert holds(budget.whole_net_m3, -0.014)


def test_a_rills_hidden_banks_count_as_in_the_epochs_own_figure():
    truth = -0.001 + channel(2, 0.04)
    change = measured(np.where((abs(X - 2.04) < 0.02) | (abs(X - 1.96) < 0.02), np.nan, truth))
    mean, sigma = change.mean_with_sigma(change.region)
    raw, network = measure_budget(change, bulk_density=1.26).raw, find_rills(change)
    assert (raw.net.depth.value, raw.net.depth.half_width) == pytest.approx((mean, 1.96 * sigma), rel=1e-4)
    assert raw.net.t_per_ha.value == pytest.approx(12600 * truth.mean(), rel=0.01)  # the seen cells give 0.76
    assert raw.deposition.volume_m3.value - raw.erosion.volume_m3.value == pytest.approx(
        raw.net.volume_m3.value
    )
    assert network.rill_loss.volume_m3.value == pytest.approx(0.04 * 0.08 * 2, rel=0.03)
    assert network.rill_loss.depth.value + network.interrill_loss.depth.value == pytest.approx(-mean)


def square(x, y, side):
    return on_map((x, y), (x + side, y), (x + side, y + side), (x, y + side))


@pytest.mark.parametrize("corner", [0.5, 0.505, 0.5032], ids=["on edges", "on centres", "between"])
@pytest.mark.parametrize("side", [1, 0.2, 0.1, 0.02])
def test_a_small_square_has_its_area(corner, side):
    assert measure_budget(measured(STEPS), polygon=square(corner, corner, side)).area_m2 == pytest.approx(
        side**2
    )


def test_a_polygon_may_have_holes_and_several_parts_which_may_overlap():
    parts = [[square(0, 0, 1), square(0.25, 0.25, 0.5)], [square(2, 0, 0.5)], [square(2.25, 0, 0.5)]]
    polygon = read_polygon(json.dumps({"type": "MultiPolygon", "coordinates": parts}))
    budget = measure_budget(measured(STEPS), polygon=read_polygon(json.dumps(polygon)))
    assert (budget.area_m2, budget.raw.net.volume_m3.value) == pytest.approx(
        (1.125, 0.375 * 0.004 - 0.75 * 0.01)
    )


def test_a_sites_region_may_have_a_hole():
    given = {"region": [square(0, 0, 1), square(0.25, 0.25, 0.5), square(2, 0, 0.5)]}
    region = check_settings(given, Settings(name="Slope"))["region"]
    assert check_settings({"region": region}, Settings(name="Slope"))["region"] == region
    assert GRID.inside(region).sum() == 10000


def test_a_polygon_has_its_own_budget():
    budget = measure_budget(measured(STEPS), polygon=on_map((-5, -5), (0.8, -5), (0.8, 9), (-5, 9)))
    assert (budget.raw.net.depth.value, budget.area_m2) == pytest.approx((-0.01, 1.6), rel=0.02)
    with pytest.raises(ValueError, match="none of the polygon lies in the site's region"):
        measure_budget(measured(STEPS), polygon=((0, 0), (1, 0), (1, 1)))


@pytest.mark.parametrize(("shared", "area_m2", "sigma"), [(0.005, 0, 0.005), (0, 1.5, 0.002 / 2)])
def test_a_plain_array_has_a_budget_with_the_errors_that_are_stated(shared, area_m2, sigma):
    change = difference_from_raster(
        Raster(GRID, STEPS[None]), 0.002, shared_sigma=shared, error_area_m2=area_m2
    )
    net = measure_budget(change).raw.net.depth
    assert (net.value, net.half_width) == pytest.approx((-0.014 / 6, 1.96 * sigma), rel=0.03)


def test_significance_follows_the_confidence():
    change = np.array([-1.8, 0.1, 2.5, np.nan])
    np.testing.assert_array_equal(significance(change, np.ones(4)), [0, 0, 1, np.nan])
    np.testing.assert_array_equal(significance(change, np.ones(4), 0.9), [-1, 0, 1, np.nan])


def test_a_rill_has_its_size_and_its_share_of_the_loss():
    network = find_rills(measured(STORM, seed=1))
    (rill,) = network.rills
    assert (rill.length, rill.width) == pytest.approx((2, 0.09), rel=0.15)
    assert rill.depth == pytest.approx(0.04, rel=0.15)
    assert rill.volume_m3.value == pytest.approx(0.04 * 0.08 * 2, rel=0.05)
    assert np.median(np.array(rill.line)[:, 0]) == pytest.approx(412002, abs=0.01)
    assert holds(network.interrill_loss.depth, 0.004)
    net = measure_budget(measured(STORM, seed=1)).raw.net
    assert network.rill_loss.depth.value + network.interrill_loss.depth.value == pytest.approx(
        -net.depth.value
    )


def test_both_arms_of_a_braid_are_followed_across_small_holes():
    apart = 0.25 * np.sin(np.pi * np.clip(Y - 0.3, 0, 1.4) / 1.4)
    change = np.minimum(channel(1.5 - apart, 0.02, 0.05), channel(1.5 + apart, 0.03, 0.05))
    change[100:104] = np.nan
    network = find_rills(measured(change, seed=2))
    assert len(network.rills) == 2
    assert network.length == pytest.approx(0.6 + 2 * 1.5, rel=0.1)


@pytest.mark.parametrize(
    "change",
    [
        0 * X,
        -0.02 + 0 * X,
        np.where(np.hypot(X - 1, Y - 1) < 0.25, -0.04, 0),
        np.where(X > 2, 0.03, 0),
        -channel(1, 0.04),
    ],
    ids=["noise", "sheet erosion", "a pit", "a deposit", "a ridge"],
)
def test_other_changes_are_no_rills(change):
    assert find_rills(measured(change, seed=3)).rills == ()
