"""A photo's pixels, from JPEG, PNG, TIFF, HEIC or RAW."""

import io
import re
import struct
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import simplejpeg

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.media import kind_of, media_kind
from rillwatch_surface.formats._files.text import MEGABYTE, check_file, read_bytes
from rillwatch_surface.geometry._arrays import Bytes
from rillwatch_surface.geometry._memory import memory_errors

PHOTO_LIMIT = 1024 * MEGABYTE
_MOST_PIXELS = 160_000_000  # above the largest medium-format sensor
# Some cameras' sound files draw these complaints. Damage in the picture data leaves far more over.
_HARMLESS = re.compile(r"\b\d extraneous bytes|Invalid SOS parameters|unknown JFIF revision")
_START_OF_SCAN, _END_OF_IMAGE = b"\xff\xda", b"\xff\xd9"
_ZEROED_BLOCK = bytes(4096)  # what a failing card or an unfinished copy leaves, and it decodes unnoticed
_ORIENTATION, _PHOTOMETRIC, _DNG_VERSION = 0x0112, 0x0106, 0xC612
_WIDTH, _HEIGHT = 0x0100, 0x0101
_PLAIN_FORMS = ["JPEG", "PNG", "TIFF"]
_GREY_OR_RGB = (0, 1, 2)
_SRGB = (2.4, 12.92)
_MOST_SPARE_PX = 128  # between a RAW frame and its JPEG; a preview that is any smaller was scaled
_HEIF_TURN = b"\x00\x00\x00\x09irot"
_HEIF_HEAD = 65536  # its boxes of properties come first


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
        raise InputError(
            path, "is not a JPEG, PNG, TIFF, HEIC or RAW photo, or its header is corrupt"
        ) from None
    _check_size(path, *size)
    if form == "TIFF" and turn in range(
        2, 9
    ):  # OpenCV turns a TIFF whatever it is told, so the tag is undone
        entry = struct.Struct(("<" if data.startswith(b"II") else ">") + "HHIH")
        data = data.replace(entry.pack(_ORIENTATION, 3, 1, turn), entry.pack(_ORIENTATION, 3, 1, 1))
    try:
        with memory_errors():
            pixels = cv2.imdecode(
                np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
            )
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(path, f"the {form} is truncated or corrupt")
    return cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


def _heif_turns(data: bytes) -> int:
    """The quarter turns anticlockwise that libheif gives the sensor's picture."""
    at = data.find(_HEIF_TURN, 0, min(_HEIF_HEAD, len(data) - 1))
    return data[at + len(_HEIF_TURN)] % 4 if at >= 0 else 0


def open_heif(path: Path, data: bytes) -> Any:
    import pi_heif

    try:
        heif = pi_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=True)
        _check_size(path, *heif.size)
    except InputError:
        raise
    except (ValueError, EOFError, SyntaxError, RuntimeError, OSError, IndexError):
        raise InputError(path, "the HEIC is truncated or corrupt") from None
    return heif


def _decode_heif(path: Path, data: bytes) -> Bytes:
    heif = open_heif(path, data)
    try:
        pixels = np.asarray(heif.to_pillow().convert("RGB"))
    except (ValueError, EOFError, SyntaxError, RuntimeError, OSError):
        raise InputError(path, "the HEIC is truncated or corrupt") from None
    return np.rot90(pixels, -_heif_turns(data)).copy()


def _is_developed(data: bytes, size: tuple[int, int]) -> bool:
    """Whether what LibRaw takes for a sensor's values is a plain TIFF that names its camera."""
    from PIL import Image

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(io.BytesIO(data), formats=["TIFF"]) as image,
        ):
            tags = getattr(image, "tag_v2", {})
            is_whole = sorted(image.size) == sorted(size)  # a RAW file's first picture is a preview
            return is_whole and tags.get(_PHOTOMETRIC) in _GREY_OR_RGB and _DNG_VERSION not in tags
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return False


def _open_raw(data: bytes) -> Any:
    """LibRaw's reader, to be closed, or None for anything but a RAW file."""
    import rawpy

    if kind_of(data) != "other":
        return None
    raw = rawpy.RawPy()
    with suppress(rawpy.LibRawError):
        raw.open_buffer(io.BytesIO(data))
        if not _is_developed(data, (raw.sizes.raw_width, raw.sizes.raw_height)):
            return raw
    raw.close()
    return None


def _preview_size(raw: Any) -> tuple[int, int]:
    import rawpy

    with suppress(rawpy.LibRawError, ValueError, KeyError):
        if (preview := raw.extract_thumb()).format == rawpy.ThumbFormat.JPEG:
            height, width, _, _ = simplejpeg.decode_jpeg_header(preview.data, strict=False)
            return width, height
    return 0, 0


def _jpeg_frame(raw: Any) -> tuple[int, int, int, int]:
    """Left, top, width and height of the camera's JPEG, which lacks the sensor's outermost rows.

    Canon, Sony and DNG files state it. Nikon's only hold a preview of that size, taken from the middle.
    """
    sizes = raw.sizes
    left, top = sizes.crop_left_margin - sizes.left_margin, sizes.crop_top_margin - sizes.top_margin
    width, height = sizes.crop_width, sizes.crop_height
    # LibRaw rounds an odd margin up, and so takes a pixel from the frame.
    left, top, width, height = left - width % 2, top - height % 2, width + width % 2, height + height % 2
    if width and height and 0 <= left <= sizes.width - width and 0 <= top <= sizes.height - height:
        return left, top, width, height
    if not (width and height):
        width, height = _preview_size(raw)
    spare = sizes.width - width, sizes.height - height
    if width and 0 <= min(spare) <= max(spare) <= _MOST_SPARE_PX:
        return spare[0] // 2, spare[1] // 2, width, height
    return 0, 0, sizes.width, sizes.height


def _develop(path: Path, raw: Any, frame: tuple[int, int] | None) -> Bytes:
    """With no automatic brightening, which would burn out the targets."""
    import rawpy

    with raw:
        _check_size(path, raw.sizes.raw_width, raw.sizes.raw_height)
        whole, (left, top, width, height) = (raw.sizes.width, raw.sizes.height), _jpeg_frame(raw)
        try:
            pixels = raw.postprocess(user_flip=0, use_camera_wb=True, no_auto_bright=True, gamma=_SRGB)
        except rawpy.LibRawError:
            raise InputError(path, "the RAW file is truncated or corrupt, or its camera is unknown") from None
    if pixels.shape[1::-1] == whole != frame:
        pixels = np.ascontiguousarray(pixels[top : top + height, left : left + width])
    return pixels if pixels.shape[2] == 3 else np.repeat(pixels[..., :1], 3, axis=2)


def read_pixels(path: Path, *, frame: tuple[int, int] | None = None) -> Bytes:
    """Rows, columns and RGB as the sensor has them.

    EXIF rotation is ignored, because it flips at random on a camera that looks down. A RAW frame is
    cropped as the camera crops its JPEG, unless the whole has the width and height `frame` of a calibration.
    """
    data = read_bytes(path, PHOTO_LIMIT)
    if (kind := kind_of(data)) == "jpeg":
        return _decode_jpeg(path, data)
    if kind == "heif":
        return _decode_heif(path, data)
    raw = _open_raw(data)
    return _decode_other(path, data) if raw is None else _develop(path, raw, frame)


def read_size(path: Path) -> tuple[int, int] | None:
    """The width and height that `read_pixels` would give, without decoding. None if it cannot be told."""
    from PIL import Image

    with suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        if media_kind(path) in ("heif", "other"):
            data = read_bytes(path, PHOTO_LIMIT)
            if kind_of(data) == "heif":
                width, height = open_heif(path, data).size
                return (height, width) if _heif_turns(data) % 2 else (width, height)
            if (raw := _open_raw(data)) is not None:
                with raw:
                    return _jpeg_frame(raw)[2:]
        check_file(path, PHOTO_LIMIT)
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_PLAIN_FORMS) as image:
            tags = getattr(image, "tag_v2", None)  # Pillow gives a TIFF's size as turned
            return (tags[_WIDTH], tags[_HEIGHT]) if tags else image.size
    return None
