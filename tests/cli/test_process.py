"""`rillwatch process` without the server's libraries, and the manual's examples on its result."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import chdir
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from rillwatch._demo.field.site import save_jpeg
from rillwatch._main import build_app
from rillwatch_surface import read_raster
from tests.field import morning
from tests.manual import TUTORIAL, blocks, pages_with_python, tutorial_commands

SAMPLE, PROCESS, *QUESTIONS = tutorial_commands()


def process(site, out):
    command = [sys.executable, "-m", "tests.only_surface", "process", site, "--out", out]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def epochs(out):
    return json.loads((out / "summary.json").read_text())["epochs"]


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.stat().st_size) for path in folder.rglob("*")}


def said(folder, words, status=0):
    with chdir(folder):
        outcome = CliRunner().invoke(build_app(), words, catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome.output


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The tutorial's site, with a lone photo on the day before and a truncated one on its second day."""
    folder = tmp_path_factory.mktemp("process")
    greeting = said(folder, SAMPLE)
    first, cut, _ = sorted(folder.glob("site/images/cam1/*"))
    save_jpeg(np.asarray(Image.open(first)), first.with_name("lone.JPG"), morning(-1), "000100000001")
    cut.write_bytes(cut.read_bytes()[:50_000])
    return SimpleNamespace(folder=folder, greeting=greeting, before=snapshot(folder / "site"))


@pytest.fixture
def site(sample):
    return sample.folder / "site"


@pytest.fixture(scope="module")
def first_run(sample):
    _, site, _, out = PROCESS
    run = process(sample.folder / site, sample.folder / out)
    assert run.returncode == 0, run.stderr
    return run


@pytest.fixture(scope="module")
def answers(sample, first_run):
    return {words[0]: said(sample.folder, words) for words in QUESTIONS}


def test_the_tutorial_ends_at_the_true_loss_and_shows_what_the_commands_print(sample, first_run, answers):
    greeting, lines = blocks(TUTORIAL, "text")
    assert sample.greeting == greeting
    shown, printed = (
        np.array(re.findall(r"(\S+) \+/- (\S+) mm", text), float) for text in (lines, first_run.stdout)
    )
    assert printed == pytest.approx(shown, abs=0.3)
    truth = -float(re.search(r"(\S+) t/ha", greeting)[1])
    net, low, high = map(
        float, re.search(r"raw +net .* (\S+) \((\S+) to (\S+)\)", answers["budget"]).groups()
    )
    assert low < truth < high
    assert net == pytest.approx(-float(re.search(r"\*\*−([\d.]+) ", TUTORIAL.read_text("utf-8"))[1]), abs=3)


@pytest.mark.parametrize("page", pages_with_python(), ids=lambda page: page.name)
def test_the_manuals_python_examples_run(page, sample, answers, tmp_path):
    shutil.copytree(sample.folder, tmp_path, dirs_exist_ok=True)
    shutil.copy(tmp_path / "site/weather/gauge.csv", tmp_path)
    with chdir(tmp_path):
        exec(compile("\n".join(blocks(page, "python")), f"the examples of {page.name}", "exec"), {})


def test_a_sample_is_not_written_over_a_site(sample):
    assert "is there already" in said(sample.folder, SAMPLE, status=2)
    assert snapshot(sample.folder / "site") == sample.before


def test_bad_photos_and_epochs_stop_nothing_and_a_second_run_does_only_what_changed(
    sample, first_run, tmp_path
):
    assert snapshot(sample.folder / "site") == sample.before
    site, out = (shutil.copytree(sample.folder / name, tmp_path / name) for name in ("site", "result"))
    single, dry, cut, storm = epochs(out)
    assert [epoch["status"] for epoch in (single, dry, cut, storm)] == ["too few images", "ok", "ok", "ok"]
    assert (len(cut["images"]), len(cut["cameras"])) == (5, 4)
    assert f"{cut['images'][0]}: the JPEG is truncated" in first_run.stderr
    assert "matching the surface" in first_run.stderr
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
    assert [bool(epoch["dod"]) for epoch in epochs(out)] == [False, False, True, False]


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
        assert np.sqrt(np.mean(np.square(apart))) < 0.008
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
