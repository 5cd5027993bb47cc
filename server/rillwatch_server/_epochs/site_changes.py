"""New versions of a rig's site, and its log of visits and tillage. Each queues just what it touches."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import Epoch, Rig, SiteVersion, Visit
from rillwatch_server._epochs.inputs import remarked_photos
from rillwatch_server._epochs.readiness import queue_outdated
from rillwatch_server._epochs.references import plan, plan_all
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import lock_rig, typed_text
from rillwatch_server._rigs.sites import add_version, newest_version, site_document, site_of, target_labels
from rillwatch_surface import Site

VISIT_KINDS = ("visit", "tillage")


def save_site(
    session: Session, rig: Rig, site: Site, author: str, now: datetime, survey_from: datetime | None = None
) -> SiteVersion:
    """Make `site` the rig's next version, unless nothing changed. Its marks are keyed by photo hash.

    With `survey_from`, earlier epochs keep the targets and lenses that they had.
    """
    rig = lock_rig(session, rig.id)
    newest, document = newest_version(session, rig), site_document(site)
    if newest and newest.document == document and survey_from in (None, newest.survey_from):
        return newest
    version = add_version(session, rig, site, author, now, survey_from)
    remarked = remarked_photos(newest.document, document) if newest and not survey_from else None
    _apply_tillage(session, rig, now, queue_outdated(session, rig, now, remarked))
    return version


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
    newest = newest_version(session, lock_rig(session, rig.id))
    assert newest
    site = site_of(newest)
    if label not in target_labels(site):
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
        _apply_tillage(session, rig, now)
    return visit


def remove_visit(session: Session, visit: Visit, now: datetime) -> None:
    rig = lock_rig(session, visit.rig_id)
    session.delete(visit)
    if visit.kind == "tillage":
        _apply_tillage(session, rig, now)


def _apply_tillage(session: Session, rig: Rig, now: datetime, queued: Sequence[Epoch] = ()) -> None:
    newest = newest_version(session, rig)
    assert newest
    logged = session.scalars(select(Visit.time).where(Visit.rig_id == rig.id, Visit.kind == "tillage"))
    tillage = sorted({*site_of(newest).settings.tillage, *logged})
    if tillage == rig.tillage:
        plan(session, rig, queued, now)
    else:
        rig.tillage = tillage
        plan_all(session, rig, now)
