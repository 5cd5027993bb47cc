"""Changes a site from forms and uploads. It goes through a site folder, and so meets the same checks."""

import csv
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import tomli_w
from fastapi import UploadFile

from rillwatch_protocol import MAX_CAMERAS
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.uploads import by_own_names, plain_name, save_upload, was_chosen
from rillwatch_surface import InputError, Site, read_lens, read_site, write_constraints

_NUMBERS = ("cell", "m3c2_radius", "bulk_density", "tillage_direction_deg")
_TEXTS = ("timezone", "crs")


def typed_settings(typed: Mapping[str, str]) -> dict[str, Any]:
    """Those of the site's settings that a form holds. An empty field means the default."""
    settings: dict[str, Any] = {name: typed[name] or None for name in (*_TEXTS, *_NUMBERS) if name in typed}
    for name in _NUMBERS:
        if text := settings.get(name):
            try:
                settings[name] = float(text.replace(",", "."))
            except ValueError:
                raise RefusedError(f"{name} must be a number, not {text[:40]!r}") from None
    return settings


def write_settings(folder: Path, site: Site, settings: Mapping[str, Any]) -> None:
    """The site's own, with these changed."""
    table = asdict(site.settings, dict_factory=_without_unset) | {
        "masks": sorted(site.settings.masks),
        **settings,
    }
    try:
        text = tomli_w.dumps(_without_unset(table.items()))
    except (TypeError, RecursionError):
        raise RefusedError("the corners must be pairs of numbers") from None
    (folder / "site.toml").write_text(text, encoding="utf-8")


def edited(site: Site, scratch: Path, settings: Mapping[str, Any], survey: UploadFile | None = None) -> Site:
    """The site with these settings changed, and with the survey if one is given."""
    folder = Path(mkdtemp(dir=scratch))
    write_settings(folder, site, settings)
    shown = {
        "site.toml": "Settings",
        _write_survey(folder, site, survey): plain_name(survey) if survey else "Survey",
    }
    try:
        with by_own_names(scratch):
            read = read_site(folder)
    except InputError as error:
        raise InputError(shown.get(error.file, error.file), error.cause) from None
    targets = read.targets if survey else site.targets
    return replace(site, settings=read.settings, targets=targets, marks={**site.marks, **read.marks})


def with_lenses(site: Site, scratch: Path, files: Sequence[UploadFile]) -> Site:
    """Each file is named after its camera, and replaces that camera's lens."""
    with by_own_names(scratch):
        paths = [save_upload(file, scratch) for file in files if was_chosen(file)]
        lenses = {**site.lenses, **{path.stem: read_lens(path) for path in paths}}
    if len(lenses) > MAX_CAMERAS:
        raise RefusedError(f"a rig has at most {MAX_CAMERAS} cameras")
    return replace(site, lenses=lenses)


def _without_unset(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in items if value is not None}


def _write_survey(folder: Path, site: Site, survey: UploadFile | None) -> str:
    """Gives the name that it has in the folder."""
    if survey is None and not site.targets:
        write_constraints(folder, site.constraints)
        return "distances.csv"
    if survey is None:
        with (folder / "targets.csv").open("w", newline="", encoding="utf-8") as file:
            rows = ((one.label, *one.position, one.sigma, one.role) for one in site.targets)
            csv.writer(file).writerows([("label", "x", "y", "z", "sigma", "role"), *rows])
        return "targets.csv"
    sent = plain_name(survey).lower()
    name = (
        "gcp_list.txt" if "gcp_list" in sent else "targets.xlsx" if sent.endswith(".xlsx") else "targets.csv"
    )
    with (folder / name).open("wb") as copy:
        shutil.copyfileobj(survey.file, copy)
    return name
