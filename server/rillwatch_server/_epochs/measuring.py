"""A worker takes an epoch, and hands back a result or the reason why there is none."""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from rillwatch_server._database import Discard, Epoch, PrecisionMap, Rig
from rillwatch_server._database.alerts import note_fact
from rillwatch_server._epochs.inputs import Inputs, SiteHistory, photos_of
from rillwatch_server._epochs.links import link_of, measured_before, queue_unlinked
from rillwatch_server._epochs.queue import defer_measurements
from rillwatch_server._epochs.references import mark_queued, period_of, plan, plan_all, urgency
from rillwatch_server._epochs.review import review_measured
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_surface import EpochResult

MOST_CRASHES = 3
# The whole worker went away. That is rarely the epoch's doing, but running out of memory can do it.
MOST_INTERRUPTIONS = 25
_KEEP_REPLACED = timedelta(hours=6)  # longer than any measurement that may still be reading it
_KEEP_UNFINISHED = timedelta(days=1)
_OUTDATED = (
    "Its photos or the site have changed since this result was made, and measuring it again broke off."
)
_FIGURES = (
    "mean_change",
    "mean_change_95",
    "soil_loss",
    "soil_loss_95",
    "coverage",
    "median_precision",
    "median_lod",
)


@dataclass(frozen=True)
class Claim:
    epoch: Epoch
    job_id: int
    inputs: Inputs
    reference: Epoch | None
    previous: Epoch | None
    link_given: str | None
    result_key: str


def claim_epoch(session: Session, epoch_id: int, job_id: int, now: datetime) -> Claim | None:
    """Mark the epoch as running. None if the job is no longer its own, or it must wait for a reference."""
    if not (own := _locked(session, epoch_id, job_id, "queued")):
        return None
    rig, epoch = own
    period = period_of(session, rig, epoch.time)
    if epoch is not period.candidate and not period.follows_reference(epoch):
        epoch.job_id = None
        plan(session, rig, [epoch], now)
        return None
    epoch.status, epoch.started_at = "running", now
    key = f"results/{rig.id}/{epoch.id}/{uuid.uuid4().hex}"
    session.add(Discard(key=key, remove_at=now + _KEEP_UNFINISHED))
    previous = measured_before(session, epoch)
    return Claim(
        epoch=epoch,
        job_id=job_id,
        inputs=SiteHistory(session, rig).inputs(epoch.time, photos_of(session, epoch)),
        reference=None if epoch is period.candidate else period.reference,
        previous=previous,
        link_given=link_of(session, previous),
        result_key=key,
    )


def finish_epoch(
    session: Session,
    claim: Claim,
    result: EpochResult,
    files: Mapping[str, str],
    precision: bytes | None,
    now: datetime,
) -> None:
    """Store the result, and queue whatever it makes stale. `files` are in the store: their hashes by name."""
    if not (own := _locked(session, claim.epoch.id, claim.job_id, "running")):
        return
    rig, epoch = own
    session.execute(delete(Discard).where(Discard.key == claim.result_key))
    _replace_result(session, epoch, result, now)
    epoch.result_key, epoch.result_files, epoch.result_hashes = claim.result_key, list(files), dict(files)
    epoch.link_given = claim.link_given
    if precision:
        session.add(PrecisionMap(epoch_id=epoch.id, geotiff=precision))
    _conclude(session, rig, epoch, claim.inputs, claim.reference, now)


def release_epoch(session: Session, claim: Claim, now: datetime, delay: timedelta | None = None) -> None:
    """Queue the epoch again through no fault of its own: the worker is stopping, or the store is away."""
    if own := _locked(session, claim.epoch.id, claim.job_id, "running"):
        _, epoch = own
        epoch.status = "queued"
        defer_measurements(session, [(epoch, urgency(epoch))], now + delay if delay else None)


def record_crash(session: Session, claim: Claim, cause: str, now: datetime) -> None:
    if own := _locked(session, claim.epoch.id, claim.job_id, "running"):
        rig, epoch = own
        epoch.crashes += 1
        retry_or_set_aside(session, rig, epoch, cause, now)


def retry_or_set_aside(session: Session, rig: Rig, epoch: Epoch, cause: str, now: datetime) -> None:
    if not is_set_aside(epoch):
        epoch.status, epoch.job_id = "queued", None
        plan(session, rig, [epoch], now)
        return
    tries, cause = epoch.crashes + epoch.interruptions, cause.replace("\0", "")
    inputs = SiteHistory(session, rig).inputs(epoch.time, photos_of(session, epoch))
    if _keep_result(session, rig, epoch, inputs):
        epoch.reason = f"Measuring it again broke off {tries} times, so its earlier result stands. "
        epoch.reason += f"The last time: {cause}"
        note_fact(session, "measured", str(epoch.id), now)
        plan(session, rig, [epoch], now)
        return
    reason = f"Measuring it broke off {tries} times, so it was set aside. The last time: {cause}"
    _replace_result(
        session, epoch, EpochResult(time=epoch.time, images=(), status="failed", reason=reason), now
    )
    epoch.engine = None
    period = period_of(session, rig, epoch.time)
    _conclude(session, rig, epoch, inputs, period.reference if period.follows_reference(epoch) else None, now)


def is_set_aside(epoch: Epoch) -> bool:
    return epoch.crashes >= MOST_CRASHES or epoch.interruptions >= MOST_INTERRUPTIONS


def drop_epoch(session: Session, epoch: Epoch, now: datetime) -> None:
    """Remove an epoch that its station took back. Its photos stay; `plan` must follow."""
    discard(session, epoch.result_key, now)
    session.delete(epoch)


def discard(session: Session, key: str | None, now: datetime) -> None:
    """Have a file or folder removed from the store, once nothing can still be reading it."""
    if key:
        session.execute(
            insert(Discard).values(key=key, remove_at=now + _KEEP_REPLACED).on_conflict_do_nothing()
        )


def _locked(session: Session, epoch_id: int, job_id: int, status: str) -> tuple[Rig, Epoch] | None:
    """The epoch under its rig's lock, if it is still this job's."""
    if (rig_id := session.scalar(select(Epoch.rig_id).where(Epoch.id == epoch_id))) is None:
        return None
    rig = lock_rig(session, rig_id)
    epoch = session.get(Epoch, epoch_id, populate_existing=True)
    return (rig, epoch) if epoch and (epoch.status, epoch.job_id) == (status, job_id) else None


def _keep_result(session: Session, rig: Rig, epoch: Epoch, inputs: Inputs) -> bool:
    """A crash says nothing against a good result, unless that is a change since another reference."""
    result = epoch.result or {}
    if result.get("status") != "ok":
        return False
    epoch.status, epoch.job_id = "ok", None
    if not period_of(session, rig, epoch.time).fits(epoch):
        return False
    if inputs.recipe.inputs != epoch.recipe and _OUTDATED not in (warnings := result.get("warnings", [])):
        epoch.result = {**result, "warnings": [*warnings, _OUTDATED]}
    return True


def _replace_result(session: Session, epoch: Epoch, result: EpochResult, now: datetime) -> None:
    discard(session, epoch.result_key, now)
    session.execute(delete(PrecisionMap).where(PrecisionMap.epoch_id == epoch.id))
    epoch.status, epoch.reason = result.status, (result.reason or "").replace("\0", "") or None
    epoch.result = result.model_dump(mode="json")
    epoch.result_key, epoch.result_files, epoch.result_hashes = None, [], None
    epoch.measured_at, epoch.job_id, epoch.engine = now, None, result.version
    for name in _FIGURES:
        setattr(epoch, name, getattr(result, name))


def _conclude(
    session: Session, rig: Rig, epoch: Epoch, inputs: Inputs, reference: Epoch | None, now: datetime
) -> None:
    history = SiteHistory(session, rig)
    was_reference = epoch.reference_id is None and epoch.recipe is not None
    turned = review_measured(session, rig, history.site, epoch)
    is_demoted = epoch.promotion > 0 and reference is None and not epoch.usable
    if is_demoted:
        epoch.promotion = 0
    elif not epoch.promotion and epoch.recipe != inputs.recipe.inputs:
        epoch.stands_from = None  # other photos or another site earn it another try
    epoch.recipe, epoch.site_version = inputs.recipe.inputs, inputs.site_version
    epoch.photo_hashes = {photo.site_path: photo.sha256 for photo in inputs.photos}
    epoch.reference_key = reference.result_key if reference else None
    epoch.reference_id = reference.id if reference and not (epoch.result or {}).get("new_period") else None
    photos, verdicts = photos_of(session, epoch), (epoch.result or {}).get("photos") or {}
    for photo in photos:
        photo.problem = verdicts.get(photo.site_path, {}).get("problem")
    if history.is_outdated(epoch, photos):  # they have changed meanwhile
        mark_queued(epoch, now)
    relinked = queue_unlinked(session, epoch, now) if history.site.changes else []
    note_fact(session, "measured", str(epoch.id), now)
    if turned or epoch.starts_period:
        plan_all(session, rig, now)
    else:  # others may have followed it, or have waited for its promotion
        plan(session, rig, [epoch.time if is_demoted or was_reference else epoch, *relinked], now)
