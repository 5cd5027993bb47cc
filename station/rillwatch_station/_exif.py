"""What a photo says about the camera that took it."""

import logging
import math
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import exifread

from rillwatch_protocol import CameraSettings

# It warns of every oddity in a maker's notes.
logging.getLogger("exifread").setLevel(logging.ERROR)

_RAW = ("cr2", "cr3", "crw", "nef", "nrw", "arw", "dng", "orf", "raf", "rw2", "pef", "srw")
_FORMATS = {"jpg": "jpeg", "jpeg": "jpeg", "jpe": "jpeg", "tif": "tiff", "tiff": "tiff", "png": "png"}
_FORMATS |= dict.fromkeys(_RAW, "raw")


@dataclass(frozen=True)
class Exif:
    time: str | None
    settings: CameraSettings


def photo_format(name: str) -> str | None:
    """The protocol's word for a file of this name, or None if it is no photo."""
    return _FORMATS.get(PurePosixPath(name).suffix[1:].lower())


def _positive(tag: Any) -> float | None:
    """Cameras write a fraction. Programs may write a float, which the parser hands over in a tuple."""
    try:
        value = tag.values[0]
        number = float(value[0] if isinstance(value, tuple) else value)
    except (AttributeError, IndexError, TypeError, ValueError, ZeroDivisionError):
        return None
    return number if 0 < number < math.inf else None


def read_exif(path: Path) -> Exif:
    """Never fails: a photo that cannot be parsed is sent all the same, and the server judges it."""
    try:
        with path.open("rb") as file:
            tags = exifread.process_file(file, details=False, extract_thumbnail=False)
        time = tags.get("EXIF DateTimeOriginal")
        width, height = tags.get("EXIF ExifImageWidth"), tags.get("EXIF ExifImageLength")
        settings = CameraSettings(
            focal_length_mm=_positive(tags.get("EXIF FocalLength")),
            image_size=f"{width}x{height}" if width and height else None,
        )
        return Exif(str(time) if time else None, settings)
    except Exception:  # The parser raises all sorts on a damaged file.
        return Exif(None, CameraSettings())
