"""Finds the files of a site folder, in any letter case and among what operating systems leave there."""

import logging
import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface._site import Photo

_log = logging.getLogger(__name__)

PHOTO_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".png", ".tif", ".tiff")
_UNDECODED_SUFFIXES = (".cr2", ".cr3", ".nef", ".arw", ".dng", ".orf", ".raf", ".rw2", ".pef", ".heic")
_LITTER = (".", "~$", "__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information")


def folded(name: str) -> str:
    """A file name as Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).casefold()


def entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith(_LITTER))
    except OSError as error:
        raise InputError(folder, f"cannot be read as a folder ({error.strerror})") from None


def find(folder: Path, *names: str) -> Path | None:
    """The entry with the first of these names that is there."""
    present = entries(folder)
    for name in names:
        if matches := [path for path in present if folded(path.name) == folded(name)]:
            return folder / name if folder / name in matches else matches[0]
    return None


def _photo_files(camera: Path) -> Iterator[Path]:
    visited = set()
    for folder, folders, files in os.walk(
        camera, followlinks=True, onerror=lambda error: _log.warning("%s: %s", error.filename, error.strerror)
    ):
        real = os.path.realpath(folder)
        folders[:] = (
            [] if real in visited else sorted(name for name in folders if not name.startswith(_LITTER))
        )
        if real in visited:  # a link back up the tree
            continue
        visited.add(real)
        paths = [Path(folder, name) for name in sorted(files) if not name.startswith(_LITTER)]
        photos = [path for path in paths if path.suffix.lower() in PHOTO_SUFFIXES]
        stems = {path.stem for path in photos}
        raw = [p for p in paths if p.suffix.lower() in _UNDECODED_SUFFIXES and p.stem not in stems]
        if raw:
            _log.warning("%s: left out %d RAW or HEIC photos. Convert them to JPEG or TIFF", folder, len(raw))
        yield from photos


def list_photos(site: Path) -> list[Photo]:
    """Every photo under `images/`. One that is in no camera's folder has an empty camera name."""
    images = find(site, "images")
    photos = []
    for entry in entries(images) if images else ():
        if entry.is_dir():
            skipped = len(entry.parts) - 2
            photos += [
                Photo(name="/".join(path.parts[skipped:]), camera=entry.name, path=path)
                for path in _photo_files(entry)
            ]
        elif entry.suffix.lower() in PHOTO_SUFFIXES:
            photos.append(Photo(name=entry.relative_to(site).as_posix(), camera="", path=entry))
    return photos
