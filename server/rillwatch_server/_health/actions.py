"""What a technician does about alerts."""

from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from rillwatch_server._database import Alert, AlertEvent, Rig, Visit
from rillwatch_server._errors import RefusedError
from rillwatch_server._health.alerts import zone_of
from rillwatch_server._health.finding import local_time
from rillwatch_server._rigs.lookup import typed_text
from rillwatch_server._rigs.state import in_maintenance

_LONGEST = timedelta(days=366)  # so that nothing is muted and forgotten for good


def acknowledge(session: Session, alert: Alert, author: str, now: datetime) -> None:
    """Someone has it in hand, so it is no longer repeated. It closes only when its cause is gone."""
    if alert.acknowledged_at is None:
        alert.acknowledged_at, alert.acknowledged_by = now, author
        session.add(AlertEvent(alert_id=alert.id, time=now, action="acknowledged", author=author))


def snooze(session: Session, alert: Alert, until: datetime, author: str, now: datetime) -> None:
    """Send nothing about it before `until`, unless it gets worse."""
    alert.snoozed_until = _checked(until, now)
    text = f"until {local_time(until, zone_of(session, alert))}"
    session.add(AlertEvent(alert_id=alert.id, time=now, action="snoozed", author=author, text=text))


def end_snooze(session: Session, alert: Alert, author: str, now: datetime) -> None:
    if alert.snoozed_until and alert.snoozed_until > now:
        alert.snoozed_until = None
        session.add(AlertEvent(alert_id=alert.id, time=now, action="unsnoozed", author=author))


def comment(session: Session, alert: Alert, text: str, author: str, now: datetime) -> None:
    if not (text := typed_text(text)):
        raise RefusedError("the comment is empty")
    session.add(AlertEvent(alert_id=alert.id, time=now, action="commented", author=author, text=text))


def set_maintenance(session: Session, rig: Rig, until: datetime | None, author: str, now: datetime) -> None:
    """Until then the rig opens no alerts and sends no notices. None ends that now. Both go into its log."""
    if until is None and not in_maintenance(rig, now):
        return
    rig.maintenance_until = _checked(until, now) if until else now
    text = f"Maintenance until {local_time(until, rig.timezone)}." if until else "Maintenance ended."
    session.add(Visit(rig_id=rig.id, time=now, kind="maintenance", author=author, text=text))


def _checked(until: datetime, now: datetime) -> datetime:
    if not now < until <= now + _LONGEST:
        raise RefusedError("choose a time in the future, within a year")
    return until
