"""Writes a site as the folder that `read_site` reads."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import tomli_w

from rillwatch_surface._errors import InputError
from rillwatch_surface.formats._control.control_files import write_constraints, write_rows, write_targets
from rillwatch_surface.formats._control.events import write_events
from rillwatch_surface.formats._control.zones import ZONES_FILE, write_zones
from rillwatch_surface.formats._photos.lens import write_lens
from rillwatch_surface.geometry import Lens
from rillwatch_surface.model import Settings, Site, SiteChange
from rillwatch_surface.model._site import settings_as_json


def write_site(folder: Path, site: Site) -> None:
    """Save a site with its history into a folder, which is made if need be. Marks go by their photos' names.

    A camera that was taken away is not noted: a folder simply has no more photos of it.
    """
    folder, zone = Path(folder), ZoneInfo(site.settings.timezone)
    usual, given = settings_as_json(Settings(name="")), settings_as_json(site.settings)
    settings = {key: value for key, value in given.items() if value != usual[key]}
    _write_part(folder, site, site.lenses, settings)
    for change in site.changes:
        dated = folder / "changes" / f"{change.time.astimezone(zone):%Y-%m-%dT%H-%M-%S}"
        lenses = {camera: lens for camera, lens in change.lenses.items() if lens}
        if replace(change, lenses=lenses).parts:
            _write_part(dated, change, lenses, change.settings)
    if site.events:
        write_events(folder / "events.csv", site.events, zone)
    if site.zones:
        write_zones(folder / ZONES_FILE, site.zones, site.latest.settings.crs)
    if site.marks:
        rows = ((photo, label, *at) for photo, own in site.marks.items() for label, at in own.items())
        write_rows(folder / "marks.csv", "image,label,u,v", rows)


def _write_part(
    folder: Path, control: Site | SiteChange, lenses: Mapping[str, Lens], settings: Mapping[str, Any]
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if settings:
        (folder / "site.toml").write_text(tomli_w.dumps(_without_nulls(settings)), "utf-8")
    if control.targets:
        write_targets(folder / "targets.csv", control.targets)
    write_constraints(folder, control.constraints or ())
    for camera, lens in lenses.items():
        if Path(camera).name != camera or "\\" in camera:
            raise InputError(folder, f"a camera named {camera!r} can have no lens file")
        (folder / "calibration").mkdir(exist_ok=True)
        write_lens(folder / "calibration" / f"{camera}.xml", lens)


def _without_nulls(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML has none."""
    return {
        key: _without_nulls(value) if isinstance(value, Mapping) else value
        for key, value in table.items()
        if value is not None
    }
