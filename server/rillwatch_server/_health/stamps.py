"""Undoes what a server's clock that ran ahead has left in the tables, once it is set right."""

from datetime import datetime, timedelta

from sqlalchemy import bindparam, exists, or_, select, update
from sqlalchemy.orm import Session

from rillwatch_server._database import Alert, Notice, Rig, ServerFact

_SLACK = timedelta(minutes=5)  # for what is written during the sweep, or by another machine
# Each is the moment at which the server saw something, and a wait is counted from it.
_STAMPS = Rig.last_heard, Rig.hearing_since, Rig.report_time, ServerFact.time
# Alerts and notices need no look of their own: the sweep that made them left its time among the facts.
_ANY_AHEAD = select(or_(*(exists().where(stamp > bindparam("ahead")) for stamp in _STAMPS)))


def take_back_future_stamps(session: Session, now: datetime) -> None:
    """Left as they are, they would hold alerts and notices back until their day came."""
    ahead = now + _SLACK
    if not session.scalar(_ANY_AHEAD, {"ahead": ahead}):
        return
    for stamp in _STAMPS:
        session.execute(update(stamp.class_).where(stamp > ahead).values({stamp: now}))
    still_open = Alert.closed_at.is_(None)
    session.execute(update(Alert).where(still_open, Alert.clear_since > ahead).values(clear_since=now))
    unsent = update(Notice).where(Notice.due_at > ahead, Notice.created_at > ahead)
    session.execute(unsent.values(created_at=now, due_at=now))
