"""Writes the simulated field as the files that its owner and its cameras would make."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import tomli_w
from PIL import Image
from PIL.ExifTags import IFD, Base

from rillwatch._demo.field.canvas import Bytes
from rillwatch._demo.field.scene import Field, Scene
from rillwatch_surface import Epoch, Lens, Photo, Target

_CLOCK_ERRORS_S = {"cam1": 0, "cam2": 47, "cam3": -83, "cam4": 112, "cam5": -21}


def write_site(field: Field, folder: Path) -> None:
    """Write `site.toml`, `targets.csv` and `calibration/`."""
    site = field.site
    write_lenses(site.lenses, folder)
    write_survey(site.targets, folder)
    keys = ("name", "timezone", "region", "cell", "bulk_density")
    (folder / "site.toml").write_text(
        tomli_w.dumps({key: getattr(site.settings, key) for key in keys}), "utf-8"
    )


def write_survey(targets: Iterable[Target], folder: Path) -> None:
    rows = [
        ("label", "x", "y", "z", "sigma", "role"),
        *((t.label, *t.position, t.sigma, t.role) for t in targets),
    ]
    (folder / "targets.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")


def write_lenses(lenses: Mapping[str, Lens], folder: Path) -> None:
    (folder / "calibration").mkdir(parents=True, exist_ok=True)
    for camera, lens in lenses.items():
        (folder / "calibration" / f"{camera}.xml").write_text(_metashape_xml(lens), "utf-8")


def write_photos(scene: Scene, folder: Path) -> Epoch:
    """Add each camera's photo of the scene to the site's `images/`."""

    def take(camera: str) -> Photo:
        name = f"images/{camera}/{scene.time.astimezone(UTC):%Y%m%d_%H%M%S}.JPG"
        write_photo(scene, camera, folder / name)
        return Photo(name=name, camera=camera, path=folder / name)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return Epoch(time=scene.time, photos=tuple(pool.map(take, scene.cameras)))


def write_photo(scene: Scene, camera: str, path: Path) -> None:
    """Save one JPEG, with the camera's serial and the time by its own, slightly wrong, clock."""
    clock = scene.time.astimezone(UTC) + timedelta(seconds=_CLOCK_ERRORS_S[camera])
    save_jpeg(scene.photograph(camera), path, clock, scene.cameras[camera].serial)


def save_jpeg(pixels: Bytes, path: Path, clock: datetime, serial: str) -> None:
    exif = Image.Exif()
    exif.update({Base.Make: "Rillwatch", Base.Model: "Simulated APS-C"})
    exif.get_ifd(IFD.Exif).update(
        {
            Base.DateTimeOriginal: f"{clock:%Y:%m:%d %H:%M:%S}",
            Base.FocalLength: 18.0,
            Base.FocalLengthIn35mmFilm: 29,
            Base.BodySerialNumber: serial,
        }
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, "JPEG", quality=92, exif=exif)


def _metashape_xml(lens: Lens) -> str:
    """Metashape counts cx and cy from the image's centre, and swaps OpenCV's p1 and p2."""
    terms = {
        "projection": "frame",
        "width": lens.width,
        "height": lens.height,
        "f": lens.f,
        "cx": lens.cx + 0.5 - lens.width / 2,
        "cy": lens.cy + 0.5 - lens.height / 2,
        "k1": lens.k1,
        "k2": lens.k2,
        "k3": lens.k3,
        "p1": lens.p2,
        "p2": lens.p1,
    }
    body = "".join(f"  <{name}>{value}</{name}>\n" for name, value in terms.items())
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<calibration>\n{body}</calibration>\n'
