"""When an epoch is queued: once its photos are in, after a wait if some never come, and after a change."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._database import IN_WORK, PENDING, Epoch, Photo, Rig
from rillwatch_server._epochs.inputs import SiteHistory, one_for_each_camera, photos_of
from rillwatch_server._epochs.references import mark_queued, plan
from rillwatch_server._rigs.lookup import lock_rig

# A photo that the station has announced is on its way, and a storm's take days over a poor link.
ON_ITS_WAY = timedelta(days=3)
_HASH = re.compile(r"[0-9a-f]{64}")


def patience(epoch: Epoch, photos: Sequence[Photo], silent_wait: timedelta) -> timedelta:
    """How much longer the epoch should wait for photos."""
    chosen = one_for_each_camera(photos)
    if any(not photo.stored and photo.format != "raw" for photo in chosen):
        return max(ON_ITS_WAY, silent_wait)
    answered = {photo.camera for photo in chosen if photo.format != "raw"}
    silent = set(epoch.cameras) - set(epoch.missed) - answered
    # Late photos come camera by camera. One that was measured without them need not wait for the last.
    return silent_wait if silent and epoch.status == "waiting" else timedelta()


def reconsider(session: Session, rig: Rig, epoch: Epoch, silent_wait: timedelta, now: datetime) -> bool:
    """React to a change in the epoch's trigger or photos. True if that queued it; `plan` must follow."""
    photos = photos_of(session, epoch)
    if wait := patience(epoch, photos, silent_wait):
        epoch.wait_until = now + wait
        return False
    return _stop_waiting(session, rig, epoch, photos, now)


def queue_overdue(session: Session, rig_id: int, now: datetime) -> None:
    """Measure the rig's epochs that have waited long enough, with the photos that they have."""
    rig = lock_rig(session, rig_id)
    overdue = session.scalars(select(Epoch).where(Epoch.rig_id == rig.id, Epoch.wait_until <= now)).all()
    queued = [one for one in overdue if _stop_waiting(session, rig, one, photos_of(session, one), now)]
    plan(session, rig, queued, now)


def queue_outdated(
    session: Session, rig: Rig, now: datetime, photos: Collection[str] | None = None
) -> list[Epoch]:
    """After a change of the site, queue the epochs that would now come out otherwise. `plan` must follow.

    With `photos`, by hash or by name, only their epochs are looked at.
    """
    settled = select(Epoch).where(Epoch.rig_id == rig.id, Epoch.status.not_in(PENDING))
    own = select(Photo).where(Photo.rig_id == rig.id, Photo.trigger_id.is_not(None))
    if photos is not None:
        marked = Photo.sha256 == func.any(list(photos))
        if names := [one for one in photos if not _HASH.fullmatch(one)]:  # names have no index
            marked |= Photo.name == func.any(names)
        triggers = list(session.scalars(own.with_only_columns(Photo.trigger_id).where(marked)))
        settled = settled.where(Epoch.record_id == func.any(triggers))
        own = own.where(Photo.trigger_id == func.any(triggers))
    history, by_trigger = SiteHistory(session, rig), defaultdict(list)
    for photo in session.scalars(own):
        by_trigger[photo.trigger_id].append(photo)
    outdated = [
        epoch for epoch in session.scalars(settled) if history.is_outdated(epoch, by_trigger[epoch.record_id])
    ]
    for epoch in outdated:
        mark_queued(epoch, now)
    return outdated


def measure_again(session: Session, epoch: Epoch, now: datetime) -> None:
    """At a person's wish: after an upgrade, say, or without waiting any longer for photos."""
    rig = lock_rig(session, epoch.rig_id)
    session.refresh(epoch)
    if epoch.status not in IN_WORK:
        mark_queued(epoch, now)
        plan(session, rig, [epoch], now)


def _stop_waiting(session: Session, rig: Rig, epoch: Epoch, photos: Sequence[Photo], now: datetime) -> bool:
    epoch.wait_until = None
    if epoch.status in IN_WORK:  # the inputs are read at its start and checked at its end
        return False
    if epoch.status != "waiting" and not SiteHistory(session, rig).is_outdated(epoch, photos):
        return False
    mark_queued(epoch, now)
    return True
