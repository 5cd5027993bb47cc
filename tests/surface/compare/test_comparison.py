import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_surface import Cloud, CompareOptions, Grid, Raster, compare_clouds

UTM = np.array([412000, 5660000, 250])


def soil(seed, count=6000, noise=0.0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 2, (2, count))
    return np.column_stack(
        [x, y, 0.1 * y + 0.05 * np.sin(5 * x) * np.cos(4 * y) + rng.normal(0, noise, count)]
    )


def plain_m3c2(first, second, core, normal_radius, radius, reach):
    """The definition, one core point at a time."""
    near = first[np.linalg.norm(first - core, axis=1) <= normal_radius]
    if len(near) < 3:
        return np.nan, np.nan
    normal = np.linalg.svd(near - near.mean(0), full_matrices=False)[2][-1]
    normal *= np.sign(normal[2])
    sides = []
    for points in (first - core, second - core):
        along = points @ normal
        sides.append(
            along[(np.linalg.norm(np.cross(points, normal), axis=1) <= radius) & (np.abs(along) <= reach)]
        )
    if min(map(len, sides)) == 0:
        return np.nan, np.nan
    variance = sum(side.var(ddof=1) / len(side) if len(side) > 1 else np.nan for side in sides)
    return sides[1].mean() - sides[0].mean(), 1.96 * np.sqrt(variance)


@pytest.mark.parametrize("turn", [(0, 0, 0), (80, 0, 30), (40, 40, 0)], ids=["field", "wall", "bank"])
def test_m3c2_is_its_plain_definition_at_map_coordinates(turn):
    rotation = Rotation.from_euler("xyz", turn, degrees=True)
    strays = [[900, -40, 3], [-500, 1, 0]]
    first, second = (
        rotation.apply(np.vstack([soil(s, noise=0.01), strays]) + np.array([0, 0, 0.02 * s])) + UTM
        for s in (0, 1)
    )
    cores = rotation.apply(soil(2, 80) * 1.2 - [0.2, 0.2, 0]) + UTM
    options = CompareOptions(normal_radius=0.12, radius=0.06, max_distance=0.3)
    found = compare_clouds(Cloud(first), Cloud(second), options, core_points=cores)
    expected = np.array([plain_m3c2(first, second, core, 0.12, 0.06, 0.3) for core in cores])
    assert 40 < np.isfinite(expected[:, 0]).sum() < 80
    np.testing.assert_allclose(np.column_stack([found.distance, found.lod]), expected, atol=1e-7)


def test_precisions_count_along_the_normal_and_do_not_average_down():
    plane = soil(0) * [1, 1, 0]
    plane[:, 2] = plane[:, 0]
    sigmas = np.tile([0.003, 0.5, 0.004], (len(plane), 1))
    options = CompareOptions(radius=0.1, registration_error=0.001)
    found = compare_clouds(Cloud(plane, sigmas), Cloud(plane + np.array([0, 0, 0.01]), sigmas), options)
    assert found.distance == pytest.approx(0.01 / np.sqrt(2))
    assert found.lod == pytest.approx(1.96 * (0.005 + 0.001))


@pytest.mark.parametrize("options", [{"normals": "vertical"}, {"method": "c2c"}, {"method": "dod"}])
def test_each_method_finds_a_known_offset(options):
    found = compare_clouds(
        Cloud(soil(0) + UTM), Cloud(soil(0) + UTM + [0, 0, 0.001]), CompareOptions(**options)
    )
    agreement = found.agreement
    assert (agreement.bias, agreement.mae, agreement.rmse, agreement.sde) == pytest.approx(
        [0.001] * 3 + [0], abs=2e-5
    )


def test_dems_on_different_grids_are_differenced_in_place():
    def dem(grid, rise):
        x, y = np.meshgrid(*grid.centres())
        return Cloud.from_raster(Raster(grid, (0.3 * x - 0.2 * y + rise)[None]), np.full(grid.shape, 0.002))

    first, second = dem(Grid(0, 1, 0.02, 50, 50), 0), dem(Grid(0.107, 1.003, 0.015, 60, 60), -0.005)
    found = compare_clouds(first, second, CompareOptions(method="dod"))
    measured = np.isfinite(found.distance)
    assert 0.7 < measured.mean() < 0.85
    assert found.distance[measured] == pytest.approx(-0.005)
    assert found.lod[measured] == pytest.approx(1.96 * 0.002 * np.sqrt(2))


def test_icp_on_stable_ground_removes_a_misalignment_and_keeps_the_change():
    later = soil(1, 20000)
    later[later[:, 0] > 0.9, 2] -= 0.03
    moved = Rotation.from_euler("xyz", [0.5, -0.4, 1], degrees=True).apply(later) + np.array(
        [0.02, -0.01, 0.03]
    )
    stable = tuple((UTM[0] + x, UTM[1] + y) for x, y in [(0, 0), (0.8, 0), (0.8, 2), (0, 2)])
    cores = soil(2, 300)
    options = CompareOptions(normals="vertical", radius=0.03, stable=[stable])
    found = compare_clouds(Cloud(soil(0, 20000) + UTM), Cloud(moved + UTM), options, core_points=cores + UTM)
    assert np.nanmean(found.distance[cores[:, 0] < 0.8]) == pytest.approx(0, abs=3e-4)
    assert np.nanmean(found.distance[cores[:, 0] > 1]) == pytest.approx(-0.03, abs=5e-4)
    assert found.options.registration_error == found.alignment.error < 5e-4


def run_on_lidar(shared, out, *options):
    folder = shared / "real/lidar-pair"
    clouds = [folder / f"autzen-bmx-{year}.las" for year in (2010, 2023)]
    words = [*clouds, "--out", out, "--core-points", folder / "autzen-bmx-cores.txt", *options]
    return CliRunner().invoke(build_app(), ["compare", *map(str, words)])


def test_the_command_agrees_with_cloudcompare_on_real_lidar(shared, tmp_path):
    known = np.genfromtxt(shared / "real/lidar-pair/autzen-bmx-cc.txt", delimiter=",", skip_header=1)
    np.savetxt(tmp_path / "cores.xyz", known[:, :3], "%.3f")
    scales = "--normal-radius", 1.39, "--radius", 2.89, "--max-distance", 5.5
    result = run_on_lidar(shared, tmp_path / "out.csv", *scales, "--core-points", tmp_path / "cores.xyz")
    assert "mixed units: x and y in metres, z in feet" in result.stderr
    found = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert found.dtype.names[:5] == ("x", "y", "z", "distance", "lod")
    comparable = np.isfinite(known[:, -4]) & known[:, -3:].any(1)
    assert comparable.sum() == 91
    assert np.sum(np.abs(found["distance"] - known[:, -4])[comparable] <= 0.01) >= 0.9 * 91
    facts = json.loads((tmp_path / "out.csv.json").read_text())
    assert facts["agreement"]["bias"] == pytest.approx(np.nanmean(found["distance"]), abs=1e-5)
    assert (tmp_path / "out.csv.png").read_bytes().startswith(b"\x89PNG")


def test_feet_are_converted_only_when_asked(shared, tmp_path):
    result = run_on_lidar(shared, tmp_path / "out.csv", "--to-metres", "--no-map")
    assert "mixed" not in result.stderr
    assert np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)["z"][0] == pytest.approx(
        434.12 * 1200 / 3937
    )
    refused = run_on_lidar(shared, tmp_path / "out.csv", "--radius", -1)
    assert (refused.exit_code, "radius is -1" in refused.stderr) == (2, True)
