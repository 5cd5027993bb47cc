"""Finds the files of a site folder, in any letter case and among what operating systems leave there."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, time
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.reading import warn
from rillwatch_surface.model import Photo

_PLAIN_SUFFIXES = (".jpg", ".jpeg", ".jpe", ".png", ".tif", ".tiff")
_HEIF_SUFFIXES = (".heic", ".heif", ".hif")
_RAW_SUFFIXES = (".cr2", ".cr3", ".nef", ".nrw", ".arw", ".dng", ".orf", ".raf", ".rw2", ".pef", ".srw")
_VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".3gp", ".avi", ".mkv", ".webm")
PHOTO_SUFFIXES = (*_PLAIN_SUFFIXES, *_HEIF_SUFFIXES, *_RAW_SUFFIXES)
_LITTER = (".", "~$", "__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information")
_CLOCK = r"(?:[T_ -]?(?P<hour>\d\d)[-:.h]?(?P<minute>\d\d)(?:[-:.]?(?P<second>\d\d))?)?(?!\d)"
_DATES = (
    re.compile(r"(?<!\d)(?P<year>(?:19|20)\d\d)[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)" + _CLOCK),
    re.compile(r"(?<!\d)(?P<year>(?:19|20)\d\d)-(?P<month>\d\d?)-(?P<day>\d\d?)" + _CLOCK),
    re.compile(r"(?<!\d)(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>(?:19|20)\d\d)" + _CLOCK),
)


def folded(name: str) -> str:
    """A file name as Windows and macOS compare it."""
    return unicodedata.normalize("NFC", name).casefold()


def named_time(name: str) -> tuple[date, time | None] | None:
    """The date in a folder's name, and the time of day if it has one."""
    for found in filter(None, (pattern.search(name) for pattern in _DATES)):
        with suppress(ValueError):
            day = date(*(int(found[part]) for part in ("year", "month", "day")))
            with suppress(ValueError, TypeError):
                return day, time(int(found["hour"]), int(found["minute"]), int(found["second"] or 0))
            return day, None
    return None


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


def _pictures(paths: Sequence[Path], videos: bool) -> list[Path]:
    """One shot saved twice, as RAW and JPEG or as a live photo, counts once, in its plainest form."""
    kept: list[Path] = []
    for suffixes in (_PLAIN_SUFFIXES, _HEIF_SUFFIXES, _RAW_SUFFIXES, _VIDEO_SUFFIXES if videos else ()):
        stems = {path.stem for path in kept}
        kept += [path for path in paths if path.suffix.lower() in suffixes and path.stem not in stems]
    return sorted(kept)


def photo_files(top: Path, *, videos: bool = False) -> Iterator[Path]:
    """The photos in a folder and all folders within it."""
    visited = set()
    for folder, folders, files in os.walk(
        top, followlinks=True, onerror=lambda error: warn(error.filename, str(error.strerror))
    ):
        real = os.path.realpath(folder)
        folders[:] = (
            [] if real in visited else sorted(name for name in folders if not name.startswith(_LITTER))
        )
        if real in visited:  # a link back up the tree
            continue
        visited.add(real)
        paths = [Path(folder, name) for name in sorted(files) if not name.startswith(_LITTER)]
        yield from _pictures(paths, videos)


def _list_folders(site: Path, name: str, videos: bool) -> dict[str, list[Photo]]:
    """The photos in each folder of `site/name`, which is taken as their camera. Loose ones are under ""."""
    top = find(site, name)
    present = entries(top) if top else []
    paths = {entry.name: list(photo_files(entry, videos=videos)) for entry in present if entry.is_dir()}
    has_folders = any(paths.values())
    paths[""] = _pictures([entry for entry in present if not entry.is_dir()], videos or not has_folders)
    return {
        folder: [Photo(name=path.relative_to(site).as_posix(), camera=folder, path=path) for path in own]
        for folder, own in paths.items()
    }


def list_photos(site: Path) -> list[Photo]:
    """Every photo under `images/`. One that is in no camera's folder has an empty camera name."""
    photos = [photo for own in _list_folders(site, "images", videos=False).values() for photo in own]
    return sorted(photos, key=lambda photo: photo.path)


def list_surveys(site: Path) -> dict[str, list[Photo]]:
    """The photos and videos in each folder of `surveys/`, and under "" those that are in none."""
    return _list_folders(site, "surveys", videos=True)
