"""Which days gave a surface, and why the others did not."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._database import PENDING, Epoch, Rig

_DAY = timedelta(days=1)


@dataclass(frozen=True)
class Day:
    """A day is "blank" if it is before the rig's first epoch, or not yet over."""

    date: date
    state: Literal["usable", "pending", "lost", "blank"]
    status: str = ""
    reason: str = ""
    epoch_id: int | None = None


def local_date(moment: datetime, rig: Rig) -> date:
    return moment.astimezone(ZoneInfo(rig.timezone)).date()


def at_site(moment: datetime, rig: Rig) -> datetime:
    """A time that was typed without a zone means the site's."""
    return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(rig.timezone))


def days_of(
    session: Session, rigs: Sequence[Rig], first: date, last: date, now: datetime
) -> dict[int, list[Day]]:
    """By rig's id, each day from `first` to `last` in that rig's zone."""
    ids = [rig.id for rig in rigs]
    earliest = select(func.min(Epoch.time)).where(Epoch.rig_id == Rig.id).scalar_subquery()
    began = dict(session.execute(select(Rig.id, earliest).where(Rig.id.in_(ids))).all())
    start, end = (datetime.combine(day, time(), UTC) for day in (first - _DAY, last + 2 * _DAY))
    query = select(Epoch.rig_id, Epoch.id, Epoch.time, Epoch.kind, Epoch.status, Epoch.reason)
    by_id, epochs = dict(zip(ids, rigs, strict=True)), defaultdict(list)
    for row in session.execute(
        query.where(Epoch.rig_id.in_(ids), Epoch.time.between(start, end)).order_by(Epoch.time)
    ):
        epochs[row.rig_id, local_date(row.time, by_id[row.rig_id])].append(row)

    def judged(rig: Rig, day: date) -> Day:
        if own := epochs.get((rig.id, day)):
            return _by_best_epoch(day, own)
        if began[rig.id] and local_date(began[rig.id], rig) <= day < local_date(now, rig):
            return Day(day, "lost", "no photos", "Nothing has arrived from the station for this day.")
        return Day(day, "blank")

    dates = [first + number * _DAY for number in range((last - first).days + 1)]
    return {rig.id: [judged(rig, day) for day in dates] for rig in rigs}


def _by_best_epoch(day: date, epochs: Sequence[Any]) -> Day:
    best = min(epochs, key=lambda one: (one.status != "ok", one.status not in PENDING, one.kind != "daily"))
    if best.status == "ok":
        return Day(day, "usable", epoch_id=best.id)
    return Day(day, "pending" if best.status in PENDING else "lost", best.status, best.reason or "", best.id)
