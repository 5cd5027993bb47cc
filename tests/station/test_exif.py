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
