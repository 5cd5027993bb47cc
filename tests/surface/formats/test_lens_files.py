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


MATRIX = np.array([[480.75, 0, 301.25], [0, 480.5, 198.5], [0, 0, 1]])


@pytest.mark.parametrize("suffix", ["xml", "yml", "json"])
@pytest.mark.parametrize("divisor", [(), (0.3, 0.02, 0.001), (0.3, 0.02, 0.001, *[0] * 6)])
def test_what_opencv_saves_projects_as_it_does_there(tmp_path, suffix, divisor):
    terms, path = np.array([[0.1, 0.14, 2e-4, -5e-4, -0.03, *divisor]]), tmp_path / f"cam.{suffix}"
    stored = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    for name, value in {
        "image_width": 600,
        "image_height": 400,
        "camera_matrix": MATRIX,
        "dist_coeffs": terms,
    }.items():
        stored.write(name, value)
    stored.release()
    lens = read_lens(path)
    pixel, _ = cv2.projectPoints(np.array([[0.4, -0.3, 1]]), np.zeros(3), np.zeros(3), MATRIX, terms)
    assert lens.pixels(np.array([0.4, -0.3])) == pytest.approx(pixel.ravel(), abs=1e-9)
    write_lens(path, lens)
    assert astuple(read_lens(path)) == pytest.approx(astuple(lens))


ROS = f"""%YAML:1.0
image_width: 600
image_height: 400
camera_matrix: {MATRIX.tolist()}
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  data: [-0.16, 0.14, 2e-4, -5e-4, -0.03]
"""


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("plumb_bob", "equidistant", "fisheye"),
        ("-0.03]", "0, 0, 0, 0, 0.1]", "thin-prism"),
        ("distortion_coefficients", "lens_coefs", "is not known"),
        ("image_width", "wide", "image_width or image_height is missing"),
        ("rows: 1", "rows: &a 1\n  cols: *a", "aliases"),
        ("rows: 1", "rows: [1", "not a lens file in OpenCV's YAML"),
    ],
)
def test_yaml_that_would_lose_a_term_is_refused(tmp_path, old, new, cause):
    (path := tmp_path / "cam.yaml").write_text(ROS)
    assert read_lens(path) == LENS
    path.write_text(ROS.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_lens(path)
