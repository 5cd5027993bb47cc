"""Reads the times of a site's photos and sorts them into epochs."""

import filecmp
import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._files.folder import find, list_photos, list_surveys
from rillwatch_surface.formats._photos.exif import read_exif
from rillwatch_surface.formats._site import site_settings
from rillwatch_surface.grouping._clock import Shot
from rillwatch_surface.grouping._surveys import find_surveys
from rillwatch_surface.grouping._triggers import find_triggers
from rillwatch_surface.model import Epoch, Photo, Site

_log = logging.getLogger(__name__)

_NAMED_AT_MOST = 20  # a warning names this many photos, and counts the rest


@dataclass(frozen=True)
class Grouping:
    """Epochs, oldest first, and the photos that belong to none. Each photo is in exactly one place."""

    epochs: tuple[Epoch, ...]
    unassigned: tuple[Photo, ...]


def _warn(photos: Sequence[Photo], cause: str) -> None:
    for photo in photos[:_NAMED_AT_MOST]:
        _log.warning("%s: %s", photo.name, cause)
    if len(photos) > _NAMED_AT_MOST:
        _log.warning("%d more photos: %s", len(photos) - _NAMED_AT_MOST, cause)


def _copies(alike: Sequence[Photo], serials: dict[str, str | None], serial: str | None) -> Iterator[Photo]:
    """Of photos with one time, those that repeat another. The original is in its camera's folder."""
    originals: list[Photo] = []
    for photo in sorted(alike, key=lambda p: (serials[p.camera] != serial, len(p.name), p.name)):
        if any(filecmp.cmp(photo.path, original.path, shallow=False) for original in originals):
            yield photo
        else:
            originals.append(photo)


def _read_shots(photos: Sequence[Photo], zone: tzinfo) -> tuple[list[Shot], tzinfo]:
    """A shot for each photo that has a camera and a time, and is no copy, and the zone of their clocks.

    That is UTC if all state their offset, so that summer time puts no jump into a steady clock.
    """
    _warn([photo for photo in photos if not photo.camera], "is in no camera's folder, so it is in no epoch")
    facts = {photo: read_exif(photo.path, maker_note=False) for photo in photos if photo.camera}
    timeless = [photo for photo, exif in facts.items() if exif.time is None]
    _warn(timeless, "has no EXIF time, or is empty or corrupt, so it is in no epoch")
    zone = UTC if all(exif.offset is not None for exif in facts.values() if exif.time) else zone
    times = {photo: time for photo, exif in facts.items() if (time := exif.time_in(zone))}

    alike, written = defaultdict(list), defaultdict(list)
    for photo, time in times.items():
        alike[time, facts[photo].serial].append(photo)
        written[photo.camera].append(facts[photo].serial)
    serials = {camera: max(dict.fromkeys(own), key=own.count) for camera, own in written.items()}
    copies = [copy for (_, serial), same in alike.items() for copy in _copies(same, serials, serial)]
    _warn(copies, "is a copy of another photo, so it is in no epoch")
    for copy in copies:
        del times[copy]
    return [
        Shot(photo.name, photo.camera, time.replace(tzinfo=UTC).timestamp()) for photo, time in times.items()
    ], zone


def _in_zone(reading: float, zone: ZoneInfo, clock: tzinfo | None = None) -> datetime:
    """With a fixed offset, so that times compare and subtract rightly across a change to summer time."""
    local = datetime.fromtimestamp(round(reading), UTC).replace(tzinfo=clock or zone).astimezone(zone)
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()))


def group_photos(folder: Path, *, site: Site | None = None) -> Grouping:
    """Sort a rig's photos in `images/`, and the folders of `surveys/`, into epochs. It needs nothing else.

    The time zone and the lenses are those of `site`, or else the folder's own.
    """
    folder = Path(folder)
    zone = ZoneInfo((site.settings if site else site_settings(folder)).timezone)
    photos, surveys = list_photos(folder), list_surveys(folder)
    loose = surveys.pop("")
    if not any(photo.camera for photo in photos) and not any(surveys.values()):
        surveys, photos, loose = {"": photos or loose}, [], loose if photos else []
        if not surveys[""]:
            top = find(folder, "images", "surveys")
            raise InputError(
                top or folder / "images",
                f"{'holds no photos' if top else 'the folder is missing'}. "
                "Put a rig's photos in images/CAMERA/, and hand-held ones in surveys/DATE/",
            )
    _warn(loose, "is in no survey's folder, so it is in no epoch")
    by_name = {photo.name: photo for photo in photos}
    read, clocks = _read_shots(photos, zone)
    found = [
        Epoch(
            time=_in_zone(reading, zone, clocks),
            photos=tuple(by_name[name] for name in sorted(shot.name for shot in shots)),
        )
        for reading, shots in (find_triggers(read) if photos else ())
    ]
    found += [
        Epoch(time=_in_zone(clock.replace(tzinfo=UTC).timestamp(), zone), photos=members, hand_held=True)
        for clock, members in find_surveys(
            folder, surveys, {photo.camera for photo in photos} - {""}, zone, site.lenses if site else None
        )
    ]
    epochs: dict[datetime, Epoch] = {}
    for epoch in found:
        while epoch.time in epochs:  # an epoch is known by its time
            epoch = replace(epoch, time=epoch.time + timedelta(seconds=1))
        epochs[epoch.time] = epoch
    used = {photo.name for epoch in found for photo in epoch.photos}
    rest = [replace(photo, camera="") for own in (loose, *surveys.values()) for photo in own]
    return Grouping(
        tuple(epochs[time] for time in sorted(epochs)),
        tuple(photo for photo in (*photos, *rest) if photo.name not in used),
    )
