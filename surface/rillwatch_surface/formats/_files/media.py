"""Tells photos and videos apart by their first bytes, since stored files have no suffix."""

from pathlib import Path
from typing import Literal

Kind = Literal["jpeg", "png", "heif", "video", "other"]

_HEAD = 16
_HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"mif1", b"mif2", b"msf1")
_STILL_BRANDS = (b"crx ", b"avif")  # Canon's CR3 shares MP4's container
_MOVIE_BOXES = (b"ftyp", b"moov", b"mdat", b"wide", b"free", b"skip")
_MATROSKA = b"\x1a\x45\xdf\xa3"


def kind_of(head: bytes) -> Kind:
    """TIFF and RAW are `other`: most RAW files are TIFF on the outside."""
    box, brand = head[4:8], head[8:12]
    if head.startswith(b"\xff\xd8"):
        return "jpeg"
    if head.startswith(b"\x89PNG"):
        return "png"
    if box == b"ftyp" and brand in _HEIF_BRANDS:
        return "heif"
    if (box in _MOVIE_BOXES and brand not in _STILL_BRANDS) or brand == b"AVI " or head.startswith(_MATROSKA):
        return "video"
    return "other"


def media_kind(path: Path) -> Kind | None:
    """None for what cannot be read."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return kind_of(file.read(_HEAD))
    except OSError:
        return None
