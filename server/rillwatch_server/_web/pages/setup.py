"""Setting up a rig with no shell: its site, its station's settings, its schedule and its thresholds."""

import re
from datetime import timedelta
from functools import cache
from typing import Annotated, Any
from zoneinfo import available_timezones

from fastapi import APIRouter, Form, Request, Response, UploadFile
from pydantic import ValidationError
from sqlalchemy import select

from rillwatch_config import first_fault
from rillwatch_protocol import Schedule
from rillwatch_server._database import Epoch
from rillwatch_server._errors import RefusedError
from rillwatch_server._health.thresholds import Thresholds, set_thresholds, thresholds_of
from rillwatch_server._rigs import register
from rillwatch_server._rigs.commands import send_command
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._rigs.plans import rig_plan
from rillwatch_server._rigs.schedule import station_schedule
from rillwatch_server._rigs.sites import current_site, newest_version
from rillwatch_server._web.analysis.plans import with_planned_survey
from rillwatch_server._web.analysis.questions import typed_polygon
from rillwatch_server._web.dependencies import AS_TECHNICIAN, Db, Scratch, Technician, TheBackend, TheRig
from rillwatch_server._web.pages.forms import Files, Preview, Since, Text, Typed
from rillwatch_server._web.pages.saving import concluded, preview_page, with_warnings
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.rendering import done, page
from rillwatch_server._web.site_edits import NewEntry, TheEditor
from rillwatch_server._web.site_uploads import (
    Proposal,
    sent_files,
    typed_settings,
    with_lenses,
    with_settings,
    with_survey,
)
from rillwatch_surface import Settings, Site
from rillwatch_surface.geometry import rings_of

router = APIRouter(dependencies=[AS_TECHNICIAN])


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
    blank = with_settings(Site(settings=Settings(name=name)), typed_settings(typed))
    proposal = with_survey(blank, scratch, sent_files([survey], scratch))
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
        schedule=station_schedule(session, rig),
        thresholds=Thresholds.model_fields,
        limits=thresholds_of(rig),
    )


@router.post("/rigs/{name}/setup/survey")
def survey_upload(
    request: Request,
    editor: TheEditor,
    session: Db,
    scratch: Scratch,
    survey: UploadFile,
    since: Since = None,
    preview: Preview = False,
) -> Response:
    files, plan = sent_files([survey], scratch), rig_plan(session, editor.rig)
    proposal = editor.upload(since, lambda site: with_planned_survey(site, plan, scratch, files))
    return concluded(request, editor, "/setup", "The survey is saved.", preview, proposal)


@router.post("/rigs/{name}/setup/lenses")
def lens_upload(
    request: Request,
    editor: TheEditor,
    scratch: Scratch,
    lenses: Files,
    since: Since = None,
    preview: Preview = False,
) -> Response:
    proposal = editor.upload(
        since, lambda site: with_lenses(Proposal(site), scratch, sent_files(lenses, scratch))
    )
    return concluded(request, editor, "/setup", "The lenses are saved.", preview, proposal)


@router.post("/rigs/{name}/setup/lenses/remove")
def lens_removal(request: Request, editor: TheEditor, camera: Text) -> Response:
    """From now on, or from when it was to come. The epochs that the camera took part in keep its lens."""
    if camera in editor.site.latest.lenses:
        given = [change.time for change in editor.site.changes if camera in change.lenses]
        time = max([editor.now.replace(microsecond=0) + timedelta(seconds=1), *given])
        editor.add(NewEntry(kind="removal", name=camera, time=time.isoformat()))
    return concluded(request, editor, "/setup", "The camera is removed. Earlier epochs keep it.")


@router.post("/rigs/{name}/setup/region")
def region(
    request: Request, editor: TheEditor, corners: Text = "", since: Since = None, preview: Preview = False
) -> Response:
    if not (outline := typed_polygon(corners)):
        raise RefusedError("a region needs three corners or more. Tap them out on the plan")
    return _settings_saved(
        request, editor, {"region": rings_of(outline)}, since, "The region is saved.", preview
    )


@router.post("/rigs/{name}/setup/stable")
def stable_ground(
    request: Request, editor: TheEditor, corners: Text = "", since: Since = None, preview: Preview = False
) -> Response:
    if not (patch := typed_polygon(corners)):
        raise RefusedError("tap out the stable ground's corners first")
    patches = dict.fromkeys([*editor.site.latest.settings.stable_ground, patch])
    given = {"stable_ground": [*map(rings_of, patches)]}
    return _settings_saved(request, editor, given, since, "The stable ground is saved.", preview)


@router.post("/rigs/{name}/setup/stable/remove")
def stable_ground_removal(request: Request, editor: TheEditor, preview: Preview = False) -> Response:
    return _settings_saved(request, editor, {"stable_ground": None}, None, "The change is saved.", preview)


@router.post("/rigs/{name}/setup/settings")
def site_settings(
    request: Request,
    editor: TheEditor,
    typed: Typed,
    masks: Annotated[list[str] | None, Form()] = None,
    since: Since = None,
    preview: Preview = False,
) -> Response:
    given = typed_settings(typed) | {"masks": masks or []}
    return _settings_saved(request, editor, given, since, "The settings are saved.", preview)


def _settings_saved(
    request: Request, editor: TheEditor, given: dict[str, Any], since: str | None, news: str, preview: bool
) -> Response:
    latest = with_settings(editor.site.latest, given)
    if since and latest == editor.site.latest:
        raise RefusedError(
            "nothing differs from what holds now. To move a date, correct its entry in History"
        )
    editor.amend(latest, editor.moment(since))
    return concluded(request, editor, "/setup", news, preview and editor.count() > 0)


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
