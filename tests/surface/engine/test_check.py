"""`rillwatch check` and the forecast, on the photos that the engine's tests have measured."""

import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_surface import write_targets
from rillwatch_surface.planning import check_site
from tests.field import FIELD, write_site


@pytest.fixture
def site(dry, tmp_path):
    shutil.copytree(dry.folder.parent / "images", tmp_path / "images")
    write_site(FIELD, tmp_path)
    return tmp_path


def spoil(site, camera, alter):
    (path,) = (site / "images" / camera).iterdir()
    with Image.open(path) as photo:
        pixels, exif = np.array(photo), photo.getexif()
    Image.fromarray(alter(pixels)).save(path, quality=92, exif=exif)


def blurred(pixels):
    return cv2.GaussianBlur(pixels, (0, 0), 2)


def overexposed(pixels):
    return cv2.convertScaleAbs(pixels, alpha=2)


def turned_right(pixels, degrees=25):
    inner = np.array([[970, 0, 600], [0, 970, 400], [0, 0, 1.0]])
    turn = cv2.Rodrigues(np.radians([0, -degrees, 0]))[0]
    return cv2.warpPerspective(pixels, inner @ turn @ np.linalg.inv(inner), (1200, 800))


def run(site):
    done = CliRunner().invoke(build_app(), ["check", str(site), "--json"], catch_exceptions=False)
    found = json.loads(done.stdout)
    return done.exit_code, {(one["camera"], one["kind"]): one["advice"] for one in found["problems"]}, found


def test_a_good_rig_has_no_problem_and_gives_the_sigma_that_was_expected(site, dry):
    status, problems, found = run(site)
    assert (status, problems, found["notes"]) == (0, {}, [])
    assert found["overlap"] > 0.95 and found["survey"]["rms"] < 0.003
    assert 1 / 1.5 < found["expected"]["median_sigma"] / dry.result.median_sigma < 1.5
    camera = dry.scene.cameras["cam3"]
    for label, place in found["cameras"][2]["targets"].items():
        assert np.multiply(place, (1200, 800)) == pytest.approx(
            camera.project(dry.scene.targets[label]), abs=1.5
        )
    assert len(found["cameras"][2]["targets"]) >= 8


def test_each_bad_camera_and_each_wrong_target_is_named(site):
    for camera, alter in (("cam2", blurred), ("cam3", overexposed), ("cam4", turned_right)):
        spoil(site, camera, alter)
    slips = {"2": (0, 0, 0.04), "7": (0, 0.9, 0)}
    wrong = (replace(t, position=np.add(t.position, slips.get(t.label, 0))) for t in FIELD.site.targets)
    write_targets(site / "targets.csv", wrong)
    status, problems, found = run(site)
    assert status == 1
    assert problems.keys() == {("cam2", "focus"), ("cam3", "exposure"), ("cam4", "aim"), (None, "control")}
    assert found["cameras"][3]["turn"]["right_deg"] == pytest.approx(-25, abs=5)
    assert "to the left" in problems["cam4", "aim"] and found["survey"]["wrong"] == ["2", "7"]


def test_photos_alone_are_judged_as_far_as_they_can_be(site):
    shutil.rmtree(site / "calibration")
    (site / "targets.csv").write_text("label,x,y,z\n1,,,\n2,,,\n")
    spoil(site, "cam1", turned_right)
    (site / "images" / "cam5" / "99999999_999999.JPG").write_bytes(b"half a photo")
    found = check_site(site)
    assert [(one.camera, one.kind) for one in found.problems] == [("cam5", "photo"), ("cam1", "aim")]
    assert found.cameras[0].turn.right_deg == pytest.approx(-25, abs=5)
    assert "no lens file" in found.notes[0] and "no survey" in found.notes[1]
    assert (found.overlap, found.survey, found.expected) == (None, None, None)
