"""Reads a site folder's settings, survey, lenses and marks."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import chain
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.constraints import read_constraints, read_distances
from rillwatch_surface._formats.datum import check_lengths, fixed_datum, respelt
from rillwatch_surface._formats.folder import entries, find, folded, list_photos, list_surveys
from rillwatch_surface._formats.lens import read_lens
from rillwatch_surface._formats.marks import attach_marks, read_gcp_list, read_marks
from rillwatch_surface._formats.settings import read_settings
from rillwatch_surface._formats.survey import check_survey, read_targets
from rillwatch_surface._lens import Lens
from rillwatch_surface._site import Constraint, Settings, Site, Target


def site_settings(folder: Path) -> Settings:
    """The folder's `site.toml`, or the defaults if it has none."""
    path, name = find(folder, "site.toml", "site.toml.txt"), folder.resolve().name
    return read_settings(path, name) if path else Settings(name=name)


def _find_table(folder: Path, stem: str) -> Path | None:
    return find(folder, *(stem + suffix for suffix in (".csv", ".xlsx", ".tsv", ".txt", ".csv.txt")))


def read_lenses(folder: Path, cameras: Iterable[str]) -> dict[str, Lens]:
    """Every lens file, by the name of its camera's folder if there is one and else by its own."""
    calibration = find(folder, "calibration")
    files = [path for path in entries(calibration) if path.suffix.lower() == ".xml"] if calibration else []
    by_camera = {path.stem: path for path in files}
    for camera in sorted(set(cameras) - set(by_camera)):
        stem = next((path.stem for path in files if folded(path.stem) == folded(camera)), None)
        if stem is None or stem not in by_camera:
            raise InputError(
                folder / "calibration" / f"{camera}.xml",
                f"the file is missing. The photos in images/{camera} need their lens calibration",
            )
        by_camera[camera] = by_camera.pop(stem)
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
    if not (survey := _find_table(folder, "targets")) and (survey := find(folder, "gcp_list.txt")):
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
