import struct

import pytest
from PIL import Image
from PIL.TiffImagePlugin import IFDRational

from rillwatch_station._exif import read_exif


@pytest.mark.parametrize(
    ("written", "focal_mm"),
    [(IFDRational(49, 2), 24.5), (24.5, 24.5), (IFDRational(0), None), (IFDRational(0, 0), None)],
    ids=["fraction", "float", "zero", "no number"],
)
def test_an_odd_focal_length_costs_neither_the_time_nor_the_size(tmp_path, written, focal_mm):
    exif = Image.Exif()
    exif.get_ifd(0x8769).update({0x920A: written, 0xA002: 60, 0xA003: 40, 0x9003: "2021:07:24 10:00:00"})
    Image.new("L", (16, 16)).save(tmp_path / "a.jpg", exif=exif)
    read = read_exif(tmp_path / "a.jpg")
    assert (read.time, read.settings.image_size) == ("2021:07:24 10:00:00", "60x40")
    assert read.settings.focal_length_mm == focal_mm


@pytest.mark.parametrize(("written", "zone"), [("+02:00", "+02:00"), ("-09:30", "-09:30"), ("   :  ", "")])
def test_the_time_keeps_its_zone(tmp_path, written, zone):
    exif = Image.Exif()
    exif.get_ifd(0x8769).update({0x9003: "2021:07:24 10:00:00", 0x9011: written})
    Image.new("L", (16, 16)).save(tmp_path / "a.jpg", exif=exif)
    assert read_exif(tmp_path / "a.jpg").time == f"2021:07:24 10:00:00{zone}"


def test_a_cr3_gives_its_tags_and_a_part_of_one_gives_no_error(tmp_path):
    def box(kind, *content):
        return struct.pack(">I4s", 8 + sum(map(len, content)), kind) + b"".join(content)

    def tiff(tags):
        exif = Image.Exif()
        exif.update(tags)
        return exif.tobytes().removeprefix(b"Exif\0\0")

    tags = {0x9003: "2021:07:24 10:00:00", 0x9011: "+02:00", 0x920A: IFDRational(24), 0xA002: 60, 0xA003: 40}
    canon = box(
        b"uuid",
        bytes.fromhex("85c0b687820f11e08111f4ce462b6a48"),
        box(b"CNCV", b"CanonCR3_001/00.09.00/00.00.00"),
        box(b"CMT1", tiff({0x0110: "Canon EOS R6"})),
        box(b"CMT2", tiff(tags)),
    )
    data = box(b"ftyp", b"crx \0\0\0\1crx isom") + box(b"moov", box(b"uuid", bytes(20)), canon)
    (path := tmp_path / "IMG_0001.CR3").write_bytes(data + box(b"mdat", bytes(100)))
    read = read_exif(path)
    assert read.time == "2021:07:24 10:00:00+02:00"
    assert (read.settings.focal_length_mm, read.settings.image_size) == (24, "60x40")
    for length in range(0, data.index(b"CMT2") + 8):
        path.write_bytes(data[:length])
        assert read_exif(path).time is None
