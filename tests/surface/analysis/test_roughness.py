import json
from math import atan, degrees, hypot, pi, sqrt

import numpy as np
import pytest
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_surface import Grid, Raster, measure_roughness

GRID = Grid(412000, 5660001.2, 0.005, 240, 240)
X, Y = np.meshgrid(np.arange(240) * 0.005, np.arange(240)[::-1] * 0.005)
NOISE = np.random.default_rng(1).normal(0, 0.004, GRID.shape)


def measure(heights, **options):
    return measure_roughness(Raster(GRID, 250 + heights[None]), **options)


def test_a_plane_has_inclination_and_no_roughness():
    plane = measure(0.03 * X - 0.1 * Y)
    lengths = [plane.RRA, plane.RR, plane.RC, plane.RCX, plane.RCY, plane.LD, plane.depression_storage]
    assert lengths == pytest.approx([0] * 7, abs=1e-9)
    assert (plane.TB, plane.LS, plane.tillage_direction_deg) == (pytest.approx(hypot(1, 0.03, 0.1)), 0, None)
    inclinations = plane.inclination_x_deg, plane.inclination_y_deg, plane.inclination_max_deg
    assert inclinations == pytest.approx([degrees(atan(slope)) for slope in (0.03, -0.1, hypot(0.03, 0.1))])


def test_a_sine_ridge_is_rough_only_across_itself():
    ridge = measure(0.01 * np.cos(2 * pi * X / 0.3))
    assert (ridge.RC, ridge.RCX, ridge.RC_across) == pytest.approx([0.01 / sqrt(2)] * 3, rel=1e-3)
    assert (ridge.RCY, ridge.RC_along, ridge.RR, ridge.RRA) == pytest.approx([0] * 4, abs=1e-9)
    steepest = 2 * pi * 0.01 / 0.3
    assert pytest.approx(1 + steepest**2 / 4 - 3 * steepest**4 / 64, abs=1e-4) == ridge.TB


def test_white_noise_gives_its_deviation():
    noise = measure(NOISE)
    assert pytest.approx([0.004] * 4, rel=0.015) == (noise.RC, noise.RCX, noise.RCY, noise.RR)
    # A normal distribution's middle 80 % has 0.6616 of its deviation; two draws differ by 2/√π on average.
    assert pytest.approx([0.6616 * 0.004, 2 / sqrt(pi) * 0.004], rel=0.015) == (noise.RRA, noise.LD)
    assert noise.tillage_direction_deg is None


def test_tilting_and_holes_leave_the_indices_as_they_were():
    level, tilted = measure(NOISE), measure(NOISE + 0.2 * X + 0.1 * Y)
    assert pytest.approx((level.RC, level.RR, level.LD)) == (tilted.RC, tilted.RR, tilted.LD)
    holed = measure(np.where((np.hypot(X - 0.3, Y - 0.5) < 0.2) | (X + Y > 2), np.nan, NOISE + 0.2 * X))
    assert pytest.approx((level.RC, level.RR, level.RCX), rel=0.01) == (holed.RC, holed.RR, holed.RCX)


def test_ridges_at_an_angle_are_found_and_followed():
    bearing = np.radians(30)
    across, along = X * np.cos(bearing) - Y * np.sin(bearing), X * np.sin(bearing) + Y * np.cos(bearing)
    heights = NOISE + 0.01 * np.sin(2 * pi * across / 0.15) + 0.1 * along
    assert measure(heights).tillage_direction_deg == pytest.approx(30, abs=1.5)
    given = measure(heights, tillage_direction_deg=30)
    assert (given.RC_along, given.RR, given.RC_across) == pytest.approx((0.004, 0.004, 0.0081), rel=0.03)
    assert (given.inclination_along_deg, given.inclination_across_deg) == pytest.approx((5.71, 0), abs=0.05)


def test_a_pit_holds_water_to_its_lowest_rim_and_a_hole_in_the_map_is_no_drain():
    heights = np.zeros(GRID.shape)
    heights[100:120, 100:130], heights[110, 130:], heights[105, 105] = -0.03, -0.01, np.nan
    assert measure(heights).depression_storage == pytest.approx(0.02 * 599 / (240**2 - 1), rel=1e-4)


def test_a_dem_in_feet_is_not_taken_for_one_in_metres():
    assert pytest.approx(0.004, rel=0.02) == measure_roughness(Raster(GRID, NOISE[None], "EPSG:25833")).RC
    with pytest.raises(ValueError, match="counts in foot"):
        measure_roughness(Raster(GRID, NOISE[None], "EPSG:2992"))


def test_the_command_prints_the_indices_of_a_polygon(tmp_path):
    path, app = tmp_path / "dem.asc", build_app()
    header = "ncols 240\nnrows 240\nxllcorner 0\nyllcorner 0\ncellsize 0.005"
    np.savetxt(path, NOISE * np.where(X < 0.6, 1, 5), "%.5f", header=header, comments="")
    result = CliRunner().invoke(
        app, ["roughness", str(path), "--json", "--polygon", "[[0,0],[0.5,0],[0.5,1],[0,1]]"]
    )
    assert json.loads(result.stdout)["RC"] == pytest.approx(0.004, rel=0.02)
    result = CliRunner().invoke(app, ["roughness", str(path), "--polygon", "[[5,5],[6,5],[6,6]]"])
    assert (result.exit_code, "dem.asc: only 0 cells" in result.stderr) == (2, True)
