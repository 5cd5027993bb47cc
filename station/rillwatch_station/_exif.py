"""What a photo says about the camera that took it."""

import io
import logging
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

import exifread

from rillwatch_protocol import CameraSettings

# It warns of every oddity in a maker's notes.
logging.getLogger("exifread").setLevel(logging.ERROR)

_RAW = ("cr2", "cr3", "crw", "nef", "nrw", "arw", "dng", "orf", "raf", "rw2", "pef", "srw")
_FORMATS = {"jpg": "jpeg", "jpeg": "jpeg", "jpe": "jpeg", "tif": "tiff", "tiff": "tiff", "png": "png"}
_FORMATS |= dict.fromkeys(_RAW, "raw")
# A CR3 is made of boxes, as a film is. Canon's own, within "moov", holds the EXIF tags as a TIFF in "CMT2".
_CANON_BOX = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48")
_LARGEST_TAGS = 1 << 20


@dataclass(frozen=True)
class Exif:
    """`time` is as the camera wrote it, with its zone if it gave one: "2021:07:24 10:00:00+02:00"."""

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


def _boxes(file: BinaryIO, start: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The kind of each box between two offsets, and where its content begins and ends."""
    while start + 8 <= end:
        file.seek(start)
        size, kind = struct.unpack(">I4s", file.read(8))
        if size == 1:
            (size,) = struct.unpack(">Q", file.read(8))
        if kind == b"uuid":
            kind = file.read(16)
        if size < 8:
            return
        yield kind, file.tell(), start + size
        start += size


def _exif_tags(file: BinaryIO) -> dict[str, Any]:
    """The tags of the EXIF directory, by their bare names."""
    directory = "EXIF "
    if file.read(12)[4:] == b"ftypcrx ":
        start, end = 0, file.seek(0, io.SEEK_END)
        for wanted in (b"moov", _CANON_BOX, b"CMT2"):
            start, end = next((a, b) for kind, a, b in _boxes(file, start, end) if kind == wanted)
        file, directory = io.BytesIO(file.read(min(max(end - start, 0), _LARGEST_TAGS))), "Image "
    tags = exifread.process_file(file, details=False, extract_thumbnail=False)
    return {name.removeprefix(directory): tag for name, tag in tags.items() if name.startswith(directory)}


def read_exif(path: Path) -> Exif:
    """Never fails: a photo that cannot be parsed is sent all the same, and the server judges it."""
    try:
        with path.open("rb") as file:
            tags = _exif_tags(file)
        time = tags.get("DateTimeOriginal")
        # A camera whose zone is not set writes blanks.
        zone = re.match(r"[+-]\d\d:\d\d", str(tags.get("OffsetTimeOriginal", "")))
        width, height = tags.get("ExifImageWidth"), tags.get("ExifImageLength")
        settings = CameraSettings(
            focal_length_mm=_positive(tags.get("FocalLength")),
            image_size=f"{width}x{height}" if width and height else None,
        )
        return Exif(f"{time}{zone[0] if zone else ''}" if time else None, settings)
    except Exception:  # The parser raises all sorts on a damaged file.
        return Exif(None, CameraSettings())
