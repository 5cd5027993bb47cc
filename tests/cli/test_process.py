"""`rillwatch process` as a user runs it, without the server's libraries."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from rillwatch_surface import read_raster
from tests.field import DAYS, Field, morning, write_photos, write_site

FIELD = Field(seed=2, width_px=900)


def process(site, out):
    command = [sys.executable, "-m", "tests.only_surface", "process", site, "--out", out]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def epochs(out):
    return json.loads((out / "summary.json").read_text())["epochs"]


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("process") / "site"
    write_site(FIELD, folder)
    for number, day in enumerate(["one camera", "dry", "storm"]):
        epoch = write_photos(FIELD.at(morning(number), DAYS[day]), folder)
    cut = epoch.photos[0].path
    cut.write_bytes(cut.read_bytes()[:50_000])
    return folder


def test_bad_photos_and_epochs_stop_nothing_and_a_second_run_does_only_what_changed(site, tmp_path):
    site = shutil.copytree(site, tmp_path / "site")
    before, out = snapshot(site), tmp_path / "out"
    run = process(site, out)
    assert run.returncode == 0, run.stderr
    assert snapshot(site) == before
    single, dry, storm = epochs(out)
    assert [epoch["status"] for epoch in (single, dry, storm)] == ["too few images", "ok", "ok"]
    assert (len(storm["images"]), len(storm["cameras"])) == (5, 4)
    assert f"{storm['images'][0]}: the JPEG is truncated" in run.stderr
    assert "matching the surface" in run.stderr
    assert (dry["dod"], storm["reference_time"]) == (None, dry["time"])
    assert storm["mean_change"] == pytest.approx(
        np.nanmean(read_raster(out / storm["dod"]).bands[0]), abs=1e-4
    )
    assert "<html" in (out / "report.html").read_text()

    results = snapshot(out / "epochs")
    assert "matching" not in process(site, out).stderr
    assert snapshot(out / "epochs") == results

    with (site / "site.toml").open("a") as settings:
        settings.write(f"\ntillage = [{morning(1.5).isoformat()}]\n")
    assert process(site, out).stderr.count("matching the surface") == 1
    assert [epoch["dod"] for epoch in epochs(out)] == [None] * 3


def squarer_lens(site):
    path = site / "calibration" / "cam2.xml"
    path.write_text(path.read_text().replace("<height>600", "<height>675"))


def two_targets(site):
    path = site / "targets.csv"
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:3]))


def tiny_cells(site):
    path = site / "site.toml"
    path.write_text(path.read_text().replace("0.005", "0.0002"))


@pytest.mark.parametrize(
    ("spoil", "file", "cause"),
    [
        (squarer_lens, "cam2.xml", "900 by 675"),
        (two_targets, "targets.csv", "2"),
        (tiny_cells, "site.toml", "cell"),
    ],
)
def test_a_site_that_cannot_work_is_refused_by_file_and_cause(site, tmp_path, spoil, file, cause):
    site = shutil.copytree(site, tmp_path / "site")
    spoil(site)
    run = process(site, tmp_path / "out")
    assert run.returncode == 2
    assert cause in run.stderr.partition(f"{file}: ")[2]
    assert "Traceback" not in run.stderr


def test_real_photos_of_a_wall_with_steps_give_millimetres_and_no_change(shared, tmp_path):
    fountain = shared / "real" / "fountain"
    assert process(fountain / "site", tmp_path).returncode == 0
    rows = np.loadtxt(fountain / "truth" / "cameras.csv", str, delimiter=",", skiprows=1)
    points = np.loadtxt(fountain / "truth" / "points.csv", delimiter=",", skiprows=1)
    centres = {row[0]: row[1:].astype(float) for row in rows}
    for epoch in epochs(tmp_path):
        apart = [np.linalg.norm(centres[name] - epoch["cameras"][name]["centre"]) for name in epoch["images"]]
        assert np.sqrt(np.mean(np.square(apart))) < 0.01
        dem = read_raster(tmp_path / epoch["dem"])
        column, row = np.rint(dem.grid.index(points[:, 0], points[:, 1])).astype(int)
        error = dem.bands[0, row, column] - points[:, 2]
        assert np.isfinite(error).mean() > 0.75
        assert np.nanmedian(abs(error)) < 0.004
    distance, lod = read_raster(tmp_path / epoch["m3c2"]).bands
    assert np.isfinite(distance).mean() > 0.6
    assert np.nanmedian(lod) < 0.01
    assert np.mean((abs(distance) > lod)[np.isfinite(distance)]) < 0.08
    assert not epoch["apparent_tillage"]
