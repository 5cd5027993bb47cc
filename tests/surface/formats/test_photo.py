import cv2
import numpy as np
import pytest
from PIL import Image

from rillwatch_surface import InputError
from rillwatch_surface._formats.photo import Exif, read_exif, read_pixels
from tests.surface.formats.sites import write_photo

ORIENTATION = 0x0112


@pytest.mark.parametrize("form", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize("turn", [3, 6])
def test_pixels_are_rgb_as_the_sensor_has_them_whatever_the_name_and_rotation(tmp_path, form, turn):
    pixels = np.zeros((32, 64, 3), np.uint8)
    pixels[:16, :16, 0] = 250
    exif = Image.Exif()
    exif[ORIENTATION] = turn
    Image.fromarray(pixels).save(tmp_path / "3fa9", form, exif=exif)
    read = read_pixels(tmp_path / "3fa9")
    assert (read.shape, read.dtype) == ((32, 64, 3), np.uint8)
    assert read[4, 4].tolist() == pytest.approx([250, 0, 0], abs=4)


def test_grey_and_sixteen_bit_photos_become_eight_bit_rgb(tmp_path):
    Image.new("L", (8, 8), 100).save(tmp_path / "grey.jpg")
    cv2.imwrite(str(tmp_path / "deep.tif"), np.full((8, 8, 3), 100 * 257, np.uint16))
    for name in ("grey.jpg", "deep.tif"):
        assert read_pixels(tmp_path / name).tolist() == np.full((8, 8, 3), 100).tolist()


def enormous(data):
    at = data.index(b"\xff\xc0") + 5
    return data[:at] + b"\xea\x60\xea\x60" + data[at + 4 :]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "empty"),
        (lambda data: data[:100], "truncated"),
        (lambda data: data[: len(data) // 2], "truncated"),
        (lambda data: data[: len(data) // 2] + b"\xff\xd9", "corrupt"),
        (lambda data: data[:9000] + bytes(8192) + data[17192:], "corrupt"),
        (lambda data: b"<html>404</html>", "not a JPEG"),
        (enormous, "60000 by 60000"),
    ],
)
def test_a_damaged_photo_is_refused_and_not_filled_with_grey(tmp_path, damage, cause):
    path = write_photo(tmp_path / "a.jpg", size=(300, 200))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"a.jpg: .*{cause}"):
        read_pixels(path)


def test_bytes_after_the_picture_do_no_harm(tmp_path):
    path = write_photo(tmp_path / "a.jpg")
    clean = read_pixels(path)
    path.write_bytes(path.read_bytes() + bytes(9000))
    assert (read_pixels(path) == clean).all()


def test_what_exif_lacks_is_none(tmp_path):
    path = write_photo(tmp_path / "a.jpg", tags={0x8769: {0x920A: 0.0, 0x9003: "0000:00:00 00:00:00"}})
    assert read_exif(path) == read_exif(tmp_path / "missing.jpg") == Exif()


def test_real_cameras_give_time_serial_and_focal_length(shared):
    old, new = (read_exif(shared / "real/formats/exif" / name) for name in ("eos350d.jpg", "eos2000d.jpg"))
    assert (old.serial, old.focal_mm) == ("1430726594", 18)
    assert (new.serial, new.time.isoformat()) == ("233073018221", "2022-05-01T14:01:15.660000")
