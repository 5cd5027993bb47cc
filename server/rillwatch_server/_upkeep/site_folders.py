"""A rig made from a site folder, and a site folder made from a rig."""

import logging
import shutil
from dataclasses import replace
from pathlib import Path, PurePosixPath
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._broker.accounts import write_mosquitto_files
from rillwatch_server._database import Photo, Rig
from rillwatch_server._disk import file_hash, write_whole
from rillwatch_server._epochs.review import review_epochs
from rillwatch_server._epochs.site_changes import save_site
from rillwatch_server._errors import RefusedError
from rillwatch_server._outcome import Outcome
from rillwatch_server._rigs.loggers import add_site_weather, write_site_weather
from rillwatch_server._rigs.lookup import find_rig, lock_rig
from rillwatch_server._rigs.register import (
    check_name,
    create_rig,
    is_settings_of,
    settings_text,
    station_table,
)
from rillwatch_server._rigs.sites import current_site, whole_site
from rillwatch_server._settings.values import read_table
from rillwatch_server._store.files import photo_key
from rillwatch_surface import InputError, Site, read_site
from rillwatch_surface.formats import write_site

_AUTHOR = "rig add"

log = logging.getLogger(__name__)


def add_rig(backend: Backend, name: str, site: Path, config: Path) -> None:
    """Register the rig with the site folder's contents, and write its station's settings to `config`.

    For a rig that exists, the site becomes its next version, and a settings file keeps what was edited in it.
    """
    check_name(name)
    try:
        contents = marks_by_hash(read_site(site), site)
    except InputError as error:
        raise RefusedError(str(error)) from None
    edited = read_table(config)
    if edited and not is_settings_of(backend, name, edited):
        raise RefusedError(
            f"{config}: holds something other than the settings of '{name}'. Name another file."
        )
    with backend.transaction() as session:
        if rig := find_rig(session, name):
            contents = _with_own_entries(contents, current_site(session, lock_rig(session, rig.id)))
            save_site(session, rig, contents, _AUTHOR, backend.now())
        else:
            rig = create_rig(backend, session, name, contents, _AUTHOR)
        add_site_weather(session, rig, Path(site), _AUTHOR, backend.now())
        review_epochs(session, rig, backend.now(), air=True)
        fresh = station_table(backend, session, rig)
        table = {**fresh, **edited, "rig": name, "broker": {**edited.get("broker", {}), **fresh["broker"]}}
        try:  # before the commit, so that a refusal leaves no rig behind
            write_whole(config, settings_text(table).encode())
        except OSError as error:
            raise RefusedError(f"{config}: cannot be written: {error.strerror}") from None
    write_mosquitto_files(backend)


def _with_own_entries(site: Site, stored: Site) -> Site:
    """The changes and events that people entered on the server stay, unless the folder has the same."""
    times, known = {change.time for change in site.changes}, {(e.time, e.kind, e.end) for e in site.events}
    changes = [change for change in stored.changes if change.author and change.time not in times]
    events = [e for e in stored.events if e.author and (e.time, e.kind, e.end) not in known]
    for summary in [*(one.summary for one in changes), *(one.summary for one in events)]:
        log.warning("The folder lacks an entry of the rig's history, which is kept: %s", summary)
    return replace(
        site,
        changes=(*site.changes, *changes),
        events=(*site.events, *events),
        zones=site.zones or stored.zones,
    )


def export_rig(backend: Backend, name: str, site: Path, *, photos: bool = True) -> Outcome:
    """Write the rig as a new site folder, with its history and weather. The outcome counts the photos."""
    site = Path(site)
    if site.exists() and (not site.is_dir() or any(site.iterdir())):
        raise RefusedError(f"{site}: is there already. Name a new folder")
    with backend.transaction() as session:
        if (rig := find_rig(session, name)) is None:
            raise RefusedError(f"there is no rig named {name!r}")
        try:
            places = write_site_folder(session, rig, site)
        except (InputError, OSError) as error:
            raise RefusedError(str(error)) from None
    outcome = Outcome()
    for place, sha256 in places.items() if photos else ():
        try:
            with backend.store.open(photo_key(sha256)) as source:
                (site / place).parent.mkdir(parents=True, exist_ok=True)
                with (site / place).open("wb") as copy:
                    shutil.copyfileobj(source, copy)
            outcome.files += 1
        except OSError as error:
            outcome.problems.append(f"{place}: {error.strerror or error}")
    return outcome


def write_site_folder(session: Session, rig: Rig, folder: Path) -> dict[str, str]:
    """All but the photos. Gives their hashes by the paths that they would have there."""
    site = whole_site(session, rig)
    places: dict[str, str] = {}
    marks = dict(site.marks)
    own = select(Photo).where(Photo.rig_id == rig.id, Photo.stored).order_by(Photo.time, Photo.id)
    for photo in session.scalars(own):
        place = _place(photo, ZoneInfo(rig.timezone))
        if places.setdefault(place.as_posix(), photo.sha256) != photo.sha256:  # a camera's numbers came round
            place = place.parent / photo.sha256[:12] / place.name
            places[place.as_posix()] = photo.sha256
        if found := site.marks.get(photo.sha256) or site.marks.get(photo.name):
            marks = {key: one for key, one in marks.items() if key not in (photo.sha256, photo.name)}
            marks[place.as_posix()] = found
    write_site(folder, replace(site, marks=marks, settings=replace(site.settings, name=rig.name)))
    write_site_weather(session, rig, folder)
    return places


def _place(photo: Photo, zone: ZoneInfo) -> PurePosixPath:
    """Never outside the folder, whatever a station called it."""
    top = f"surveys/{photo.time.astimezone(zone):%Y-%m-%dT%H-%M-%S}/" if photo.hand_held else ""
    parts = (top + photo.site_path).replace("\\", "/").split("/")
    return PurePosixPath(*(part.lstrip(".") or "_" for part in parts))


def marks_by_hash(site: Site, folder: Path) -> Site:
    """Marks follow a photo's bytes, whatever it is called later. Those of an absent photo keep its name."""
    marks = {}
    for name, labels in site.marks.items():
        try:
            marks[file_hash(folder / name)] = labels
        except OSError:
            marks[name] = labels
    return replace(site, marks=marks)
