"""Gives each hand-held survey its time, and each of its photos a camera."""

import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, time, timedelta, tzinfo
from pathlib import Path, PurePosixPath

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats import is_video, read_size
from rillwatch_surface.formats._files.folder import find, folded, named_time
from rillwatch_surface.formats._photos.exif import Exif, focal_px, read_exif
from rillwatch_surface.formats._photos.video import frame_size
from rillwatch_surface.formats._site import read_lenses
from rillwatch_surface.geometry import Lens
from rillwatch_surface.model import Photo

_log = logging.getLogger(__name__)

_NOON = time(12)
_LONGEST_SURVEY = timedelta(days=1)
_SAME_SHAPE = 0.005  # rounding a resized frame to whole pixels changes its aspect by less
_SAME_FOCAL = 0.12  # EXIF is this rough when the lens is focused close


@dataclass(frozen=True)
class _Source:
    """What a file says of the camera that made it."""

    exif: Exif
    size: tuple[int, int] | None
    is_video: bool

    @classmethod
    def of(cls, path: Path) -> "_Source":
        if not is_video(path):
            return cls(read_exif(path, maker_note=False), read_size(path), False)
        try:
            return cls(Exif(), frame_size(path), True)
        except InputError:
            return cls(Exif(), None, True)

    @property
    def optics(self) -> str:
        exif = self.exif
        focal = f"{exif.focal_mm:.3g}mm" if exif.focal_mm else ""
        words = ("video" if self.is_video else exif.model or "camera", (exif.serial or "")[-4:], focal)
        return re.sub(r"[^\w.]+", "-", " ".join(word[:32] for word in words)).strip("-.")

    @property
    def name(self) -> str:
        return "{}-{}x{}".format(self.optics, *self.size) if self.size else self.optics

    def fits(self, lens: Lens) -> bool:
        if self.size is None:
            return False
        width, height = self.size
        if self.is_video:  # it is cropped from the sensor, so a photo's lens does not scale to it
            return self.size == (lens.width, lens.height)
        focal = focal_px(self.exif, width, height)
        return abs(width * lens.height / (height * lens.width) - 1) < _SAME_SHAPE and (
            focal is None or abs(focal / lens.resized(width, height).f - 1) < _SAME_FOCAL
        )


def camera_name(path: Path) -> str:
    """A name that the photos or videos of one body, focal length and picture size share."""
    return _Source.of(Path(path)).name


def _cameras(
    sources: Mapping[Photo, _Source], lenses: Mapping[str, Lens], rig: Collection[str]
) -> dict[Photo, str]:
    """A lens file lends its name to a folder called like it, or to the one camera that only it fits."""
    stems, names = {folded(stem): stem for stem in lenses}, {}
    for photo, source in sources.items():
        called = (stems.get(folded(name)) for name in (*PurePosixPath(photo.name).parts[2:-1], source.name))
        if stem := next(filter(None, called), None):
            names[photo] = stem
    spare = {stem: lens for stem, lens in lenses.items() if stem not in {*rig, *names.values()}}
    fitting = {
        photo: [stem for stem, lens in spare.items() if source.fits(lens)]
        for photo, source in sources.items()
        if photo not in names
    }
    users = {stem: {sources[photo].optics for photo in fitting if stem in fitting[photo]} for stem in spare}
    for photo, own in fitting.items():
        names[photo] = own[0] if len(own) == 1 and len(users[own[0]]) == 1 else sources[photo].name
    return names


def survey_time(name: str, clocks: Sequence[datetime]) -> datetime | None:
    """The time in a folder's name. The first photo of that day, or else noon, fills in a bare date."""
    if named := named_time(name):
        day, hour = named
        same_day = [clock for clock in clocks if clock.date() == day and hour is None]
        return min(same_day, default=datetime.combine(day, _NOON if hour is None else hour))
    if not clocks:
        return None
    middle = sorted(clocks)[len(clocks) // 2]  # one camera's clock may never have been set
    return min(clock for clock in clocks if middle - clock < _LONGEST_SURVEY)


def _loose_time(site: Path, photos: Sequence[Photo], clocks: Sequence[datetime]) -> datetime | None:
    """Photos in no folder at all are one survey, unless they look like a rig's archive."""
    if clocks and max(clocks) - min(clocks) > _LONGEST_SURVEY and not find(site, "gcp_list.txt"):
        raise InputError(
            photos[0].path.parent,
            "holds photos of several days, in no folders. "
            "Put a rig's photos in images/CAMERA/, and hand-held ones in surveys/DATE/",
        )
    saved = [photo.path.stat().st_mtime for photo in photos if photo.path.exists()]
    return survey_time("", clocks) or datetime.fromtimestamp(min(saved, default=0), UTC).replace(tzinfo=None)


def find_surveys(
    site: Path,
    folders: Mapping[str, Sequence[Photo]],
    rig: Collection[str],
    zone: tzinfo,
    lenses: Mapping[str, Lens] | None,
) -> Iterator[tuple[datetime, tuple[Photo, ...]]]:
    """Each folder's local time, without a zone, and its photos. `rig` names the fixed cameras."""
    sources = {photo: _Source.of(photo.path) for photos in folders.values() for photo in photos}
    with suppress(InputError):  # reading the site reports it
        lenses = read_lenses(site, rig) if sources and lenses is None else lenses
    cameras = _cameras(sources, lenses or {}, rig)
    for name, photos in folders.items():
        local = {exif.time: exif.time_in(zone) for photo in photos if (exif := sources[photo].exif).time}
        clocks = [clock for photo in photos if (clock := sources[photo].exif.time)]
        clock = survey_time(name, clocks) if name else _loose_time(site, photos, clocks)
        clock = clock and local.get(clock, clock)
        if not photos:
            _log.warning("surveys/%s: holds no photos or videos", name)
        elif clock is None:
            _log.warning("surveys/%s: has no EXIF times, so it is no epoch. Name it like 2021-07-24", name)
        else:
            yield clock, tuple(replace(photo, camera=cameras[photo]) for photo in photos)
