"""The cube, the data set for xarray, and the archive."""

import csv
import hashlib
import json
import re
import subprocess
import sys
import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray
import yaml

from rillwatch_surface import Grid, InputError, read_campaign
from rillwatch_surface.exports import as_dataset, export_archive, export_cube
from rillwatch_surface.formats import read_zones
from rillwatch_surface.formats._surfaces.result_raster import write_lengths
from rillwatch_surface.model import EngineOptions, ErrorModel
from tests.surface.analysis.results import GRID, STORM, WINTER, write_results
from tests.surface.analysis.storm import write_storm
from tests.surface.exports.test_exports import run

USUAL = {"engine": EngineOptions(), "errors": ErrorModel()}
TUNED = {"engine": EngineOptions(least_ncc=0.6), "errors": ErrorModel(gloss_px=0.3), "flags": ("wet",)}
READER = """
import sys
sys.modules.update(dict.fromkeys(("rillwatch", "rillwatch_surface")))
from pathlib import Path
import numpy, rasterio, xarray

for path in sorted(Path().glob("*/cube.nc")):
    cube = xarray.open_dataset(path)
    for time in cube.time:
        with rasterio.open(path.parent / time.dt.strftime("maps/%Y-%m-%dT%H%M%SZ/dem.tif").item()) as dem:
            assert numpy.array_equal(dem.read(1), cube.height.sel(time=time), equal_nan=True)
            assert numpy.allclose(dem.xy(0, 0), (cube.x[0], cube.y[0]), rtol=0, atol=1e-6)
            frame = dem.crs, dem.units[0]
    print(path.parent, *frame, len(cube.time), f"{cube.change[-1].min().item():.4f}")
print(sum(rasterio.open(path).read().size > 0 for path in Path().rglob("*.tif")))
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = write_storm(tmp_path_factory.mktemp("result"), more={0: USUAL, 1: USUAL, 4: TUNED})
    core = GRID.coarser(3)  # as the engine's, M3C2 has its own grid
    columns = np.arange(core.width) * np.ones(core.shape) / 1024
    write_lengths(folder / "epochs/4/m3c2.tif", core, "EPSG:25833", {"a": -columns, "b": columns}, 0.01)
    return folder


@pytest.fixture(scope="module")
def archive(result, tmp_path_factory):
    winter, out = (
        write_results(tmp_path_factory.mktemp("winter"), None, **WINTER),
        tmp_path_factory.mktemp("out"),
    )
    run("archive", result, winter, "--out", out, "--author", "A [lab](x)", "--licence", "CC-BY-4.0")
    return out


def table(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_the_cube_has_m3c2_rain_flags_and_zones_and_the_data_set_is_the_same(result, archive):
    dataset = as_dataset(read_campaign(result))
    assert dataset.m3c2[:, 50, 100].values == pytest.approx([0, -0.001, -33 / 1024], abs=2e-5)
    assert dataset.m3c2_lod[2, 7, [299, 0, 3]].values * 1024 == pytest.approx([99, 0, 1])
    np.testing.assert_allclose(dataset.change[-1, ::-7, 5:90], STORM[::-7, 5:90], atol=2e-5)
    assert dataset.rain.values == pytest.approx([np.nan, 2, 20], nan_ok=True)
    assert dataset.rain_since_reference.values == pytest.approx([0, 2, 22])
    masks = dict(zip(dataset.flag_bits.flag_meanings.split(), dataset.flag_bits.flag_masks, strict=True))
    assert dataset.flag_bits.values.tolist() == [0, 0, masks["wet"]]
    assert dataset.zone_mask.sum(("y", "x")).values.tolist() == [30_000, 20_000]
    assert dataset.set_xindex("zone_name").sel(zone_name="Süd").zone_mask[100:].all()
    with xarray.open_dataset(min(archive.glob("*script/cube.nc"))) as cube:
        xarray.testing.assert_equal(cube, dataset)
        assert (cube.time.standard_name, cube.time.axis, cube.rain.units) == ("time", "T", "mm")


def test_a_cube_is_written_with_one_map_in_memory(result, archive, tmp_path):
    tracemalloc.start()
    export_cube(read_campaign(result), tmp_path / "cube.nc")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with xarray.open_dataset(tmp_path / "cube.nc") as cube:
        assert peak < cube.nbytes / 2


def test_the_archive_opens_with_gdal_and_xarray_alone(archive):
    read = subprocess.run(
        [sys.executable, "-c", READER], cwd=archive, capture_output=True, text=True, check=False
    )
    assert read.stdout.splitlines() == [
        "rig-sud-script-alert-x-script EPSG:25833 metre 3 -0.0415",
        "rig-sud-script-alert-x-script-2 None metre 2 -0.0010",
        "21",
    ], read.stderr


def test_every_file_has_its_checksum_and_is_explained(archive):
    sums = dict(line.split("  ")[::-1] for line in (archive / "SHA256SUMS").read_text().splitlines())
    files = [path for path in archive.rglob("*") if path.is_file() and path.name != "SHA256SUMS"]
    assert sums == {
        p.relative_to(archive).as_posix(): hashlib.sha256(p.read_bytes()).hexdigest() for p in files
    }
    readme = (archive / "README.md").read_text("utf-8")
    assert {path.name for path in files if f"{path.name}`" not in readme} == {"README.md"}


def test_the_methods_are_those_that_were_used(archive):
    readme = (archive / "README.md").read_text("utf-8")
    first, second = re.findall(r"\*\*Methods\.\*\* (.*)", readme)
    assert "the default options (2 epochs)" in first
    assert "but for least_ncc = 0.6 and gloss_px = 0.3 (1 epoch)" in first
    for words in (
        "4 epochs from 2021-07-24 to 2021-07-28",
        "(snow: 1)",
        "grid of 10 mm",
        "1.26 t/m³",
        "RUSLE",
    ):
        assert words in first
    assert "options that were not recorded" in second and "frost: 1): left out" in second
    assert "RUSLE" not in second
    for words in (
        "ETRS89 / UTM zone 33N (EPSG:25833)",
        "the local frame",
        "CC-BY-4.0",
        "Lague, D.",
        r"A \[lab\]",
    ):
        assert words in readme
    assert not re.search(r"(?<!\\)<script", readme)


def test_the_tables_give_no_figure_for_an_epoch_that_is_not_usable(archive):
    summer, winter = sorted(archive.glob("rig-*"))
    frozen = table(winter / "epochs.csv")[-1]
    assert (frozen["flags"], frozen["mean_change"], frozen["maps"]) == ("low-sun frost", "", "")
    assert [float(row["storm_depth_mm"]) for row in table(summer / "storms.csv")] == pytest.approx([2, 20])
    assert sum(float(row["depth_mm"]) for row in table(summer / "rain.csv")) == pytest.approx(22)
    assert [row["kind"] for row in table(summer / "events.csv")] == ["tillage"]
    assert read_zones(summer / "zones.geojson", "EPSG:25833").keys() == {"Süd", "track"}
    last = json.loads((summer / "epochs.json").read_text())[-1]
    assert (summer / last["dod"]).is_file() and last["engine"]["least_ncc"] == 0.6


def test_epochs_on_two_grids_make_two_cubes_in_an_archive_and_none_alone(tmp_path):
    folder = write_results(tmp_path / "result", changes={0: 0 * STORM, 1: 0 * STORM})
    other = Grid(0, 1, 0.02, 8, 8)
    write_lengths(folder / "epochs/0/dem.tif", other, None, dict.fromkeys("ab", np.ones(other.shape)), 0.02)
    with pytest.raises(InputError, match="another grid"):
        export_cube(read_campaign(folder), tmp_path / "cube.nc")
    export_archive([read_campaign(folder)], tmp_path / "out")
    assert sorted(path.name for path in tmp_path.rglob("*.nc")) == ["cube-1.nc", "cube-2.nc"]
    assert "grid of 10 to 20 mm" in (tmp_path / "out/README.md").read_text("utf-8")


def test_an_archive_that_fails_leaves_nothing_and_replaces_nothing(result, archive, tmp_path):
    assert "is not empty" in run("archive", result, "--out", archive, status=2)
    assert "usable" in run("archive", result, "--out", tmp_path / "a", "--since", "2030-01-01", status=2)
    (write_results(tmp_path / "result") / "epochs/0/ortho.tif").write_text("damaged")
    assert "ortho.tif" in run("archive", tmp_path / "result", "--out", tmp_path / "a", status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


def test_the_citation_names_this_release():
    root = Path(__file__).parents[3]
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    cited = yaml.safe_load((root / "CITATION.cff").read_text("utf-8"))
    assert (cited["version"], cited["license"]) == (project["version"], project["license"])
