"""Changes a site from forms and uploads. It goes through a site folder, and so meets the same checks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import tomli_w
from fastapi import Request, Response

from rillwatch_protocol import MAX_CAMERAS
from rillwatch_server._errors import RefusedError
from rillwatch_server._web.drawing.plan import plan_of
from rillwatch_server._web.rendering import from_script, page
from rillwatch_server._web.site_uploads import Draft, Proposal, SentFile, only
from rillwatch_server._web.uploads import by_own_names
from rillwatch_surface import (
    Site,
    lens_camera,
    read_lens,
    read_site,
    readings,
    write_constraints,
    write_targets,
)

_NUMBERS = ("cell", "m3c2_radius", "bulk_density", "tillage_direction_deg", "latitude", "longitude")
_TEXTS = ("timezone", "crs")
_NEWS_CHARACTERS = 600  # the news travels in a cookie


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


def write_control(folder: Path, site: Site) -> None:
    if site.targets:
        write_targets(folder / "targets.csv", site.targets)
    write_constraints(folder, site.constraints)


def edited(site: Site, scratch: Path, settings: Mapping[str, Any]) -> Site:
    """The site with these settings changed."""
    write_settings((draft := Draft(scratch)).folder, site, settings)
    write_control(draft.folder, site)
    with draft.reading():
        return replace(site, settings=read_site(draft.folder).settings)


def with_survey(
    site: Site, scratch: Path, settings: Mapping[str, Any], files: Sequence[SentFile]
) -> Proposal:
    """The site with these settings changed, and with the survey among the files."""
    if not files:
        raise RefusedError("choose the survey's file")
    write_settings((draft := Draft(scratch)).folder, site, settings)
    for file in only(files, "targets", "gcp_list"):
        draft.add(file)
    with draft.reading() as said:
        read = read_site(draft.folder)
    marks = {**site.marks, **read.marks}
    return Proposal(replace(site, settings=read.settings, targets=read.targets, marks=marks), said)


def with_lenses(proposal: Proposal, scratch: Path, files: Sequence[SentFile]) -> Proposal:
    """Each file is named after its camera, and replaces that camera's lens."""
    known, said = proposal.site.lenses, list(proposal.readings)
    lenses, sources = dict(known), dict[str, str]()
    for file in only(files, "lens"):
        camera, name = lens_camera(file.path, lenses), file.path.name
        if camera in sources:
            raise RefusedError(f"{sources[camera]} and {name} are both lenses of {camera}. Send one of them")
        with by_own_names(scratch), readings() as read:
            lenses[camera], sources[camera] = read_lens(file.path), name
        is_new = bool(known) and camera not in known
        new = (f"{camera} is a new camera, beside {', '.join(sorted(known))}",) * is_new
        said += (
            replace(one, file=name, kind=f"{camera}'s {one.kind}", warnings=one.warnings + new)
            for one in read
        )
    if len(lenses) > MAX_CAMERAS:
        raise RefusedError(f"a rig has at most {MAX_CAMERAS} cameras")
    return Proposal(replace(proposal.site, lenses=lenses), said)


def preview_page(request: Request, proposal: Proposal, *, with_control: bool = True) -> Response:
    """What would be saved. The script shows it within the form."""
    plan = plan_of(proposal.site) if with_control else None
    site = proposal.site if with_control else None
    return page(request, "preview.html", readings=proposal.readings, site=site, plan=plan)


def with_warnings(request: Request, news: str, proposal: Proposal) -> str:
    """A browser without the script has had no preview."""
    warnings = "" if from_script(request) else "".join(f" {warning}." for warning in proposal.warnings)
    return news + (warnings if len(warnings) <= _NEWS_CHARACTERS else f"{warnings[:_NEWS_CHARACTERS]}…")


def _without_unset(items: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    return {name: value for name, value in items if value is not None}
