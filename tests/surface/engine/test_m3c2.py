"""The pipeline's M3C2 between DEMs, against that of `compare` between the same cells as points."""

import cv2
import numpy as np
import pytest

from rillwatch_surface import Cloud, CompareOptions, Raster, Settings, compare_clouds
from rillwatch_surface.change._difference import subtract
from rillwatch_surface.change._m3c2 import m3c2
from tests.surface.analysis.results import GRID, X, Y, channel, model


@pytest.mark.parametrize(
    ("slope_deg", "sheet_mm", "rill_mm"), [(0, 0.01, 0.01), (10, 0.2, 0.7), (30, 0.3, 1.5)]
)
def test_it_agrees_with_cylinders_along_the_normal(slope_deg, sheet_mm, rill_mm):
    """The limits are the figures in docs/methods.md."""
    clods = cv2.GaussianBlur(np.random.default_rng(0).normal(size=GRID.shape), (0, 0), 2)
    before = np.tan(np.radians(slope_deg)) * Y + 0.01 * clods / clods.std()
    after = before - 0.004 + channel(2 + 0.5 * (Y - 1), 0.04)
    ours = m3c2(subtract(model(before), model(after)), before, Settings(name=""))
    first, second = (Cloud.from_raster(Raster(GRID, height[None])) for height in (before, after))
    inner = np.s_[50:-50:3, 50:-50:3]
    cores = np.stack([*np.meshgrid(*GRID.centres()), before], -1)[inner].reshape(-1, 3)
    options = CompareOptions(radius=0.053, normal_radius=0.5)  # the pipeline's disc takes 0.3 cells more
    theirs = compare_clouds(first, second, options, core_points=cores).distance
    apart_mm, in_rill = (
        1000 * (ours.distance[inner].ravel() - theirs),
        (abs(X - 1.5 - 0.5 * Y) < 0.14)[inner].ravel(),
    )
    assert np.median(theirs[~in_rill]) == pytest.approx(-0.004 * np.cos(np.radians(slope_deg)), abs=1e-4)
    assert abs(apart_mm.mean()) < 0.05
    assert np.sqrt(np.mean(apart_mm[~in_rill] ** 2)) < sheet_mm
    assert np.sqrt(np.mean(apart_mm[in_rill] ** 2)) < rill_mm
