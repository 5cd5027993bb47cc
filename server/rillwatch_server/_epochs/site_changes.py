"""New versions of a rig's site, and its log of visits and tillage. Each queues just what it touches."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Rig, SiteVersion, Visit
from rillwatch_server._epochs.inputs import remarked_photos
from rillwatch_server._epochs.readiness import queue_outdated
from rillwatch_server._epochs.references import due_epochs, plan, plan_all
from rillwatch_server._epochs.review import review_difference
from rillwatch_server._epochs.survey_labels import markable_labels
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import lock_rig, typed_text
from rillwatch_server._rigs.sites import add_version, current_site, newest_version, note_periods, site_of
from rillwatch_surface.model import Event, Site

VISIT_KINDS = ("visit", "tillage")
_LONGEST_ENTRY = 2000


def save_site(
    session: Session, rig: Rig, site: Site, author: str, now: datetime, dropped: Sequence[Visit] = ()
) -> SiteVersion:
    """Make `site` the rig's next version, unless nothing changed. Its marks are keyed by photo hash.

    Each change and event that comes or goes is entered in the log, and so is each `dropped` visit's tillage.
    """
    rig = lock_rig(session, rig.id)
    newest = newest_version(session, rig)
    if (old := site_of(newest)) == site and not dropped:
        return newest
    version = add_version(session, rig, site, author, now)
    gone = [
        Event(time=one.time.astimezone(ZoneInfo(rig.timezone)), kind="tillage", text=one.text)
        for one in dropped
    ]
    for visit in dropped:
        session.delete(visit)
    for text in _entries(replace(old, events=(*old.events, *gone)), site):
        session.add(Visit(rig_id=rig.id, time=now, kind="history", author=author, text=text[:_LONGEST_ENTRY]))
    turned = review_difference(session, rig, old, site)
    remarked = remarked_photos(old, site)
    _plan(session, rig, now, queue_outdated(session, rig, now, remarked) if remarked != set() else (), turned)
    return version


def count_outdated(
    session: Session, rig: Rig, site: Site, now: datetime, dropped: Sequence[Visit] = ()
) -> int:
    """How many epochs `save_site` would have measured again. It is tried and taken back."""
    rig = lock_rig(session, rig.id)
    due = due_epochs(session, rig)
    trial = session.begin_nested()
    try:
        save_site(session, rig, site, "", now, dropped)
        return len(due_epochs(session, rig) - due)
    finally:
        trial.rollback()


def _entries(old: Site, new: Site) -> Iterator[str]:
    dated = {change.time for change in old.changes} & {change.time for change in new.changes}
    for change in (change for change in old.changes if change.time not in dated):
        yield f"Removed: {change.summary}"
    for change in (change for change in new.changes if change not in old.changes):
        yield f"{'Corrected' if change.time in dated else 'Added'}: {change.summary}"
    before, after = set(old.events), set(new.events)
    yield from (f"Removed: {event.summary}" for event in old.events if event not in after)
    yield from (f"Added: {event.summary}" for event in new.events if event not in before)


def set_mark(
    session: Session,
    rig: Rig,
    sha256: str,
    label: str,
    pixel: tuple[float, float] | None,
    author: str,
    now: datetime,
) -> None:
    """Say where a target is in one photo, or with None take that back."""
    site = current_site(session, lock_rig(session, rig.id))
    if label not in markable_labels(session, rig, site):
        raise RefusedError(f"the survey has no target {label[:80]!r}")
    marks = {name: place for name, place in site.marks.get(sha256, {}).items() if name != label}
    marked = {**site.marks, sha256: {**marks, label: pixel} if pixel else marks}
    site = replace(site, marks={photo: labels for photo, labels in marked.items() if labels})
    save_site(session, rig, site, author, now)


def log_visit(
    session: Session, rig: Rig, kind: str, time: datetime, text: str, author: str, now: datetime
) -> Visit:
    if kind not in VISIT_KINDS:
        raise RefusedError(f"an entry is one of {', '.join(VISIT_KINDS)}")
    rig = lock_rig(session, rig.id)
    visit = Visit(rig_id=rig.id, time=time, kind=kind, author=author, text=typed_text(text))
    session.add(visit)
    session.flush()
    if kind == "tillage":
        _plan(session, rig, now)
    return visit


def remove_visit(session: Session, visit: Visit, now: datetime) -> None:
    if visit.kind == "history":
        raise RefusedError("the log of a rig's history is kept. Correct the history itself")
    rig = lock_rig(session, visit.rig_id)
    session.delete(visit)
    if visit.kind == "tillage":
        _plan(session, rig, now)


def _plan(
    session: Session, rig: Rig, now: datetime, queued: Sequence[Epoch] = (), turned: bool = False
) -> None:
    if note_periods(session, rig) or turned:
        plan_all(session, rig, now)
    else:
        plan(session, rig, queued, now)
