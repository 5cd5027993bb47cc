"""Small site folders and photos to read."""

import zlib

import numpy as np
from PIL import Image

from rillwatch_surface import Lens, write_lens

LENS = Lens(600, 400, 480.5, 301.25, 198.5, b1=0.25, k1=-0.16, k2=0.14, k3=-0.03, p1=2e-4, p2=-5e-4)
TARGETS = """label,x,y,z,sigma,role
007,412000.125,5660000.5,250.25,0.002,control
Süd,412006.5,5660000.25,250.5,0.001,control
9,412006.25,5660008.125,251.125,0.002,control
10,412000.5,5660008.75,251,0.003,check
"""


def write_photo(path, time=None, size=(24, 16), tags=None):
    exif = Image.Exif()
    exif.update(tags or {})
    if time:
        exif.get_ifd(0x8769)[0x9003] = f"{time:%Y:%m:%d %H:%M:%S}"
    pixels = np.random.default_rng(zlib.crc32("/".join(path.parts[-2:]).encode())).integers(
        0, 255, (*size[::-1], 3)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels.astype(np.uint8)).save(path, "JPEG", exif=exif)
    return path


def write_site(folder):
    (folder / "calibration").mkdir(parents=True)
    (folder / "site.toml").write_text('name = "Slope"\ntimezone = "Europe/Berlin"\n')
    (folder / "targets.csv").write_text(TARGETS, encoding="utf-8")
    for camera in ("cam1", "cam2"):
        write_lens(folder / "calibration" / f"{camera}.xml", LENS)
        write_photo(folder / "images" / camera / "IMG_0001.JPG")
    return folder
