import csv
import json
import re

import laspy
import numpy as np
import pyproj
import pytest
import rasterio
import xarray
from PIL import Image
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_surface import colour_change, export_table, hillshade, read_cloud, write_report
from tests.surface.analysis.results import GROUND, NAME, STORM, X, Y, write_results

HEIGHTS = GROUND + STORM
SEEN = np.isfinite(STORM)
ROUNDING = 2e-5  # result rasters are stored in steps of 1/256 of a cell


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = write_results(tmp_path_factory.mktemp("result"))
    rows = [
        f"2021-07-{24 + n // 48} {n % 48 // 2:02}:{n % 2 * 30:02},{15 * (n == 160)},12" for n in range(288)
    ]
    (folder / "weather.csv").write_text("\n".join(["time,rain_mm,air temperature", *rows]))
    return folder


def run(*words, status=0):
    outcome = CliRunner().invoke(build_app(), list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome.stderr if status else outcome.stdout


@pytest.mark.parametrize("name", ["dem.tif", "dem.asc"])
def test_gdal_reads_a_dem_back_in_place(result, tmp_path, name):
    run("export", result, "--out", tmp_path / name)
    with rasterio.open(tmp_path / name, **({"DATATYPE": "Float64"} if "asc" in name else {})) as source:
        assert source.bounds == pytest.approx((412000, 5660000, 412003, 5660002), abs=1e-6)
        assert source.crs.to_epsg() == 25833
        np.testing.assert_allclose(source.read(1, masked=True).filled(np.nan), HEIGHTS, rtol=0, atol=ROUNDING)
        facts = source.tags() if "tif" in name else json.loads((tmp_path / "dem.asc.json").read_text())
        assert "asc" in name or source.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
    assert (facts["unit"], facts["frame"], facts["site"]) == ("metre", "EPSG:25833", NAME)
    assert json.loads(facts["photos"]) == ["images/cam1/4.jpg"]


def test_other_layers_and_epochs_can_be_chosen(result, tmp_path):
    run("export", result, "--out", tmp_path / "o.tif", "--layer", "ortho")
    with rasterio.open(tmp_path / "o.tif") as source:
        assert source.read()[:, 0, 0].tolist() == [120, 90, 60]
        assert ((source.read_masks(1) > 0) == SEEN).all()
    run("export", result, "--out", tmp_path / "d.csv", "--layer", "dod", "--epoch", "2021-07-25")
    cells = np.loadtxt(tmp_path / "d.csv", delimiter=",", skiprows=1)
    assert cells[0] == pytest.approx([412000.005, 5660001.995, -0.001, 0.00283], abs=ROUNDING)


def test_holes_can_be_filled_for_an_erosion_model(result, tmp_path):
    run("export", result, "--out", tmp_path / "dem.asc", "--fill-holes")
    heights = np.loadtxt(tmp_path / "dem.asc", skiprows=6)
    assert np.abs(heights - HEIGHTS)[SEEN].max() < ROUNDING
    assert np.abs(heights - GROUND)[~SEEN].max() < 0.05


def test_laspy_reads_points_with_colour_and_precisions_at_a_utm_northing(result, tmp_path):
    run("export", result, "--out", tmp_path / "soil.laz")
    cloud = laspy.read(tmp_path / "soil.laz")
    assert (cloud.header.are_points_compressed, cloud.header.parse_crs().to_epsg()) == (True, 25833)
    expected = np.column_stack([412000 + X[SEEN], 5660000 + Y[SEEN], HEIGHTS[SEEN]])
    np.testing.assert_allclose(cloud.xyz, expected, rtol=0, atol=1.5 * ROUNDING)
    np.testing.assert_allclose(cloud.change, STORM[SEEN], atol=ROUNDING)
    assert (cloud.red[0] >> 8, cloud.blue[0] >> 8) == (120, 60)
    assert read_cloud(tmp_path / "soil.laz").precision[0] == pytest.approx(
        [0.002, 0.004, 0.001], abs=ROUNDING
    )
    assert json.loads(cloud.header.vlrs.get_by_id("Rillwatch")[0].record_data)["site"] == NAME


@pytest.mark.parametrize("crs", ["EPSG:25833", None])
def test_the_las_header_follows_its_specification(tmp_path, crs):
    run("export", write_results(tmp_path, crs), "--out", tmp_path / "soil.las")
    cloud = laspy.read(tmp_path / "soil.las")
    assert cloud.header.global_encoding.wkt
    assert [one.string[:7] for one in cloud.vlrs.get("WktCoordinateSystemVlr")] == ["PROJCS["] * bool(crs)
    ranges = {
        one.name.decode(): (*one.min, *one.max)
        for one in cloud.vlrs.get("ExtraBytesVlr")[0].extra_bytes_structs
    }
    assert ranges == {
        name: (cloud[name].min(), cloud[name].max()) for name in cloud.point_format.extra_dimension_names
    }
    assert ranges["change"][0] < ranges["change"][1]


@pytest.mark.parametrize("crs", ["EPSG:25833", None])
def test_xarray_reads_the_cube(tmp_path, crs):
    run("export", write_results(tmp_path, crs), "--out", tmp_path / "cube.nc")
    with xarray.open_dataset(tmp_path / "cube.nc") as cube:
        assert cube.time.dt.strftime("%d %H").values.tolist() == ["24 09", "25 09", "28 09"]
        np.testing.assert_allclose(cube.height[-1], HEIGHTS, rtol=0, atol=ROUNDING)
        place = cube.sel(x=412002.005, y=5660001.005, method="nearest", tolerance=1e-6)
        assert place.change.values == pytest.approx([0, -0.001, -0.0415], abs=ROUNDING)
        assert (cube.change.units, cube.Conventions, cube.site) == ("m", "CF-1.8", NAME)
        assert cube.history.endswith("exported 3 measured epochs")
        assert pyproj.CRS.from_cf(cube.crs.attrs).to_epsg() == 25833 if crs else "local" in cube.frame


def test_the_animation_has_a_frame_for_each_change(result, tmp_path):
    run("export", result, "--out", tmp_path / "change.gif")
    with Image.open(tmp_path / "change.gif") as animation:
        assert animation.n_frames == 2
        assert json.loads(animation.info["comment"])["unit"] == "millimetre"


def test_the_full_report_stands_alone_and_keeps_a_name_as_text(result, tmp_path):
    weather = result / "weather.csv"
    run("export", result, "--out", tmp_path / "r.html", "--rain", weather, "--temperature", weather)
    page = (tmp_path / "r.html").read_text("utf-8")
    assert set(re.findall(r'(?:src|href)="([^,]*)', page)) == {"data:image/webp;base64"}
    assert "<script" not in page
    for text in (
        "=Süd &lt;script&gt;",
        "−5.09 (",
        "109.5",
        "Snow covers the soil.",
        "not a sediment yield",
        "RRA",
    ):
        assert text in page


@pytest.mark.parametrize(
    ("changes", "text"), [({0: None}, "No epoch could be measured"), ({0: 0 * X}, "no change to report")]
)
def test_a_report_is_written_without_any_change_and_only_once(tmp_path, changes, text):
    path = write_report(write_results(tmp_path, changes=changes))
    assert text in path.read_text("utf-8")
    written = path.stat().st_ino
    assert write_report(tmp_path).stat().st_ino == written


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["export", "--out", "a.docx"], "must end in"),
        (["export", "--out", "a.tif", "--epoch", "2021-07-26"], "snow"),
        (["export", "--out", "a.tif", "--epoch", "2021-07"], "fits 3 epochs"),
        (["export", "--out", "a.tif", "--epoch", "2021-07-24", "--layer", "dod"], "it is the reference"),
        (["export", "--out", "file/a.tif"], "cannot be written"),
        (["budget", "--confidence", "95"], "such as 0.95"),
        (["budget", "--to", "2021-07-24"], "needs an earlier one"),
        (["rills", "--polygon", "[[0,0],[1,1]]"], "three corners"),
        (["series", "--of", "storms"], "--rain"),
        (["series", "--rain", "gauge.csv", "--out", "./gauge.csv"], "one of the inputs"),
        (["budget", "--out", "summary.json"], "must end in .csv"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(result, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    assert cause in run(*words, result, status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_the_budget_command_takes_any_two_epochs_and_writes_maps(result, tmp_path):
    words = (
        "budget",
        result,
        "--from",
        "2021-07-25",
        "--maps",
        tmp_path,
        "--out",
        tmp_path / "b.csv",
        "--json",
    )
    assert json.loads(run(*words))["raw"]["net"]["depth"]["value"] == pytest.approx(-0.00407, abs=ROUNDING)
    with rasterio.open(tmp_path / "t_score.tif") as source:
        assert source.read(1)[0, 0] == pytest.approx(-0.003 / 0.00148, rel=0.03)
    assert (tmp_path / "b.csv").read_text().startswith("cells,amount,depth,depth_low,depth_high,volume_m3,")


def test_the_rills_command_gives_lines_that_a_gis_reads(result, tmp_path):
    assert "interrill" in run("rills", result, "--out", tmp_path / "r.csv")
    (row,) = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert row["line"].startswith("LINESTRING (41200")


@pytest.mark.parametrize(
    ("topic", "count", "has_chart"),
    [
        ("change", 8, True),
        ("storms", 2, False),
        ("correlation", 30, True),
        ("variogram", 10, True),
        ("precision", 18, True),
        ("days", 2, False),
        ("roughness", 6, False),
    ],
)
def test_the_series_command_lists_each_topic_for_several_rigs(result, tmp_path, topic, count, has_chart):
    chart = ["--chart", tmp_path / "c.svg"] * has_chart
    words = (
        "series",
        result,
        result,
        "--of",
        topic,
        "--rain",
        result / "weather.csv",
        "--out",
        tmp_path / "s.csv",
    )
    assert len(json.loads(run(*words, *chart, "--json"))[topic]) == count
    assert next(csv.DictReader((tmp_path / "s.csv").read_text("utf-8").splitlines()))["rig"] == "'" + NAME
    assert (tmp_path / "c.svg").exists() == has_chart


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+A1", "@SUM(A1)", "\t=1", " =1", "a;=1", "a\n=1", 'a;"=1'])
def test_text_in_a_table_cannot_become_a_formula(tmp_path, text):
    export_table([{"name": text, "change": -0.5}], tmp_path / "t.csv")
    for delimiter in ",;\t":
        with (tmp_path / "t.csv").open(newline="") as file:
            cells = [cell.strip() for row in csv.reader(file, delimiter=delimiter) for cell in row]
        assert {cell for cell in cells if cell.startswith(("=", "+", "-", "@"))} <= {"-0.5"}
    assert (tmp_path / "t.csv").read_text().endswith(",-0.5\n")


def test_loss_is_red_gain_is_blue_and_the_sun_stands_in_the_north_west():
    loss, none, gain, unseen = colour_change(np.array([-0.01, 0, 0.01, np.nan]), 0.01).astype(int)
    assert (loss[0] > loss[2], min(none) > 240, gain[2] > gain[0], unseen[3]) == (True, True, True, 0)
    facing, away = (hillshade(sign * 0.3 * (X - Y), 0.01)[5, 5] for sign in (1, -1))
    assert facing > np.sqrt(0.5) > away
