"""Setting up a rig with no shell: its site, its station's settings, its schedule and its thresholds."""

import re
from dataclasses import replace
from datetime import datetime
from functools import cache
from typing import Annotated, Literal
from zoneinfo import available_timezones

from fastapi import APIRouter, File, Form, Request, Response, UploadFile
from pydantic import ValidationError
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_config import first_fault
from rillwatch_protocol import Schedule
from rillwatch_server._access.callers import Caller
from rillwatch_server._campaigns.days import at_site
from rillwatch_server._database import Epoch, Rig
from rillwatch_server._epochs.site_changes import save_site
from rillwatch_server._errors import RefusedError
from rillwatch_server._health.thresholds import Thresholds, set_thresholds, thresholds_of
from rillwatch_server._rigs import register
from rillwatch_server._rigs.commands import send_command
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._rigs.sites import current_site, newest_version
from rillwatch_server._web.analysis.questions import typed_polygon
from rillwatch_server._web.dependencies import AS_TECHNICIAN, Db, Scratch, Technician, TheBackend, TheRig
from rillwatch_server._web.pages.forms import Preview, Text, Typed
from rillwatch_server._web.pages.site_edits import (
    edited,
    preview_page,
    typed_settings,
    with_lenses,
    with_survey,
    with_warnings,
)
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.rendering import done, page
from rillwatch_server._web.site_uploads import Proposal, sent_files
from rillwatch_surface import Settings, Site

router = APIRouter(dependencies=[AS_TECHNICIAN])

Files = Annotated[list[UploadFile], File()]
Since = Annotated[datetime | None, Form()]


@cache
def time_zones() -> list[str]:
    return sorted(zone for zone in available_timezones() if "/" in zone or zone == "UTC")


@router.get("/setup")
def new_rig_page(request: Request) -> Response:
    return page(request, "new_rig.html", zones=time_zones(), settings=Settings(name=""))


@router.post("/setup")
def new_rig(
    request: Request,
    caller: Technician,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    typed: Typed,
    survey: UploadFile,
    lenses: Files,
    preview: Preview = False,
) -> Response:
    register.check_name(name := typed.get("name", ""))
    blank = Site(settings=Settings(name=name))
    proposal = with_survey(blank, scratch, typed_settings(typed), sent_files([survey], scratch))
    proposal = with_lenses(proposal, scratch, sent_files(lenses, scratch))
    if preview:
        return preview_page(request, proposal)
    rig = register.create_rig(backend, session, name, proposal.site, caller.name)
    news = f"{name} is registered. Now draw its region, and download its station's settings."
    return done(request, f"{rig_path(rig)}/setup", with_warnings(request, news, proposal))


@router.get("/rigs/{name}/setup")
def setup_page(request: Request, rig: TheRig, session: Db) -> Response:
    site, own = current_site(session, rig).latest, select(Epoch).where(Epoch.rig_id == rig.id)
    latest = own.order_by(Epoch.time.desc()).limit(1)
    measured = session.scalar(latest.where(Epoch.status == "ok"))
    found = ((measured and measured.result) or {}).get("targets", {})
    places = {one.label: one.position for one in site.targets} or {n: t["position"] for n, t in found.items()}
    return page(
        request,
        "setup.html",
        rig=rig,
        site=site,
        settings=site.settings,
        version=newest_version(session, rig),
        zones=time_zones(),
        latest=session.scalar(latest),
        measured=measured,
        plan=[(label, *place[:2]) for label, place in places.items()],
        schedule=Schedule.model_validate((rig.report or {}).get("schedule") or {}),
        thresholds=Thresholds.model_fields,
        limits=thresholds_of(rig),
    )


@router.post("/rigs/{name}/setup/survey")
def survey_upload(
    request: Request,
    rig: TheRig,
    session: Db,
    scratch: Scratch,
    survey: UploadFile,
    since: Since = None,
    preview: Preview = False,
) -> Response:
    proposal = with_survey(_site(session, rig), scratch, {}, sent_files([survey], scratch))
    if preview:
        return preview_page(request, proposal)
    return _saved(request, session, rig, proposal.site, "The survey is", since, proposal)


@router.post("/rigs/{name}/setup/lenses")
def lens_upload(
    request: Request,
    rig: TheRig,
    session: Db,
    scratch: Scratch,
    lenses: Files,
    since: Since = None,
    preview: Preview = False,
) -> Response:
    proposal = with_lenses(Proposal(_site(session, rig)), scratch, sent_files(lenses, scratch))
    if preview:
        return preview_page(request, proposal, with_control=False)
    return _saved(request, session, rig, proposal.site, "The lenses are", since, proposal)


@router.post("/rigs/{name}/setup/lenses/remove")
def lens_removal(request: Request, rig: TheRig, session: Db, backend: TheBackend, camera: Text) -> Response:
    """From now on: the epochs that the camera took part in keep its lens."""
    site = _site(session, rig)
    site = replace(site, lenses={name: lens for name, lens in site.lenses.items() if name != camera})
    return _saved(request, session, rig, site, "The lenses are", backend.now())


@router.post("/rigs/{name}/setup/region")
def region(request: Request, rig: TheRig, session: Db, scratch: Scratch, corners: Text = "") -> Response:
    site = edited(_site(session, rig), scratch, {"region": typed_polygon(corners)})
    return _saved(request, session, rig, site, "The region is")


@router.post("/rigs/{name}/setup/stable")
def stable_ground(
    request: Request, rig: TheRig, session: Db, scratch: Scratch, corners: Text = ""
) -> Response:
    site = _site(session, rig)
    if not (patch := typed_polygon(corners)):
        raise RefusedError("tap out the stable ground's corners first")
    site = edited(site, scratch, {"stable_ground": [*site.settings.stable_ground, patch]})
    return _saved(request, session, rig, site, "The stable ground is")


@router.post("/rigs/{name}/setup/stable/remove")
def stable_ground_removal(request: Request, rig: TheRig, session: Db, scratch: Scratch) -> Response:
    site = edited(_site(session, rig), scratch, {"stable_ground": []})
    return _saved(request, session, rig, site, "The change is")


@router.post("/rigs/{name}/setup/settings")
def site_settings(
    request: Request,
    rig: TheRig,
    session: Db,
    scratch: Scratch,
    typed: Typed,
    masks: Annotated[list[Literal["vegetation", "snow", "water"]] | None, Form()] = None,
) -> Response:
    site = edited(_site(session, rig), scratch, typed_settings(typed) | {"masks": masks or []})
    return _saved(request, session, rig, site, "The settings are")


@router.get("/rigs/{name}/setup/station.toml")
def station_file(rig: TheRig, session: Db, backend: TheBackend) -> Response:
    text = register.station_settings(backend, session, rig)
    return Response(
        text,
        headers={"Content-Disposition": 'attachment; filename="station.toml"'},
        media_type="application/toml",
    )


@router.post("/rigs/{name}/setup/password")
def new_password(request: Request, rig: TheRig, session: Db, backend: TheBackend) -> Response:
    register.renew_password(backend, lock_rig(session, rig.id))
    return done(
        request, f"{rig_path(rig)}/setup", "The old password is void. Give the station its new settings."
    )


@router.post("/rigs/{name}/setup/schedule")
def schedule(
    request: Request, caller: Technician, rig: TheRig, session: Db, backend: TheBackend, typed: Typed
) -> Response:
    try:
        wanted = Schedule.model_validate(typed | {"daily": _daily_times(typed.get("daily", ""))})
    except ValidationError as error:
        first = first_fault(error.errors())
        raise RefusedError(f"{first.place[0]}: {first.cause}") from None
    send_command(session, rig, "schedule", caller.name, backend.now(), schedule=wanted)
    return done(
        request, rig_path(rig), "The schedule is on its way. The station's answer will show on this page."
    )


@router.post("/rigs/{name}/setup/thresholds")
def thresholds(request: Request, rig: TheRig, typed: Typed) -> Response:
    """An empty field goes back to its default."""
    defaults = {name: field.default for name, field in Thresholds.model_fields.items()}
    values = {name: text.replace(",", ".") or defaults.get(name) for name, text in typed.items()}
    if "neighbours" in typed:
        values["neighbours"] = [name.strip() for name in typed["neighbours"].splitlines() if name.strip()]
    set_thresholds(rig, values)
    return done(request, f"{rig_path(rig)}/setup", "The thresholds are saved.")


def _daily_times(text: str) -> list[str]:
    """As in `09:00; 15:00`, `9.30 and 15.30` or `9, 15`."""
    times = []
    for word in re.sub(r"[,;/]|\b(?:and|und)\b|(?:uhr|h)\b", " ", text.casefold()).split():
        if not (found := re.fullmatch(r"([01]?[0-9]|2[0-3])(?:[:.h]([0-5][0-9])(?::00)?)?", word)):
            raise RefusedError(
                f"daily: {word[:20]!r} is not a time of day. Write times of 24 hours, such as 09:00, 15:00"
            )
        times.append(f"{found[1]:0>2}:{found[2] or '00'}")
    return times


def _site(session: Session, rig: Rig) -> Site:
    """Locked, so that two edits at once do not undo each other."""
    return current_site(session, lock_rig(session, rig.id)).latest


def _saved(
    request: Request,
    session: Session,
    rig: Rig,
    site: Site,
    what: str,
    since: datetime | None = None,
    proposal: Proposal | None = None,
) -> Response:
    caller: Caller = request.state.caller
    site = current_site(session, rig).edited(site, since and at_site(since, rig), caller.name)
    save_site(session, rig, site, caller.name, request.app.state.backend.now())
    news = f"{what} saved. Epochs that this changes are measured again."
    return done(request, f"{rig_path(rig)}/setup", with_warnings(request, news, proposal or Proposal(site)))
