"""Keeps the epochs after a repair on the link that the first of them made, in whatever order they come.

Each is handed the link of the measured epoch before it. If that has since changed, it is measured again.
"""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import IN_WORK, Epoch
from rillwatch_server._epochs.references import mark_queued

_HAS_MAPS = (Epoch.status == "ok") & Epoch.result_key.is_not(None)


def measured_before(session: Session, epoch: Epoch) -> Epoch | None:
    earlier = select(Epoch).where(Epoch.rig_id == epoch.rig_id, Epoch.time < epoch.time, _HAS_MAPS)
    return session.scalar(earlier.order_by(Epoch.time.desc()).limit(1))


def link_of(session: Session, epoch: Epoch | None) -> str | None:
    time = Epoch.result["link"]["time"].astext
    return session.scalar(select(time).where(Epoch.id == epoch.id)) if epoch else None


def queue_unlinked(session: Session, epoch: Epoch, now: datetime) -> list[Epoch]:
    """Of an epoch that was just measured and the next, those that had another link. `plan` must follow."""
    own, queued = select(Epoch).where(Epoch.rig_id == epoch.rig_id), []
    after = session.scalar(own.where(Epoch.time > epoch.time, _HAS_MAPS).order_by(Epoch.time).limit(1))
    for one in (epoch, after):
        if one and one.status == "ok" and link_of(session, one) and (before := measured_before(session, one)):
            # One that is being measured between the two will ask again.
            between = own.where(Epoch.time > before.time, Epoch.time < one.time, Epoch.status.in_(IN_WORK))
            if one.link_given != link_of(session, before) and not session.scalar(between.limit(1)):
                mark_queued(one, now)
                queued.append(one)
    return queued
