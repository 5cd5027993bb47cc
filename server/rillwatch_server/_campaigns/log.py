"""A rig's log of visits and tillage, and the commands that it was sent."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import Command, Epoch, Rig, Visit
from rillwatch_server._errors import RefusedError

_EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)  # before digital cameras, so a slip in the year
_PLANNED_AHEAD = timedelta(days=31)
_CLOCK_SLACK = timedelta(minutes=5)  # a watch may be fast
_COMMANDS_SHOWN, _COMMANDS_SHOWN_FOR = 3, timedelta(days=1)


def checked_visit_time(time: datetime, now: datetime, *, may_be_planned: bool = False) -> datetime:
    ahead, latest = (_PLANNED_AHEAD, "a month from now") if may_be_planned else (_CLOCK_SLACK, "now")
    if not _EARLIEST <= time <= now + ahead:
        raise RefusedError(f"the time must lie between {_EARLIEST.year} and {latest}")
    return time


def latest_visits(session: Session, rig: Rig, most: int) -> Sequence[Visit]:
    own = select(Visit).where(Visit.rig_id == rig.id)
    return session.scalars(own.order_by(Visit.time.desc(), Visit.id.desc()).limit(most)).all()


def recent_commands(session: Session, rig: Rig, now: datetime) -> Sequence[tuple[Command, Epoch | None]]:
    """Newest first, each with the epoch that it made."""
    made = (Epoch.rig_id == Command.rig_id) & (Epoch.record_id == Command.trigger_id)
    recent = (Command.created_at > now - _COMMANDS_SHOWN_FOR) | Command.outcome.is_(None)
    query = select(Command, Epoch).outerjoin(Epoch, made).where(Command.rig_id == rig.id, recent)
    return [*session.execute(query.order_by(Command.created_at.desc()).limit(_COMMANDS_SHOWN))]
