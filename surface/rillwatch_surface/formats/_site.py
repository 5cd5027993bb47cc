"""Reads a site folder's settings, survey, lenses and marks."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.constraints import read_constraints, read_distances
from rillwatch_surface.formats._control.datum import check_lengths, fixed_datum, respelt
from rillwatch_surface.formats._control.marks import attach_marks, read_gcp_list, read_marks
from rillwatch_surface.formats._control.survey import CONTROL_LIMIT, check_survey, read_targets
from rillwatch_surface.formats._files.folder import (
    PHOTO_SUFFIXES,
    entries,
    find,
    folded,
    list_photos,
    list_surveys,
)
from rillwatch_surface.formats._files.reading import warn
from rillwatch_surface.formats._photos.lens import read_lens
from rillwatch_surface.formats._settings import read_settings
from rillwatch_surface.formats._site_files import lens_camera, site_file_kind
from rillwatch_surface.geometry import Lens
from rillwatch_surface.model import Constraint, Settings, Site, Target

_TABLE_SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt", ".csv.txt", ".gsi", ".sdr")
_NO_SURVEYS = ("marks", "events", "sediment", "zones")
_LENS_SUFFIXES = (".xml", ".yaml", ".yml", ".json")


def site_settings(folder: Path) -> Settings:
    """The folder's `site.toml`, or the defaults if it has none."""
    path, name = find(folder, "site.toml", "site.toml.txt"), folder.resolve().name
    return read_settings(path, name) if path else Settings(name=name)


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
    for camera in cameras:
        if camera not in by_camera:
            raise InputError(
                folder / "calibration" / f"{camera}.xml",
                f"the file is missing. The photos in images/{camera} need their lens calibration",
            )
    return {camera: read_lens(path) for camera, path in sorted(by_camera.items())}


def _read_constraints(folder: Path) -> tuple[Constraint, ...]:
    distances, others = _find_table(folder, "distances"), _find_table(folder, "constraints")
    return (*(read_distances(distances) if distances else ()), *(read_constraints(others) if others else ()))


def read_site(folder: Path) -> Site:
    """All that a site folder says about its photos, which need not be there themselves.

    The settings have a datum, and a whole one, just when there are no coordinates.
    """
    folder = Path(folder)
    settings, constraints = site_settings(folder), _read_constraints(folder)
    targets: tuple[Target, ...] = ()
    marks_file = _find_table(folder, "marks")
    if (survey := _find_survey(folder, bool(constraints or settings.datum))) and _is_gcp_list(survey):
        listed = read_gcp_list(survey)
        targets, marks, marks_file = listed.targets, listed.marks, survey
        settings = replace(settings, crs=settings.crs or listed.crs)
    else:
        targets, marks = read_targets(survey) if survey else (), read_marks(marks_file) if marks_file else ()
    labels = [target.label for target in targets]
    constraints, datum = respelt(constraints, settings.datum, labels)
    if survey:
        check_survey(survey, targets, settings)
        datum = None
    elif constraints or datum:
        tape = _find_table(folder, "distances") or folder / "distances.csv"
        check_lengths(tape, constraints, settings.region)
        datum = fixed_datum(folder / "site.toml", tape, datum, constraints, {mark.label for mark in marks})
        labels = [*datum.level, *filter(None, (datum.origin, datum.x_axis))]
    else:
        raise InputError(
            folder / "targets.csv",
            "the file is missing. List the surveyed targets as label,x,y,z, "
            "or give tape lengths in distances.csv as from,to,length",
        )
    labels = list(dict.fromkeys([*labels, *(label for one in constraints for label in one.labels)]))
    photos = list_photos(folder)
    names = [photo.name for photo in chain(photos, *list_surveys(folder).values())]
    return Site(
        settings=replace(settings, datum=datum),
        targets=targets,
        constraints=constraints,
        lenses=read_lenses(folder, {photo.camera for photo in photos if photo.camera}),
        marks=attach_marks(marks_file, marks, labels, names, any_label=bool(constraints))
        if marks_file
        else {},
    )
