"""What a survey's files say of their time and their cameras, read as in a site folder."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import mkdtemp
from zoneinfo import ZoneInfo

from rillwatch_server._disk import file_hash
from rillwatch_server._errors import RefusedError
from rillwatch_surface import InputError, Site, check_video, group_photos, is_video, read_size
from rillwatch_surface.grouping import split_visits

MOST_FILES = 300
_FORMATS = {
    **dict.fromkeys((".jpg", ".jpeg", ".jpe"), "jpeg"),
    **dict.fromkeys((".tif", ".tiff"), "tiff"),
    **dict.fromkeys((".heic", ".heif", ".hif"), "heic"),
    ".png": "png",
}
_VIDEO_SUFFIXES = (".mp4", ".mov", ".m4v", ".3gp", ".avi", ".mkv", ".webm")
_UNDATED, _ANY_DATE = "undated", "2000-01-01"
_NO_PICTURE = "it is no photo or video, or the same shot is there in a plainer form"
_NO_TIME = "it does not say which visit it is from. Add it on that survey's page"


@dataclass(frozen=True)
class Shot:
    """One photo or video."""

    path: Path
    camera: str
    format: str
    sha256: str


@dataclass(frozen=True)
class Sorted:
    """`time` is None if neither EXIF nor a file's name gives it. `left_out` has the cause for each name."""

    shots: Sequence[Shot]
    time: datetime | None
    left_out: dict[str, str]


def by_visit(files: Sequence[Path], site: Site) -> tuple[list[list[Path]], dict[str, str]]:
    """The files of each visit, oldest first, and the cause for each name that belongs to none."""
    _check_count(files)
    visits, undated = split_visits(files, ZoneInfo(site.settings.timezone))
    if len(visits) < 2:
        return [list(files)], {}
    left_out = {path.name: _NO_TIME if is_video(path) or read_size(path) else _NO_PICTURE for path in undated}
    return [visit.files for visit in visits], left_out


def _check_count(files: Sequence[Path]) -> None:
    if len(files) > MOST_FILES:
        raise RefusedError(f"a survey has at most {MOST_FILES} files")


def sort_files(files: Sequence[Path], site: Site, scratch: Path) -> Sorted:
    """The files, which lie in `scratch`, are moved."""
    _check_count(files)
    root = Path(mkdtemp(dir=scratch))
    (folder := root / "surveys" / _UNDATED).mkdir(parents=True)
    names: list[str] = []
    damaged = {path: cause for path in files if (cause := _video_damage(path))}
    if damaged and len(damaged) == len(files):
        raise InputError(files[0].name, damaged[files[0]])
    for path in (path for path in files if path not in damaged):
        names.append(free_name(_with_suffix(path), names))
        path.rename(folder / names[-1])
    # The folder's name dates what has no EXIF. Phones name a video like VID_20240501_103000.
    for title in (_UNDATED, *names[:1], _ANY_DATE):
        folder = folder.rename(folder.with_name(title))
        with suppress(InputError):  # which says that it holds no photos
            if epochs := group_photos(root, site=site).epochs:
                break
    else:
        raise RefusedError("none of the files is a photo (JPEG, TIFF, PNG, HEIC or RAW) or a video")
    shots = [
        Shot(one.path, one.camera, file_format(one.path), file_hash(one.path)) for one in epochs[0].photos
    ]
    left_out = dict.fromkeys(sorted(set(names) - {shot.path.name for shot in shots}), _NO_PICTURE)
    left_out |= {path.name: cause for path, cause in damaged.items()}
    return Sorted(shots, None if title == _ANY_DATE else epochs[0].time, left_out)


def _video_damage(path: Path) -> str | None:
    try:
        if is_video(path) or (path.suffix.lower() in _VIDEO_SUFFIXES and read_size(path) is None):
            check_video(path)
    except InputError as error:
        return error.cause
    return None


def _with_suffix(path: Path) -> str:
    """Some phones send a picture under a bare name such as `image`."""
    if path.suffix[1:].isalnum() and not path.suffix[1:].isdigit():
        return path.name
    return path.name + (".mp4" if is_video(path) else ".jpg" if read_size(path) else "")


def free_name(name: str, taken: Collection[str]) -> str:
    """Two cameras may both have an IMG_0001.JPG."""
    path, folded = Path(name), {one.casefold() for one in taken}
    names = (f"{path.stem}-{number}{path.suffix}" for number in range(2, len(folded) + 3))
    return next(one for one in (name, *names) if one.casefold() not in folded)


def file_format(path: Path) -> str:
    return "video" if is_video(path) else _FORMATS.get(path.suffix.lower(), "raw")
