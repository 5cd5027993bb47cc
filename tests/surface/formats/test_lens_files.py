from dataclasses import astuple, replace

import cv2
import numpy as np
import pytest

from rillwatch_surface import InputError, read_lens, write_lens
from tests.surface.formats.sites import LENS


@pytest.mark.parametrize(("form", "lens"), [("metashape", replace(LENS, b2=0.1, k4=0.01)), ("opencv", LENS)])
def test_a_written_lens_reads_back(tmp_path, form, lens):
    write_lens(tmp_path / "cam.xml", lens, form)
    assert read_lens(tmp_path / "cam.xml") == lens


def test_opencv_projects_with_our_file_as_we_do(tmp_path):
    write_lens(tmp_path / "cam.xml", LENS, "opencv")
    stored = cv2.FileStorage(str(tmp_path / "cam.xml"), cv2.FILE_STORAGE_READ)
    matrix, terms = (stored.getNode(name).mat() for name in ("Camera_Matrix", "Distortion_Coefficients"))
    pixel, _ = cv2.projectPoints(np.array([[0.4, -0.3, 1]]), np.zeros(3), np.zeros(3), matrix, terms)
    assert pixel.ravel() == pytest.approx(LENS.pixels(np.array([0.4, -0.3])))


def test_one_real_lens_is_the_same_in_both_forms(shared):
    metashape, opencv = map(read_lens, sorted((shared / "real/formats/calibration").glob("*.xml")))
    assert astuple(metashape) == pytest.approx(astuple(opencv), abs=1e-6)


def test_terms_may_be_left_out_and_in_any_order(tmp_path):
    text = "<calibration><p1>0.001</p1><f>500</f><height>400</height><width>600</width></calibration>"
    (tmp_path / "cam.xml").write_text('<?xml version="1.0" encoding="UTF-8"?>' + text, encoding="utf-16")
    lens = read_lens(tmp_path / "cam.xml")
    assert (lens.f, lens.cx, lens.cy, lens.k1, lens.p1, lens.p2) == (500, 299.5, 199.5, 0, 0, 0.001)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("calibration>", "camera>", "not a lens file"),
        ("</calibration>", "", "not a lens file"),
        ("<f>480.5</f>", "", "<f> is missing"),
        ("480.5", "18", "must be in pixels"),
        ("480.5", "nan", "not a number"),
        ("frame", "fisheye", "only frame"),
        ("1.75", "301.75", "principal point"),
    ],
)
def test_a_lens_of_the_wrong_shape_is_refused(tmp_path, old, new, cause):
    path = tmp_path / "cam.xml"
    write_lens(path, LENS)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"cam.xml: .*{cause}"):
        read_lens(path)
