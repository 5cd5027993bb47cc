"""Reads a site folder's settings, survey, lenses and marks."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.folder import entries, find, folded, list_photos
from rillwatch_surface._formats.lens import read_lens
from rillwatch_surface._formats.marks import attach_marks, read_gcp_list, read_marks
from rillwatch_surface._formats.settings import read_settings
from rillwatch_surface._formats.survey import check_survey, read_targets
from rillwatch_surface._lens import Lens
from rillwatch_surface._site import Settings, Site


def site_settings(folder: Path) -> Settings:
    """The folder's `site.toml`, or the defaults if it has none."""
    path, name = find(folder, "site.toml", "site.toml.txt"), folder.resolve().name
    return read_settings(path, name) if path else Settings(name=name)


def _find_table(folder: Path, stem: str) -> Path | None:
    return find(folder, *(stem + suffix for suffix in (".csv", ".xlsx", ".tsv", ".txt", ".csv.txt")))


def _read_lenses(folder: Path, cameras: Iterable[str]) -> dict[str, Lens]:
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


def read_site(folder: Path) -> Site:
    """All that a site folder says about its photos, which need not be there themselves."""
    folder = Path(folder)
    settings = site_settings(folder)
    if survey := _find_table(folder, "targets"):
        targets, marks_file = read_targets(survey), _find_table(folder, "marks")
        marks = read_marks(marks_file) if marks_file else ()
    elif survey := find(folder, "gcp_list.txt"):
        listed = read_gcp_list(survey)
        targets, marks, marks_file = listed.targets, listed.marks, survey
        settings = replace(settings, crs=settings.crs or listed.crs)
    else:
        alone = ", and distances.csv cannot stand in for it" if _find_table(folder, "distances") else ""
        raise InputError(
            folder / "targets.csv", f"the file is missing{alone}. List the surveyed targets as label,x,y,z"
        )
    check_survey(survey, targets, settings)
    photos = list_photos(folder)
    labels, names = [target.label for target in targets], [photo.name for photo in photos]
    return Site(
        settings=settings,
        targets=targets,
        lenses=_read_lenses(folder, {photo.camera for photo in photos if photo.camera}),
        marks=attach_marks(marks_file, marks, labels, names) if marks_file else {},
    )
