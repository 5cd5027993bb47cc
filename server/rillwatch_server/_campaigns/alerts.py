"""What has happened to an alert."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import Alert, AlertEvent

_MOST_EVENTS = 100


def events_of(session: Session, alert: Alert, most: int = _MOST_EVENTS) -> Sequence[AlertEvent]:
    """The latest, oldest first."""
    own = select(AlertEvent).where(AlertEvent.alert_id == alert.id)
    return session.scalars(own.order_by(AlertEvent.id.desc()).limit(most)).all()[::-1]
