"""What a photo's EXIF says."""

import io
import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any

import exifread
import numpy as np

from rillwatch_surface.formats._files.media import media_kind
from rillwatch_surface.formats._files.text import MEGABYTE, read_bytes
from rillwatch_surface.formats._photos.photo import PHOTO_LIMIT, open_heif
from rillwatch_surface.formats._tables.times import YEARS

logging.getLogger("exifread").addHandler(logging.NullHandler())  # it logs each odd tag as a warning

_FILM_DIAGONAL_MM = 43.27
_MM_IN_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
_FOCAL_RANGE = (0.25, 4.0)  # in frame lengths; beyond this, the EXIF is likelier wrong than the lens odd
_SMALLEST_EOS_MM = 20.0
_SAME_FOCAL = 0.15
_TIME = re.compile(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)")
_OFFSET = re.compile(r"([+-])(0\d|1[0-4]):?([0-5]\d)")
_TIME_TAGS = ("Original", "Digitized", "")  # after DateTime, SubSecTime and OffsetTime
_SERIAL_TAGS = ("BodySerialNumber", "MakerNote SerialNumber", "MakerNote InternalSerialNumber")


@dataclass(frozen=True)
class Exif:
    """`time` is the camera's own clock, without a zone, and `offset` how far that is ahead of UTC.

    What the photo does not say is None.
    """

    time: datetime | None = None
    serial: str | None = None
    model: str | None = None
    focal_mm: float | None = None
    focal_35mm: float | None = None
    sensor_mm: float | None = None  # its longer side
    offset: timedelta | None = None

    def time_in(self, zone: tzinfo) -> datetime | None:
        """The time on a clock of `zone`, which the camera's is taken to be unless it states its offset."""
        if self.time is None or self.offset is None:
            return self.time
        return self.time.replace(tzinfo=timezone(self.offset)).astimezone(zone).replace(tzinfo=None)


def _raw_tags(data: bytes) -> Mapping[str, Any]:
    """The EXIF of a RAW file that is no plain TIFF on the outside."""
    if data.startswith((b"IIRO", b"IIRS", b"IIU\0")):  # Olympus and Panasonic change only TIFF's number
        blocks = [b"II*\0" + data[4:MEGABYTE]]
    else:  # Canon's CR3 holds two TIFF blocks, and Fujifilm's RAF a JPEG
        starts = (data.find(mark, 0, MEGABYTE) for mark in (b"CMT1", b"CMT2"))
        blocks = [data[at + 4 : MEGABYTE] for at in starts if at >= 0]
        blocks = blocks or [data[:MEGABYTE].partition(b"Exif\0\0")[2]]
    tags: dict[str, Any] = {}
    for block in blocks:
        tags |= exifread.process_file(io.BytesIO(block), details=False, extract_thumbnail=False)
    return tags


def _tags(path: Path, maker_note: bool) -> Mapping[str, Any]:
    try:
        if (kind := media_kind(path)) in (None, "video"):
            return {}
        if kind == "heif":
            block = open_heif(path, read_bytes(path, PHOTO_LIMIT)).info["exif"].removeprefix(b"Exif\0\0")
            return exifread.process_file(io.BytesIO(block), details=maker_note, extract_thumbnail=False)
        with path.open("rb") as file:
            tags = exifread.process_file(file, details=maker_note, extract_thumbnail=False)
        return tags if tags or kind != "other" else _raw_tags(read_bytes(path, PHOTO_LIMIT))
    except Exception:  # damaged EXIF fails in many ways, and each means that it says nothing
        return {}


def _tag(tags: Mapping[str, Any], name: str) -> Any:
    """CR3 and DNG files keep in a picture's first directory what others keep in EXIF's own."""
    return tags.get(f"EXIF {name}") or tags.get(f"Image {name}") or tags.get(name)


def _text(tags: Mapping[str, Any], *names: str) -> str | None:
    return next(filter(None, (str(_tag(tags, name) or "").strip("\0 ") for name in names)), None)


def _positive(tags: Mapping[str, Any], name: str) -> float | None:
    try:
        value = float(np.ravel(_tag(tags, name).values)[0])
    except (AttributeError, IndexError, TypeError, ValueError, ZeroDivisionError):
        return None
    return value if value > 0 else None


def _sensor_mm(tags: Mapping[str, Any]) -> float | None:
    """From the size that the camera wrote, which the resolution refers to even after a resize."""
    pixels = max(_positive(tags, name) or 0 for name in ("ExifImageWidth", "ExifImageLength"))
    resolution = _positive(tags, "FocalPlaneXResolution")
    unit = _MM_IN_UNIT.get(int(_positive(tags, "FocalPlaneResolutionUnit") or 2))
    if not (pixels and resolution and unit):
        return None
    length = pixels / resolution * unit
    # Some editors rewrite the size and keep the resolution, which shrinks the sensor.
    return None if "EOS" in (_text(tags, "Image Model") or "") and length < _SMALLEST_EOS_MM else length


def _offset(text: str | None) -> timedelta | None:
    if not (found := _OFFSET.fullmatch(text or "")):
        return None
    return timedelta(hours=int(found[2]), minutes=int(found[3])) * (-1 if found[1] == "-" else 1)


def _time(tags: Mapping[str, Any]) -> tuple[datetime | None, timedelta | None]:
    for name in _TIME_TAGS:
        if found := _TIME.match(_text(tags, f"DateTime{name}") or ""):
            try:
                time = datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*found.groups()))
            except ValueError:  # a clock that was never set writes zeros
                continue
            fraction = re.match(r"[0-9]*", _text(tags, "SubSecTimeOriginal") or "")
            if time.year in YEARS:
                time += timedelta(seconds=float(f"0.{fraction[0] if fraction else ''}"))
                return time, _offset(_text(tags, f"OffsetTime{name}"))
    return None, None


def read_exif(path: Path, *, maker_note: bool = True) -> Exif:
    """Never fails. Older cameras keep their serial in the maker note, which is slow to read."""
    tags = _tags(path, maker_note=False)
    serial = _text(tags, *_SERIAL_TAGS)
    if serial is None and maker_note:
        serial = _text(_tags(path, maker_note=True), *_SERIAL_TAGS)
    time, offset = _time(tags)
    return Exif(
        time,
        serial,
        _text(tags, "Image Model"),
        _positive(tags, "FocalLength"),
        _positive(tags, "FocalLengthIn35mmFilm"),
        _sensor_mm(tags),
        offset,
    )


def focal_px(exif: Exif, width: int, height: int) -> float | None:
    """The focal length for a picture of this size, resized or not. It is a start, good to a few per cent."""
    longest = max(width, height)
    by_sensor = exif.focal_mm / exif.sensor_mm * longest if exif.focal_mm and exif.sensor_mm else None
    by_film = (
        exif.focal_35mm / _FILM_DIAGONAL_MM * float(np.hypot(width, height)) if exif.focal_35mm else None
    )
    if by_sensor and by_film and abs(by_sensor / by_film - 1) > _SAME_FOCAL:
        by_sensor = None
    focal = by_sensor or by_film
    return focal if focal and _FOCAL_RANGE[0] < focal / longest < _FOCAL_RANGE[1] else None
