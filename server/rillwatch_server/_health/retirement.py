"""Takes a rig out of use, and back. All that it has stays, and what its station still sends is stored."""

from datetime import datetime

from sqlalchemy.orm import Session

from rillwatch_server._database import AlertEvent, Rig, Visit
from rillwatch_server._health.alerts import locked_alerts
from rillwatch_server._notices.outbox import withdraw
from rillwatch_server._rigs.lookup import lock_rig


def set_retired(session: Session, rig: Rig, retired: bool, author: str, now: datetime) -> None:
    """Its open alerts close with no notice, since nothing was resolved."""
    alerts, rig = locked_alerts(session, rig.id), lock_rig(session, rig.id)
    if retired == (rig.retired_at is not None):
        return
    rig.retired_at, text = (now, "Retired.") if retired else (None, "Back in use.")
    session.add(Visit(rig_id=rig.id, time=now, kind="maintenance", author=author, text=text))
    for alert in alerts:
        alert.closed_at, why = now, "The rig was retired."
        session.add(AlertEvent(alert_id=alert.id, time=now, action="closed", author=author, text=why))
        withdraw(session, alert, "the rig was retired")
