"""What follows when a rig's weather record is changed."""

from datetime import datetime

from sqlalchemy.orm import Session

from rillwatch_server._database import Rig, Visit
from rillwatch_server._epochs.review import review_epochs
from rillwatch_server._rigs.loggers import rigs_served


def note_weather_change(session: Session, rig: Rig, what: str, author: str, now: datetime) -> None:
    """Enter it in the log, and judge frost anew for every rig that takes this weather."""
    session.add(Visit(rig_id=rig.id, time=now, kind="history", author=author, text=what))
    session.flush()
    for one in (rig, *rigs_served(session, rig)):
        review_epochs(session, one, now, air=True)
