"""Reads a site folder's settings, survey, lenses, marks and history."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, time
from itertools import chain
from pathlib import Path
from zoneinfo import ZoneInfo

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.control import ControlFiles, joined_control
from rillwatch_surface.formats._control.events import fixed, read_events
from rillwatch_surface.formats._control.marks import Mark, attach_marks
from rillwatch_surface.formats._control.survey import (
    CONTROL_LIMIT,
)
from rillwatch_surface.formats._control.zones import ZONES_FILE, read_zones
from rillwatch_surface.formats._files.folder import (
    PHOTO_SUFFIXES,
    entries,
    find,
    folded,
    list_photos,
    list_surveys,
    named_time,
)
from rillwatch_surface.formats._files.reading import warn
from rillwatch_surface.formats._photos.lens import read_lens
from rillwatch_surface.formats._settings import read_changed_settings, read_settings
from rillwatch_surface.formats._site_files import lens_camera, site_file_kind
from rillwatch_surface.geometry import Lens
from rillwatch_surface.model import Settings, Site, SiteChange

_TABLE_SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt", ".csv.txt", ".gsi", ".sdr")
_NOON = time(12)
_NO_SURVEYS = ("marks", "events", "sediment", "zones")
_LENS_SUFFIXES = (".xml", ".yaml", ".yml", ".json")


def site_settings(folder: Path) -> Settings:
    """The folder's `site.toml`, or the defaults if it has none."""
    path, name = _find_settings(folder), folder.resolve().name
    return read_settings(path, name) if path else Settings(name=name)


def _find_settings(folder: Path) -> Path | None:
    return find(folder, "site.toml", "site.toml.txt")


def _find_table(folder: Path, stem: str) -> Path | None:
    return find(folder, *(stem + suffix for suffix in _TABLE_SUFFIXES))


def _is_gcp_list(survey: Path) -> bool:
    with suppress(InputError):  # its reader says what is wrong
        if (kind := site_file_kind(survey)) in ("gcp_list", "targets"):
            return kind == "gcp_list"
    return folded(survey.name) == "gcp_list.txt"


def _find_survey(folder: Path, has_tape: bool) -> Path | None:
    """By its name. Where there is no other control, a single survey under any name will do."""
    if (named := _find_table(folder, "targets") or find(folder, "gcp_list.txt")) or has_tape:
        return named
    surveys = []
    for path in entries(folder):
        is_other = (
            path.suffix.lower() in (*PHOTO_SUFFIXES, ".pdf", ".toml") or folded(path.stem) in _NO_SURVEYS
        )
        if path.is_file() and not is_other and path.stat().st_size <= CONTROL_LIMIT:
            try:
                surveys += [path] * (site_file_kind(path) in ("gcp_list", "targets"))
            except InputError:
                if folded(path.stem) == "targets":
                    raise
    if len(surveys) > 1:
        raise InputError(
            folder / "targets.csv",
            f"the file is missing. Give that name to {surveys[0].name} or {surveys[1].name}",
        )
    for survey in surveys:
        warn(survey, "it is taken as the survey, since there is no targets.csv")
    return surveys[0] if surveys else None


def _is_lens(path: Path) -> bool:
    with suppress(InputError):
        return site_file_kind(path) == "lens"
    return False


def read_lenses(folder: Path, cameras: Iterable[str]) -> dict[str, Lens]:
    """Every lens file, by the name of its camera's folder if there is one and else by its own."""
    calibration = find(folder, "calibration")
    present, cameras = entries(calibration) if calibration else [], sorted(cameras)
    by_camera: dict[str, Path] = {}
    for suffix in _LENS_SUFFIXES:
        files = [path for path in present if path.suffix.lower() == suffix]
        for path in sorted(files, key=lambda path: (path.stem not in cameras, len(path.stem))):
            if suffix != ".xml" and not _is_lens(path):  # such as a calibration's report
                continue
            camera = lens_camera(path, [*cameras, *by_camera])
            if (first := by_camera.setdefault(camera, path)) != path:
                warn(path, f"it is not used, since {first.name} is the lens of {camera}")
    return {camera: read_lens(path) for camera, path in sorted(by_camera.items())}


def _with_control(folder: Path, before: Site) -> tuple[Site, Sequence[Mark], Path | None]:
    distances, others, marks = (_find_table(folder, stem) for stem in ("distances", "constraints", "marks"))
    files = ControlFiles(distances=distances, constraints=others, marks=marks, folder=folder)
    if survey := _find_survey(folder, bool(distances or others or before.settings.datum)):
        files = replace(files, gcp_list=survey) if _is_gcp_list(survey) else replace(files, targets=survey)
    return joined_control(before, files)


def _dated_folders(folder: Path, zone: ZoneInfo) -> list[tuple[datetime, Path]]:
    top, dated = find(folder, "changes"), []
    for entry in entries(top) if top else ():
        if entry.is_dir() and (named := named_time(entry.name)):
            dated.append(
                (fixed(datetime.combine(named[0], _NOON if named[1] is None else named[1]), zone), entry)
            )
        elif entry.is_dir() or entry.suffix.lower() in (".csv", ".xlsx", ".toml", *_LENS_SUFFIXES):
            raise InputError(
                entry, "does not say from when it holds. Use a folder such as changes/2021-07-24"
            )
    return sorted(dated)


def _changed(site: Site, folder: Path, since: datetime) -> tuple[Site, Sequence[Mark], Path | None]:
    """With the change that a dated folder holds."""
    before = after = site.latest
    if path := _find_settings(folder):
        settings = replace(before.settings, **read_changed_settings(path, before.settings))
        if settings.timezone != before.settings.timezone:
            raise InputError(path, "timezone holds for all time. Give it in the site's own site.toml")
        tillage = tuple(sorted({*settings.tillage, *before.settings.tillage}))
        after = replace(after, settings=replace(settings, name=site.settings.name, tillage=tillage))
    after, marks, marks_file = _with_control(folder, after)
    for stray in (one for one in entries(folder) if one.suffix.lower() in _LENS_SUFFIXES and _is_lens(one)):
        raise InputError(stray, f"a lens belongs in {folder.name}/calibration/")
    return site.edited(after, since), marks, marks_file


def read_site(folder: Path, *, needs_lenses: bool = True) -> Site:
    """All that a site folder says about its photos, which need not be there themselves, with its history."""
    folder = Path(folder)
    site, marks, marks_file = _with_control(folder, Site(settings=site_settings(folder)))
    zone, photos = ZoneInfo(site.settings.timezone), list_photos(folder)
    cameras = {photo.camera for photo in photos if photo.camera}
    site, marked = replace(site, lenses=read_lenses(folder, cameras)), [(marks_file, marks)]
    for since, dated in _dated_folders(folder, zone):
        lenses = read_lenses(dated, {*cameras, *site.latest.lenses})
        site, marks, marks_file = _changed(site, dated, since)
        site = replace(site, changes=(*site.changes, SiteChange(time=since, lenses=lenses)))
        marked.append((marks_file, marks))
        if not marks and all(change.time != since for change in site.changes):
            warn(dated, "it changes nothing. It may hold targets.csv, calibration/CAM.xml and site.toml")
    for camera in sorted(cameras - site.latest.lenses.keys()) if needs_lenses else ():
        raise InputError(
            folder / "calibration" / f"{camera}.xml",
            f"the file is missing. The photos in images/{camera} need their lens calibration",
        )
    names = [photo.name for photo in chain(photos, *list_surveys(folder).values())]
    any_label = any(stage.constraints for stage in site.stages)
    by_photo: dict[str, dict[str, tuple[float, float]]] = {}
    for path, own in marked:
        for photo, found in (
            attach_marks(path, own, site.labels, names, any_label=any_label) if path else {}
        ).items():
            by_photo.setdefault(photo, {}).update(found)
    if zones := find(folder, ZONES_FILE, "zones.json"):
        site = replace(site, zones=read_zones(zones, site.latest.settings.crs))
    events = _find_table(folder, "events")
    return replace(site, marks=by_photo, events=read_events(events, zone) if events else ())
