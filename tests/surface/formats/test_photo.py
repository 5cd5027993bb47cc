from datetime import UTC
from types import SimpleNamespace

import cv2
import numpy as np
import pillow_heif
import pytest
import rawpy
import tifffile
from PIL import Image
from PIL.TiffImagePlugin import IFDRational

from rillwatch_surface import InputError, group_photos
from rillwatch_surface.formats._photos.exif import Exif, focal_px, read_exif
from rillwatch_surface.formats._photos.photo import _jpeg_frame, read_pixels, read_size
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
    assert read_size(tmp_path / "3fa9") == (64, 32)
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


def corner_picture():
    pixels = np.full((96, 128, 3), 60, np.uint8)
    pixels[:32, :32] = (220, 60, 60)
    return pixels


@pytest.mark.parametrize("turn", [1, 3, 6, 8])
def test_heic_is_read_as_the_sensor_has_it_with_its_exif(tmp_path, turn):
    exif = Image.Exif()
    exif.update({ORIENTATION: turn, 0x0110: "Phone 12"})
    exif.get_ifd(0x8769).update({0xA405: 26, 0x9003: "2021:07:24 10:00:00"})
    pillow_heif.from_bytes("RGB", (128, 96), corner_picture().tobytes()).save(
        tmp_path / "a", exif=exif.tobytes()
    )
    assert np.abs(read_pixels(tmp_path / "a").astype(int) - corner_picture()).mean() < 3
    assert read_size(tmp_path / "a") == (128, 96)
    said = read_exif(tmp_path / "a")
    assert (said.model, said.time.hour) == ("Phone 12", 10)
    assert focal_px(said, 4000, 3000) == pytest.approx(3004, abs=1)


def write_dng(path, turn=1, more=()):
    light = (corner_picture() / 255) ** 2.2
    mosaic = light[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = light[::2, ::2, 0], light[1::2, 1::2, 2]
    tags = [
        (271, "s", 0, "Maker"),
        (272, "s", 0, "Body"),
        (ORIENTATION, "H", 1, turn),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (37386, "2I", 1, (18, 1)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50717, "I", 1, 4095),
        (50728, "2I", 3, (1, 1) * 3),
        *more,
    ]
    tifffile.imwrite(path, np.uint16(4095 * mosaic), photometric=32803, extratags=tags, metadata=None)
    return path


@pytest.mark.parametrize("turn", [1, 6])
def test_raw_is_developed_as_the_sensor_has_it(tmp_path, turn):
    path = write_dng(tmp_path / "a", turn)
    pixels = read_pixels(path)
    assert pixels.shape[1::-1] == read_size(path) == (128, 96)
    assert pixels[60, 60].tolist() == pytest.approx([60] * 3, abs=15)
    assert pixels[10, 10, 0] > 200 > 90 > pixels[10, 10, 2]
    assert read_exif(path).focal_mm == 18


def test_raw_is_cropped_to_the_jpegs_frame_unless_a_lens_was_calibrated_on_all_of_it(tmp_path):
    whole = read_pixels(write_dng(tmp_path / "whole"))
    path = write_dng(tmp_path / "a", more=[(50719, "I", 2, (6, 2)), (50720, "I", 2, (120, 90))])
    assert read_size(path) == (120, 90)
    assert np.array_equal(read_pixels(path), whole[2:92, 6:126])
    assert np.array_equal(read_pixels(path, frame=(120, 90)), whole[2:92, 6:126])
    assert np.array_equal(read_pixels(path, frame=(128, 96)), whole)


@pytest.mark.parametrize(
    ("size", "margins", "crop", "preview", "frame"),
    [
        ((5634, 3752), (158, 52), (168, 56, 5616, 3744), (16, 8), (10, 4, 5616, 3744)),  # an EOS 5D Mark II
        ((3040, 2014), (0, 0), (16, 8, 3007, 1999), (16, 8), (15, 7, 3008, 2000)),  # a DNG with odd margins
        ((616, 416), (0, 0), (0, 0, 0, 0), (600, 400), (8, 8, 600, 400)),  # as a NEF, with only a preview
        ((616, 416), (0, 0), (0, 0, 0, 0), (160, 120), (0, 0, 616, 416)),
    ],
)
def test_the_jpegs_frame_is_found_from_what_libraw_reports(tmp_path, size, margins, crop, preview, frame):
    names = "width height left_margin top_margin crop_left_margin crop_top_margin crop_width crop_height"
    sizes = SimpleNamespace(**dict(zip(names.split(), (*size, *margins, *crop), strict=True)))
    thumb = SimpleNamespace(
        format=rawpy.ThumbFormat.JPEG, data=write_photo(tmp_path / "a", size=preview).read_bytes()
    )
    assert _jpeg_frame(SimpleNamespace(sizes=sizes, extract_thumb=lambda: thumb)) == frame


@pytest.mark.parametrize("form", ["raw", "heic"])
def test_half_a_raw_or_heic_file_is_refused(tmp_path, form):
    path = write_dng(tmp_path / "a")
    if form == "heic":
        pillow_heif.from_bytes("RGB", (128, 96), np.random.default_rng(1).bytes(128 * 96 * 3)).save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match="corrupt"):
        read_pixels(path)


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "zlib"}, {"planarconfig": "separate"}, {"tile": (32, 32)}, {"byteorder": ">"}, None],
    ids=str,
)
def test_a_sixteen_bit_tiff_that_names_its_camera_is_not_taken_for_raw(tmp_path, options):
    picture = corner_picture() if options is not None else np.repeat(corner_picture()[..., :1], 3, 2)
    deep = picture.astype(np.uint16) * 257
    deep = deep[..., 0] if options is None else deep.transpose(2, 0, 1) if "planarconfig" in options else deep
    tags = [(271, "s", 0, "NIKON CORPORATION"), (272, "s", 0, "NIKON D5500")]
    photometric = "minisblack" if options is None else "rgb"
    tifffile.imwrite(tmp_path / "a", deep, photometric=photometric, extratags=tags, **options or {})
    assert (read_pixels(tmp_path / "a") == picture).all()


def test_the_focal_length_in_pixels_survives_a_resize(shared):
    halved = read_exif(shared / "real/beach/images/IMG_0022.jpg")
    assert focal_px(halved, 2136, 1424) == pytest.approx(30 / 22.2 * 2136, rel=0.01)
    assert focal_px(read_exif(shared / "real/formats/exif/eos2000d.jpg"), 1200, 800) is None
    rewritten = Exif(focal_mm=18, focal_35mm=27, sensor_mm=12)
    assert focal_px(rewritten, 3000, 2000) == pytest.approx(2250, rel=0.01)


@pytest.mark.parametrize("zero", [0.0, IFDRational(0, 0)])
@pytest.mark.parametrize("tag", [0x920A, 0xA20E], ids=["focal length", "resolution"])
def test_a_focal_length_or_resolution_of_zero_leaves_the_rest_of_exif(tmp_path, tag, zero):
    tags = {0x920A: 18.0, 0xA20E: 6000.0, 0xA002: 6000, 0xA405: 27, 0x9003: "2021:07:24 10:00:00", tag: zero}
    said = read_exif(write_photo(tmp_path / "a.jpg", tags={0x8769: tags}))
    assert (said.time.hour, focal_px(said, 3000, 2000)) == (10, pytest.approx(2250, rel=0.01))


def test_a_cr3_files_two_blocks_give_all_that_a_jpegs_exif_does(tmp_path):
    def box(name, content):
        return (8 + len(content)).to_bytes(4) + name + content

    def block(name, tags):
        exif = Image.Exif()
        exif.update(tags)
        return box(name, exif.tobytes().removeprefix(b"Exif\0\0"))

    first = {0x0110: "Canon EOS R10"}
    second = {0x9003: "2023:06:10 18:00:00", 0x9291: "25", 0x9011: "-03:30", 0xA431: "0831", 0x920A: 18.0}
    canon = box(b"uuid", bytes(16) + block(b"CMT1", first) + block(b"CMT2", second))
    (tmp_path / "a.cr3").write_bytes(box(b"ftyp", b"crx \0\0\0\1crx isom") + box(b"moov", canon))
    said = read_exif(tmp_path / "a.cr3")
    assert said == read_exif(write_photo(tmp_path / "a.jpg", tags={**first, 0x8769: second}))
    assert (said.serial, said.time_in(UTC).isoformat()) == ("0831", "2023-06-10T21:30:00.250000")


@pytest.mark.parametrize("folders", [("images/cam1", "images/cam2"), ("surveys/2023-06-10",)])
def test_a_stated_offset_dates_an_epoch_whatever_the_sites_zone(tmp_path, folders):
    (tmp_path / "site.toml").write_text('timezone = "Europe/Berlin"')
    for folder, clock in zip(folders, [("18", "+01:00"), ("12", "-05:00")], strict=False):
        write_photo(
            tmp_path / folder / "a.jpg",
            tags={0x8769: {0x9003: f"2023:06:10 {clock[0]}:00:00", 0x9011: clock[1]}},
        )
    assert [epoch.time.isoformat() for epoch in group_photos(tmp_path).epochs] == [
        "2023-06-10T19:00:00+02:00"
    ]
