"""`rillwatch targets`, and `rillwatch calibrate` on photos of what it printed."""

import json

import pytest
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_surface import read_lens
from tests.surface.calibration.fields import LENS, ROUND, rasterised, walk_round, worst_error_px


def run(*words):
    return CliRunner().invoke(build_app(), [str(word) for word in words])


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lens")
    printed = run("targets", "sheet", "--out", folder / "print")
    assert printed.stdout.split() == [str(folder / "print" / name) for name in ("sheet.pdf", "targets.csv")]
    page = next(rasterised(folder / "print/sheet.pdf", 0.0003))
    return walk_round(folder / "photos", page, 0.0003, 0.3, ROUND[:5])


def test_the_report_gives_each_terms_sigma_and_the_file_is_metashapes(photos, tmp_path):
    report = run("calibrate", photos, "--out", out := tmp_path / "new/cam1.xml").stdout
    assert "<calibration>" in out.read_text() and worst_error_px(read_lens(out)) < 1
    rows = {words[0]: words[1:] for line in report.splitlines()[4:13] if (words := line.split())}
    assert float(rows["f"][0]) == pytest.approx(read_lens(out).f, abs=0.001)
    assert len(rows["p2"]) == 2 + 8 and "% of the frame" in report


def test_opencvs_form_and_json(photos, tmp_path):
    options = "--format", "opencv", "--json", "--targets", photos.parent / "print/targets.csv"
    report = json.loads(run("calibrate", photos, "--out", out := tmp_path / "cam1.xml", *options).stdout)
    assert "<opencv_storage>" in out.read_text()
    assert read_lens(out).f == pytest.approx(report["lens"]["f"]) == pytest.approx(LENS.f, rel=0.003)
    assert report["correlations"]["f"]["f"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("calibrate nowhere --out a.xml", "nowhere: the folder is missing"),
        ("calibrate . --out a.xml", "holds no photos"),
        ("calibrate . --out a.jpg", "a.jpg: a lens file's name must end in .xml"),
        ("calibrate . --out a.xml --terms f,k9", "the terms must include f"),
        ("calibrate . --out a.xml --terms f,k4 --format opencv", "cannot hold b2 and k4"),
        ("calibrate . --out a.xml --targets none.csv", "none.csv"),
        ("targets frame --out kit --first 160", "numbered 1 to 161"),
    ],
)
def test_bad_input_ends_with_status_2_and_writes_nothing(tmp_path, monkeypatch, command, cause):
    monkeypatch.chdir(tmp_path)
    result = run(*command.split())
    assert (result.exit_code, cause in result.stderr, list(tmp_path.iterdir())) == (2, True, [])
