from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import pearsonr

from rillwatch_surface import (
    Campaign,
    EpochResult,
    Rain,
    Settings,
    change_series,
    correlate,
    precision_series,
    rain_responses,
    read_campaign,
    smooth_change,
    storm_changes,
    temporal_variogram,
    usable_days,
)
from tests.surface.analysis.results import START, on_map, write_results


def day(number):
    return START + timedelta(days=number)


def of_figures(*periods):
    """A campaign with no maps. Each period is its epochs' changes by day, and begins with a tillage."""
    epochs = [
        EpochResult(
            time=day(number),
            images=(),
            status="ok",
            **(
                {"reference_time": day(min(changes)), "mean_change": change, "mean_change_95": 0.0006}
                if n
                else {}
            ),
        )
        for changes in periods
        for n, (number, change) in enumerate(changes.items())
    ]
    settings = Settings(name="Slope", tillage=tuple(day(min(changes) - 0.1) for changes in periods))
    return Campaign(settings, epochs, lambda epoch: pytest.fail("no map should be needed"))


def showers(depths_by_day, missing=()):
    """Each day's rain falls in the half hour that ends six hours before its epoch."""
    rows = []
    for number, depth in enumerate(depths_by_day):
        wet, dry = day(number - 0.25) - timedelta(minutes=30), day(number - 0.25)
        if number not in missing:
            rows += [(day(number - 1), wet, 0), (wet, dry, depth), (dry, day(number), 0)]
    return Rain.from_intervals(rows)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return read_campaign(write_results(tmp_path_factory.mktemp("result")))


def test_a_series_sets_change_beside_rain_temperature_snow_and_tillage(campaign):
    temperatures = [(day(0.4), 10), (day(0.9), 14), (day(1.5), -2)]
    rows = change_series(campaign, rain=showers([0, 3, 0, 9, 9], missing=[3]), temperatures=temperatures)
    assert [row.change and row.change.value for row in rows[:3]] == [0, pytest.approx(-0.001), None]
    assert [row.rain_mm for row in rows] == [None, 3, 0, None]
    assert [row.temperature_c for row in rows] == [None, 12, -2, None]
    assert [(row.snow, row.days_since_tillage) for row in rows] == [
        (False, 2),
        (False, 3),
        (True, 4),
        (False, 6),
    ]


def test_a_point_and_a_polygon_have_their_own_history(campaign):
    def last(**place):
        change = change_series(campaign, **place)[-1].change
        return change and change.value

    assert last(point=on_map((2.002, 1))[0]) == pytest.approx(-0.0415, abs=1e-4)
    assert last(polygon=on_map((0.5, 0.5), (1.5, 0.5), (1, 1.5))) == pytest.approx(-0.004, abs=1e-4)
    assert last(point=on_map((0.1, 0.1))[0]) is last(point=(0, 0)) is None


def test_smoothing_lowers_the_error_keeps_a_storms_step_and_holds_the_truth():
    days, raw, smooth, held, steps = np.arange(1, 81), [], [], [], []
    truth = -2e-5 * days - 0.005 * (days > 40)
    for seed in range(30):
        noise = np.random.default_rng(seed).normal(0, 0.0004, 81)
        change = truth + noise[1:] - noise[0]
        level, sigma = smooth_change(days, change, np.full(80, 0.0004 * np.sqrt(2)))
        raw.append(np.std(change - truth))
        smooth.append(np.std(level - truth))
        held.append(np.mean(np.abs(level - truth) <= 1.96 * sigma))
        steps.append(level[39] - level[40])
    assert np.mean(smooth) < 0.6 * np.mean(raw)
    assert np.mean(steps) == pytest.approx(0.005, rel=0.1)
    assert 0.92 <= np.mean(held) < 1


def test_smoothing_starts_anew_after_tillage():
    rows = change_series(of_figures({0: 0, 1: -0.02, 2: -0.02}, {3: 0, 4: 0.0001}))
    assert [row.smoothed.value for row in rows] == pytest.approx([0, -0.02, -0.02, 0, 0.0001], abs=2e-4)


def test_usable_days_count_the_days_without_photos(campaign):
    days = usable_days(campaign)
    assert (days.days, days.share, days.lost) == (5, 0.6, {"snow": 1, "no photos": 1})


def test_precision_is_given_by_zone(campaign):
    zones = {
        "top": on_map((0, 1.9), (3, 1.9), (3, 2), (0, 2)),
        "foot": on_map((1, 0), (3, 0), (3, 0.1), (1, 0.1)),
    }
    top, foot = precision_series(campaign, zones)[-2:]
    assert (top.sigma_z, foot.sigma_z, foot.sigma_y) == pytest.approx((0.003, 0.001, 0.004), abs=1e-4)
    assert foot.lod == pytest.approx(0.00283, abs=5e-5)
    assert [row.zone for row in precision_series(campaign)[:3]] == ["near", "middle", "far"]


def test_each_storm_gets_the_change_between_the_epochs_around_it(campaign):
    rain = showers([5, 3, 7, 0, 20])
    for from_maps in (False, True):
        early, first, *shared = storm_changes(campaign, rain, from_maps=from_maps)
        assert (early.before, early.change) == (None, None)
        assert (first.change.value, first.storms_between) == (pytest.approx(-0.001, abs=2e-5), 1)
        assert {(row.before, row.after, row.storms_between) for row in shared} == {(day(1), day(4), 2)}
        # The maps bridge the hidden corner, which the made-up figures leave out.
        assert shared[0].change.value == pytest.approx(-0.00407 if from_maps else -0.00409, abs=2e-5)
    assert storm_changes(of_figures({0: 0}, {1: 0}), rain)[1].change is None


def test_correlation_is_pearsons_by_days_since_tillage_without_the_gaps():
    rng = np.random.default_rng(0)
    depths = rng.exponential(5, 41)
    steps = np.where(np.arange(41) <= 7, -2e-4 * depths, 0) + rng.normal(0, 1e-4, 41)
    rain = showers(depths, missing=[20])
    series = change_series(of_figures(dict(enumerate(np.cumsum(steps) - steps[0]))))
    found = {(c.kind, c.days_since_tillage): c for c in correlate(rain_responses(series, rain))}
    week = found["step", "0-7"]
    assert (week.n, week.r, week.p) == pytest.approx((7, *pearsonr(depths[1:8], steps[1:8])))
    assert (found["step", "16-30"].n, found["accumulated", "16-30"].n) == (14, 4)
    assert (found["accumulated", "over 30"].n, found["accumulated", "over 30"].r) == (0, None)


def test_the_variogram_of_a_steady_fall_is_half_its_square():
    series = change_series(of_figures({n: -0.001 * n for n in range(10)}, {20: 0, 21: -0.001}))
    rows = temporal_variogram(series, showers([1] * 10), lag_days=1, longest_days=4)
    every = [row for row in rows if row.rain_class == "all"]
    assert [row.pairs for row in every] == [10, 8, 7, 6]
    assert [row.semivariance_m2.value for row in every] == pytest.approx(
        [(0.001 * n) ** 2 / 2 for n in (1, 2, 3, 4)]
    )
    assert every[0].semivariance_m2.high == pytest.approx(0.5e-6 * 10 / 3.247, rel=1e-3)
    assert [row.lag_days for row in rows if row.rain_class == "very high"] == [4]
