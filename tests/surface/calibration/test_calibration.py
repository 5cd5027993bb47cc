import shutil

import cv2
import numpy as np
import pytest

from rillwatch_surface import InputError, calibrate_lens, print_targets
from rillwatch_surface._targets.rings import CODES
from tests.surface.calibration.fields import LENS, ROUND, rasterised, walk_round, worst_error_px
from tests.surface.targets.prints import looking_at, photograph
from tests.surface.targets.test_rings import target

PX = 0.0003


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    pdf, _ = print_targets("sheet", tmp_path_factory.mktemp("sheet"))
    return next(rasterised(pdf, PX))


@pytest.fixture(scope="module")
def sheet_photos(sheet, tmp_path_factory):
    return walk_round(tmp_path_factory.mktemp("photos"), sheet, PX, 0.3)


def assert_is_the_lens(found, kind):
    assert found.field == kind
    assert found.lens.f == pytest.approx(LENS.f, rel=0.003)
    assert worst_error_px(found.lens) < 1.0
    for term, sigma in found.sigmas.items():
        assert abs(getattr(found.lens, term) - getattr(LENS, term)) < 4 * sigma, term


def test_real_photos_of_plain_dots_give_the_published_focal_length(shared, tmp_path):
    for photo in sorted((shared / "real/dot-sheet/images").glob("*.JPG"))[::3]:
        (tmp_path / photo.name).symlink_to(photo)
    found = calibrate_lens(tmp_path)
    assert found.lens.f == pytest.approx(2337, rel=0.003)
    assert (found.field, len(found.photos), found.points) == ("dots", 7, 100)
    assert found.correlations["k2"]["k3"] == pytest.approx(-0.979, abs=0.02)  # as in DBAT's report


def test_our_sheet_gives_the_lens_and_bad_photos_are_named(sheet_photos, tmp_path):
    photos = shutil.copytree(sheet_photos, tmp_path / "photos")
    (photos / "cut.jpg").write_bytes((photos / "0.jpg").read_bytes()[:9000])
    cv2.imwrite(str(photos / "floor.jpg"), np.full((600, 800), 90, np.uint8))
    cv2.imwrite(str(photos / "phone.jpg"), cv2.resize(cv2.imread(str(photos / "1.jpg")), (640, 480)))
    found = calibrate_lens(photos)
    assert_is_the_lens(found, "coded targets")
    assert (len(found.photos), sorted(found.left_out)) == (7, ["cut.jpg", "floor.jpg", "phone.jpg"])


@pytest.mark.parametrize("with_rough_coordinates", [False, True])
def test_coded_targets_at_several_heights_give_the_lens(tmp_path, with_rough_coordinates):
    rng, side = np.random.default_rng(1), 1.2
    cells = np.stack(np.meshgrid(range(5), range(5)), -1).reshape(-1, 2)
    corners = np.rint(cells * 240 + rng.uniform(0, 40, (25, 2))).astype(int)
    heights, layers = (0.0, 0.12), np.zeros((2, 1200, 1200), np.float32)
    raised = (cells % 4 == 0).all(1) | (cells == 2).all(1)
    for number, ((x, y), layer) in enumerate(zip(corners, raised, strict=True)):
        layers[int(layer), 1000 - y : 1200 - y, x : x + 200] = target(CODES[number])
    for number, view in enumerate([(tilt / 1.5, *rest) for tilt, *rest in ROUND]):
        seen = [
            photograph(layer, 0.001, looking_at(LENS, (side / 2,) * 2, 1.4, *view), number)
            if not height
            else photograph(layer, 0.001, _lowered(looking_at(LENS, (side / 2,) * 2, 1.4, *view), height))
            for layer, height in zip(layers, heights, strict=True)
        ]
        cv2.imwrite(str(tmp_path / f"{number}.jpg"), np.maximum(*seen))
    rough = np.column_stack([corners / 1000, raised * heights[1]]) + rng.normal(0, 0.01, (25, 3))
    np.savetxt(tmp_path / "rough.csv", np.column_stack([range(1, 26), rough]), "%d,%.3f,%.3f,%.3f")
    found = calibrate_lens(tmp_path, targets=tmp_path / "rough.csv" if with_rough_coordinates else None)
    assert_is_the_lens(found, "coded targets")


def _lowered(camera, height):
    return type(camera)(camera.lens, camera.camera_from_world, camera.centre - [0, 0, height])


def test_a_chessboard_of_unknown_size_gives_the_lens(tmp_path):
    board = np.pad(np.kron(np.indices((8, 11)).sum(0) % 2, np.ones((80, 80))), 60, constant_values=1)
    assert_is_the_lens(calibrate_lens(walk_round(tmp_path, board, PX, 0.36)), "chessboard")


def test_a_field_that_fills_little_of_the_frame_draws_a_warning(sheet, tmp_path):
    found = calibrate_lens(walk_round(tmp_path, sheet, PX, 0.5, ROUND[:5]), terms=["f", "k1"])
    assert (list(found.sigmas), found.lens.k2) == (["f", "k1"], 0)
    assert found.coverage < 0.5 and "covered only" in found.warnings[0]


def test_photos_that_all_face_the_field_squarely_give_no_lens(sheet, tmp_path):
    with pytest.raises(InputError, match="do not determine a lens"):
        calibrate_lens(walk_round(tmp_path, sheet, PX, 0.35, [(0, 0, roll) for roll in (0, 30, 90, 140)]))


def test_photos_of_no_field_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no photos"):
        calibrate_lens(tmp_path)
    for number in range(3):
        noise = np.random.default_rng(number).integers(0, 255, (30, 40), np.uint8)
        cv2.imwrite(str(tmp_path / f"{number}.jpg"), cv2.resize(noise, (320, 240)))
    with pytest.raises(InputError, match="recognised in 0 of 3 photos"):
        calibrate_lens(tmp_path)
