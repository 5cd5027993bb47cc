"""Hand-held surveys of a simulated plot and of a real beach, through `process_site`."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime

import cv2
import numpy as np
import pytest

from rillwatch_surface import Epoch, Photo, measure_epoch, process_site, read_raster, read_site, write_lens
from tests.surface.survey.plot import CAMERA, FRAME, REGION, Plot, around, straight_down, true_mean_change

DATUM = '[datum]\norigin = "1"\nx_axis = "2"\nlevel = ["1", "2", "3", "4"]\n'
# The tape was misread between 3 and 4.
LENGTHS = "from,to,length,sigma,role\n1,2,1\n2,3,1\n3,4,1.02\n4,1,1\n1,3,1.41421\n2,4,1.41421,,check\n"


def site_with(folder, settings, **tables):
    folder.mkdir(exist_ok=True)
    (folder / "site.toml").write_text(settings)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


@pytest.fixture(scope="module")
def taped(tmp_path_factory):
    """Photos of two cameras with a shaken and a stray one among them, and a day later a video."""
    site, rng = (
        site_with(tmp_path_factory.mktemp("site"), REGION + DATUM, distances=LENGTHS),
        np.random.default_rng(0),
    )
    before, after, day = Plot.of(FRAME), Plot.of(FRAME, heap=0.012), site / "surveys" / "2024-05-01"
    before.write_photos(day, around(rng), rng)
    longer = replace(CAMERA, width=1200, cx=603, f=1450, k1=-0.05)
    before.write_photos(day, around(rng, longer, (20, 20)), rng, "DSC")
    cv2.imwrite(str(day / "shaken.jpg"), before.photo(around(rng)[0], rng, smear_px=9)[..., ::-1])
    shutil.copy(day / "IMG_1.jpg", day / "IMG_1 (2).jpg")
    Plot.of({}, seed=2).write_photos(day, around(rng)[:1], rng, "elsewhere")
    after.write_video(site / "surveys" / "2024-05-02" / "walk.mp4", rng, frames=36)
    out = tmp_path_factory.mktemp("out")
    return before, after, site, out, *process_site(site, out)


def test_a_tape_and_two_unknown_cameras_give_a_dem_with_honest_sigma(taped):
    before, _, _, out, result, _ = taped
    error, sigma = before.dem_errors(out / result.dem)
    assert result.coverage > 0.97
    assert np.sqrt(np.mean(error**2)) < 0.0008
    assert np.mean(abs(error) < 1.96 * sigma) > 0.91
    assert np.median(sigma) < 0.001
    focals = {round(camera.lens["width"]): camera.lens["f"] for camera in result.cameras.values()}
    assert focals == pytest.approx({1350: 1100, 1200: 1450}, rel=0.003)


def test_what_is_left_out_is_named_and_nothing_else_is(taped):
    result = taped[4]
    assert len(result.cameras) == 8
    assert list(result.warnings) == [
        "surveys/2024-05-01/IMG_1 (2).jpg: it is a copy of surveys/2024-05-01/IMG_1.jpg.",
        "surveys/2024-05-01/elsewhere_0.jpg: it could not be tied to the other photos.",
        "surveys/2024-05-01/shaken.jpg: it is blurred.",
        "The distance 3+4 is off by 20.0 mm. It is left out.",
    ]
    assert [one.labels for one in result.constraints if one.rejected] == [("3", "4")]
    assert result.length_error < 0.0001


def test_measured_targets_are_saved_as_a_survey_that_a_site_can_use(taped, tmp_path):
    shutil.copy(taped[3] / taped[4].measured_targets, tmp_path / "targets.csv")
    saved = {int(target.label): target.position for target in read_site(tmp_path).targets}
    assert saved.keys() == FRAME.keys()
    for number, (x, y) in FRAME.items():
        assert saved[number] == pytest.approx((x, y, 0), abs=0.00015)


def test_a_video_repeats_the_survey_in_the_same_frame(taped):
    before, after, _, out, _, result = taped
    assert result.images == ("surveys/2024-05-02/walk.mp4",)
    assert len(result.cameras) >= 10
    assert all(name.startswith("surveys/2024-05-02/walk.mp4#") for name in result.cameras)
    error = result.mean_change - true_mean_change(before, after, out / result.dod)
    assert abs(error) < min(0.0003, result.mean_change_95)
    assert [warning[:16] for warning in result.warnings if "#" not in warning] == ["The distance 3+4"]


def test_a_triangle_suffices_and_stable_ground_lets_it_lie_elsewhere_next_time(tmp_path):
    rng, triangle = np.random.default_rng(1), np.array([[0, 0], [0.2, 0], [0.1, 0.18]])
    sides = "1,2,0.2\n1,3,0.205913\n2,3,0.205913\n4,5,1.272792,,check\n"
    strips = [[[0.4, y], [0.9, y], [0.9, y + 0.15], [0.4, y + 0.15]] for y in (0.1, 0.75)]
    stable = f"stable_ground = {strips}\n"
    site = site_with(tmp_path / "site", REGION + stable, distances="from,to,length,sigma,role\n" + sides)
    before = Plot.of(dict(enumerate([*triangle, (1, 0.05), (0.1, 0.95)], 1)))
    turned = triangle @ cv2.getRotationMatrix2D((0, 0), 12, 1)[:, :2] + (0.03, -0.06)
    after = Plot.of(dict(enumerate(turned, 1)), heap=0.012)
    for day, plot in enumerate((before, after), 1):
        plot.write_photos(site / "surveys" / f"2024-05-0{day}", around(rng), rng)
    first, second = process_site(site, tmp_path / "out")
    assert first.length_error < 0.0005
    assert second.control == "stable ground"
    change = read_raster(tmp_path / "out" / second.dod)
    x, y = np.meshgrid(*change.grid.centres())
    error = (change.bands[0] - after.heights(change.grid) + before.heights(change.grid))[x + y > 0.6]
    assert np.isfinite(error).mean() > 0.95
    assert abs(np.nanmean(error)) < min(0.00015, second.mean_change_95)
    assert np.nanstd(error) < 0.0008


def test_photos_that_all_look_down_get_a_warning_of_doming_and_a_wrong_coordinate_is_named(tmp_path):
    rows = [
        f"T{n:02},{411000 + x},{5650000 + y},{180.015 if n == 7 else 180},0.0003"
        for n, (x, y) in FRAME.items()
    ]
    site = site_with(tmp_path / "site", "cell = 0.004\n", targets="label,x,y,z,sigma\n" + "\n".join(rows))
    rng = np.random.default_rng(2)
    Plot.of(FRAME).write_photos(site / "surveys" / "2024-05-01", straight_down(rng), rng)
    (result,) = process_site(site, tmp_path / "out")
    assert result.rejected_targets == ("T07",)
    assert "doming" in result.warnings[-1]
    assert "tilted 20° to 30°" in result.warnings[-1]


def test_of_groups_that_do_not_overlap_the_largest_is_measured_though_no_file_tells_its_long_lens(tmp_path):
    rows = [f"{n},{x},{y},0,0.0003\n" for n, (x, y) in FRAME.items()]
    site = site_with(tmp_path / "site", REGION.replace("0.002", "0.004"), targets="".join(rows))
    day, rng, long = site / "surveys" / "2024-05-01", np.random.default_rng(5), replace(CAMERA, f=1650)
    Plot.of(FRAME).write_photos(day, around(rng, long, (12, 20) * 2), rng)
    # These share more points, so they are tried first.
    Plot.of({}, seed=2).write_photos(day, straight_down(rng, replace(CAMERA, width=1200))[:3], rng, "A")
    (result,) = process_site(site, tmp_path / "out")
    assert [name[19:] for name, photo in result.photos.items() if not photo.used] == [
        f"A_{n}.jpg" for n in range(3)
    ]
    assert sum("could not be tied" in warning for warning in result.warnings) == 3
    assert next(iter(result.cameras.values())).lens["f"] == pytest.approx(1650, rel=0.01)


def test_a_datum_target_that_is_not_there_is_named(tmp_path):
    site, rng = site_with(tmp_path / "site", DATUM, distances=LENGTHS), np.random.default_rng(3)
    without = {number: place for number, place in FRAME.items() if number != 2}
    Plot.of(without).write_photos(site / "surveys" / "2024-05-01", around(rng, tilts=(15,) * 3), rng)
    (result,) = process_site(site, tmp_path / "out")
    assert result.status == "no control"
    assert result.reason.startswith(
        "The datum is not fixed, since these targets were not found in two photos: 2"
    )


def test_on_a_real_beach_the_wrong_mark_is_named_and_sigma_shows_the_weak_control(shared, tmp_path):
    site = site_with(tmp_path / "site", "cell = 0.05\n")
    shutil.copy(shared / "real" / "beach" / "gcp_list.txt", site)
    (site / "images").mkdir()
    for number in (31, 34, 37, 43, 46, 49, 52, 55, 64, 67):
        shutil.copy(shared / "real" / "beach" / "images" / f"IMG_{number:04}.jpg", site / "images")
    (result,) = process_site(site, tmp_path / "out")
    assert len(result.cameras) == 10
    assert result.rejected_marks == {"images/IMG_0031.jpg": ("gcp04",)}
    assert 0.1 < result.median_sigma < 3


def test_a_rig_tells_the_corners_of_a_square_apart_by_their_rings(tmp_path):
    rows = [f"{n},{x},{y},0,0.0003\n" for n, (x, y) in FRAME.items()]
    site, rng = site_with(tmp_path / "site", REGION, targets="".join(rows)), np.random.default_rng(4)
    plot, cameras = Plot.of(FRAME), around(rng, tilts=(15,) * 3)
    (site / "calibration").mkdir()
    photos = []
    for n, camera in enumerate(cameras):
        plot.write_photos(site / "images" / f"cam{n}", [camera], rng)
        write_lens(site / "calibration" / f"cam{n}.xml", CAMERA)
        photos.append(
            Photo(name=f"{n}.jpg", camera=f"cam{n}", path=site / "images" / f"cam{n}" / "IMG_0.jpg")
        )
    result = measure_epoch(
        read_site(site), Epoch(time=datetime.now(UTC), photos=tuple(photos)), tmp_path / "out"
    )
    for photo, camera in zip(photos, cameras, strict=True):
        assert result.cameras[photo.name].centre == pytest.approx(camera.centre, abs=0.005)
