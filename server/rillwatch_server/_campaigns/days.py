"""Which days gave a usable surface, and why the others did not."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sqlalchemy import DateTime, cast, func, select
from sqlalchemy.dialects.postgresql import ARRAY, distinct_on
from sqlalchemy.orm import Session

from rillwatch_server._database import PENDING, Epoch, Rig

_DAY = timedelta(days=1)
_NOT_USABLE = "It was measured, but its change cannot be read as the soil's own."


@dataclass(frozen=True)
class Day:
    """A day is "blank" if it is before the rig's first epoch, or not yet over.

    The `status` of a day that was measured is its epoch's flags.
    """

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
    dates = [first + number * _DAY for number in range((last - first).days + 1)]
    best: dict[tuple[int, date], Day] = {}
    for zone in {rig.timezone for rig in rigs}:
        best |= _by_best_epoch(session, [rig.id for rig in rigs if rig.timezone == zone], dates, zone)

    def judged(rig: Rig, day: date) -> Day:
        if found := best.get((rig.id, day)):
            return found
        if began[rig.id] and local_date(began[rig.id], rig) <= day < local_date(now, rig):
            return Day(day, "lost", "no photos", "Nothing has arrived from the station for this day.")
        return Day(day, "blank")

    return {rig.id: [judged(rig, day) for day in dates] for rig in rigs}


def _by_best_epoch(
    session: Session, rig_ids: Sequence[int], dates: Sequence[date], zone: str
) -> dict[tuple[int, date], Day]:
    """A storm has hundreds of epochs, so the database chooses. It need not know the zone's name."""
    if not dates:
        return {}
    midnights = [datetime.combine(day, time(), ZoneInfo(zone)) for day in [*dates, dates[-1] + _DAY]]
    number = func.width_bucket(Epoch.time, cast(midnights, ARRAY(DateTime(timezone=True)))).label("number")
    is_ok = Epoch.status == "ok"
    rank = ~(is_ok & Epoch.usable), Epoch.status.not_in(PENDING), ~is_ok, Epoch.kind != "daily", Epoch.time
    query = select(Epoch.rig_id, number, Epoch.id, Epoch.status, Epoch.reason, Epoch.usable, Epoch.flags)
    query = query.where(Epoch.rig_id.in_(rig_ids), Epoch.time >= midnights[0], Epoch.time < midnights[-1])
    query = query.ext(distinct_on(Epoch.rig_id, number)).order_by(Epoch.rig_id, number, *rank)
    days = ((row, dates[row.number - 1]) for row in session.execute(query))
    return {(row.rig_id, day): _as_day(day, row) for row, day in days}


def _as_day(day: date, epoch: Any) -> Day:
    if epoch.status != "ok":
        return Day(
            day, "pending" if epoch.status in PENDING else "lost", epoch.status, epoch.reason or "", epoch.id
        )
    if epoch.usable:
        return Day(day, "usable", ", ".join(epoch.flags), epoch_id=epoch.id)
    return Day(day, "lost", ", ".join(epoch.flags) or "not usable", _NOT_USABLE, epoch.id)
