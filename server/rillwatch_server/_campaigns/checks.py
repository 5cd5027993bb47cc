"""Checks of a rig's aim: the cameras fire, and a sweep judges their previews and then their photos."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from pydantic import TypeAdapter
from sqlalchemy import select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._backend import Backend
from rillwatch_server._campaigns.isolated import run_apart
from rillwatch_server._database import Check, Command, Epoch, File, OtherRecord, Rig
from rillwatch_server._database.base import Json
from rillwatch_server._disk import scratch_folder
from rillwatch_server._epochs.inputs import one_for_each_camera, photos_of
from rillwatch_server._epochs.site_changes import save_site
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.commands import send_command
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._rigs.plans import rig_plan
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._store.files import photo_key
from rillwatch_surface.model import Event, Site

_DOUBLE_TAP = timedelta(seconds=10)
_SILENT_CAMERA = timedelta(seconds=90)  # by then a camera that works has been read
_LONGEST_WAIT = timedelta(hours=6)
_EXCLUDED = "Its photos failed the check of the aim."


@dataclass(frozen=True)
class Arrived:
    """What there is of a check's photos. `best` is by camera, and whole photos if all are in."""

    command: Command
    epoch: Epoch | None
    cameras: list[str]
    best: dict[str, str]
    is_whole: bool
    is_ready: bool


def start_check(session: Session, rig: Rig, author: str, now: datetime) -> Check:
    if rig.hand_held or rig.retired_at:
        raise RefusedError(f"{rig.name} has no station that could fire its cameras")
    last = newest_check(session, lock_rig(session, rig.id))
    if last and last.open and not last.findings and now - last.created_at < _DOUBLE_TAP:
        return last
    command = send_command(session, rig, "photograph", author, now)
    command.previews = True
    session.add(check := Check(rig_id=rig.id, command_id=command.id, created_at=now))
    session.flush()
    return check


def newest_check(session: Session, rig: Rig) -> Check | None:
    return session.scalar(select(Check).where(Check.rig_id == rig.id).order_by(Check.id.desc()).limit(1))


def arrived(session: Session, check: Check, now: datetime) -> Arrived:
    command = session.get_one(Command, check.command_id)
    epoch = session.scalar(select(Epoch).filter_by(rig_id=check.rig_id, record_id=command.trigger_id))
    if epoch is None:
        return Arrived(command, None, [], {}, False, False)
    photos = one_for_each_camera(photos_of(session, epoch))
    awaited = {photo.camera for photo in photos}
    if now - epoch.received_at < _SILENT_CAMERA:
        awaited |= set(epoch.cameras) - set(epoch.missed)
    whole = {photo.camera: photo.sha256 for photo in photos if photo.stored}
    is_whole = awaited <= whole.keys()
    best = whole if is_whole else whole | _previews(session, check, epoch)
    return Arrived(command, epoch, sorted(epoch.cameras), best, is_whole, awaited <= best.keys())


def _previews(session: Session, check: Check, epoch: Epoch) -> dict[str, str]:
    since = OtherRecord.time >= epoch.time - timedelta(hours=1)
    texts = select(OtherRecord.text).filter_by(rig_id=check.rig_id, type="preview").where(since)
    return {
        one.camera: one.sha256
        for one in map(protocol.Preview.model_validate_json, session.scalars(texts))
        if one.trigger == epoch.record_id and session.get(File, (check.rig_id, one.sha256)) is not None
    }


def judge_checks(backend: Backend) -> None:
    """Judge the newest check that has something new to show. No lock is held while it works."""
    with backend.transaction() as session:
        if (due := _next_due(session, backend.now())) is None:
            return
        check, found = due
        check_id, pictures, is_whole, job = check.id, found.best, found.is_whole, _job(session, check, found)
    findings = failure = None
    with scratch_folder(backend.folder.scratch) as scratch:
        try:
            local = {camera: backend.store.local(photo_key(own), scratch) for camera, own in pictures.items()}
            paths = {camera: str(path.absolute()) for camera, path in local.items()}
            findings = run_apart("check", {}, job | {"photos": paths}, scratch)["check"]
        except FileNotFoundError:
            failure = "A photo is missing from the store."
        except ValueError as error:
            failure = f"The photos could not be judged: {error}"
    with backend.transaction() as session:
        check = session.get_one(Check, check_id)
        check.pictures, check.from_previews, check.findings = pictures, not is_whole, findings
        check.open, check.failure = not is_whole, failure
        if findings:
            _set_aside(session, check, bool(findings["problems"]), backend.now())


def _next_due(session: Session, now: datetime) -> tuple[Check, Arrived] | None:
    """It closes those that nothing more will come of."""
    for check in session.scalars(select(Check).where(Check.open).order_by(Check.id.desc())).all():
        found, is_judged = arrived(session, check, now), bool(check.findings or check.failure)
        newest = newest_check(session, session.get_one(Rig, check.rig_id))
        if found.command.outcome not in (None, "done"):
            check.open, check.failure = False, f"The cameras did not fire. {found.command.detail}"
        elif check is not newest and check.findings and check.findings["problems"]:
            check.open = False
        elif found.is_whole or (found.is_ready and not is_judged):
            return check, found
        elif now - check.created_at > _LONGEST_WAIT:
            check.open, check.failure = False, None if check.findings else "The photos did not arrive."
    return None


def _job(session: Session, check: Check, found: Arrived) -> Json:
    assert found.epoch
    rig = session.get_one(Rig, check.rig_id)
    plan, site = rig_plan(session, rig), replace(current_site(session, rig).at(found.epoch.time), marks={})
    return {
        "site": TypeAdapter(Site).dump_python(site, mode="json"),
        "time": found.epoch.time.isoformat(),
        "cameras": sorted({*found.cameras, *site.lenses}),
        "plan": plan and plan.model_dump(mode="json"),
        "previews": not found.is_whole,
    }


def _set_aside(session: Session, check: Check, has_failed: bool, now: datetime) -> None:
    """Photos of a rig that is still being aimed must not become its reference."""
    rig, found = lock_rig(session, check.rig_id), arrived(session, check, now)
    if found.epoch:
        site, author = current_site(session, rig), found.command.author
        event = Event(time=found.epoch.time, kind="exclude", text=_EXCLUDED, author=author)
        events = (*site.events, event) if has_failed else tuple(one for one in site.events if one != event)
        save_site(session, rig, replace(site, events=events), author, now)
