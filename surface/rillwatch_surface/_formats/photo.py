"""A photo's pixels and what its EXIF says."""

import io
import logging
import re
import struct
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import cv2
import exifread
import numpy as np
import simplejpeg

from rillwatch_surface._arrays import Bytes
from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.text import MEGABYTE, read_bytes

logging.getLogger("exifread").addHandler(logging.NullHandler())  # it logs each odd tag as a warning

_FILE_LIMIT = 1024 * MEGABYTE
_MOST_PIXELS = 160_000_000  # above the largest medium-format sensor
# Some cameras' sound files draw these complaints. Damage in the picture data leaves far more over.
_HARMLESS = re.compile(r"\b\d extraneous bytes|Invalid SOS parameters|unknown JFIF revision")
_START_OF_SCAN, _END_OF_IMAGE = b"\xff\xda", b"\xff\xd9"
_ZEROED_BLOCK = bytes(4096)  # what a failing card or an unfinished copy leaves, and it decodes unnoticed
_ORIENTATION = 0x0112
_TIME = re.compile(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)")
_TIME_TAGS = ("EXIF DateTimeOriginal", "Image DateTimeOriginal", "EXIF DateTimeDigitized", "Image DateTime")
_SERIAL_TAGS = ("EXIF BodySerialNumber", "MakerNote SerialNumber", "MakerNote InternalSerialNumber")


def _check_size(path: Path, width: int, height: int) -> None:
    if width * height > _MOST_PIXELS:
        raise InputError(path, f"is {width} by {height} pixels, over the limit of {_MOST_PIXELS // 10**6} MP")


def _scan_start(data: bytes) -> int:
    """Where a JPEG's picture data begins, past the segments that hold its thumbnail. -1 if it never does."""
    at = 2
    while 0 <= (at := data.find(b"\xff", at)) < len(data) - 3:
        if data.startswith(_START_OF_SCAN, at):
            return at
        at += 1 if data[at + 1] in (0, 0xFF) else 2 + int.from_bytes(data[at + 2 : at + 4])
    return -1


def _decode_jpeg(path: Path, data: bytes) -> Bytes:
    start = _scan_start(data)
    end = data.find(_END_OF_IMAGE, start) if start >= 0 else -1
    if end < 0:
        raise InputError(
            path, f"the JPEG is truncated: it ends after {len(data)} bytes, before the picture does"
        )
    try:
        height, width, _, _ = simplejpeg.decode_jpeg_header(data, strict=False)
        _check_size(path, width, height)
        try:
            pixels = simplejpeg.decode_jpeg(data, strict=True)
        except ValueError as complaint:
            if not _HARMLESS.search(str(complaint)) or data.find(_ZEROED_BLOCK, start, end) >= 0:
                raise
            pixels = simplejpeg.decode_jpeg(data, strict=False)
    except InputError:
        raise
    except (ValueError, KeyError) as error:
        raise InputError(path, f"the JPEG is corrupt ({error})") from None
    return pixels


def _decode_other(path: Path, data: bytes) -> Bytes:
    from PIL import Image

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(data), formats=["PNG", "TIFF"]) as image,
        ):
            size, form, turn = image.size, image.format, getattr(image, "tag_v2", {}).get(_ORIENTATION)
    except Image.DecompressionBombError:
        raise InputError(path, f"is over the limit of {_MOST_PIXELS // 10**6} MP") from None
    except (OSError, ValueError, SyntaxError):
        raise InputError(path, "is not a JPEG, PNG or TIFF photo, or its header is corrupt") from None
    _check_size(path, *size)
    if form == "TIFF" and turn in range(
        2, 9
    ):  # OpenCV turns a TIFF whatever it is told, so the tag is undone
        entry = struct.Struct(("<" if data.startswith(b"II") else ">") + "HHIH")
        data = data.replace(entry.pack(_ORIENTATION, 3, 1, turn), entry.pack(_ORIENTATION, 3, 1, 1))
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(path, f"the {form} is truncated or corrupt")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


def read_pixels(path: Path) -> Bytes:
    """Rows, columns and RGB as the sensor has them.

    EXIF rotation is ignored, because it flips at random on a camera that looks down.
    """
    data = read_bytes(path, _FILE_LIMIT)
    return _decode_jpeg(path, data) if data.startswith(b"\xff\xd8") else _decode_other(path, data)


@dataclass(frozen=True)
class Exif:
    """`time` is the camera's own clock, without a zone. What the photo does not say is None."""

    time: datetime | None = None
    serial: str | None = None
    model: str | None = None
    focal_mm: float | None = None
    focal_35mm: float | None = None


def _tags(path: Path, maker_note: bool) -> Mapping[str, Any]:
    try:
        if not path.is_file():
            return {}
        with path.open("rb") as file:
            return exifread.process_file(file, details=maker_note, extract_thumbnail=False)
    except Exception:  # damaged EXIF fails in many ways, and each means that it says nothing
        return {}


def _text(tags: Mapping[str, Any], *names: str) -> str | None:
    return next(filter(None, (str(tags.get(name, "")).strip("\0 ") for name in names)), None)


def _positive(tags: Mapping[str, Any], name: str) -> float | None:
    try:
        value = float(tags[name].values[0])
    except (KeyError, IndexError, TypeError, ValueError, ZeroDivisionError):
        return None
    return value if value > 0 else None


def _time(tags: Mapping[str, Any]) -> datetime | None:
    for name in _TIME_TAGS:
        if found := _TIME.match(_text(tags, name) or ""):
            try:
                time = datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*found.groups()))
            except ValueError:  # a clock that was never set writes zeros
                continue
            fraction = re.match(r"[0-9]*", _text(tags, "EXIF SubSecTimeOriginal") or "")
            if 1900 < time.year < 2200:
                return time + timedelta(seconds=float(f"0.{fraction[0] if fraction else ''}"))
    return None


def read_exif(path: Path, *, maker_note: bool = True) -> Exif:
    """Never fails. Older cameras keep their serial in the maker note, which is slow to read."""
    tags = _tags(path, maker_note=False)
    serial = _text(tags, *_SERIAL_TAGS)
    if serial is None and maker_note:
        serial = _text(_tags(path, maker_note=True), *_SERIAL_TAGS)
    return Exif(
        _time(tags),
        serial,
        _text(tags, "Image Model"),
        _positive(tags, "EXIF FocalLength"),
        _positive(tags, "EXIF FocalLengthIn35mmFilm"),
    )
