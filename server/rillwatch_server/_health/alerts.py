"""Opens an alert once for each finding, and closes it when the finding has stayed away."""

import logging
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from sqlalchemy import func, literal_column, select
from sqlalchemy.orm import Session

from rillwatch_server._database import Alert, AlertEvent, Rig
from rillwatch_server._database.alerts import SEVERITIES
from rillwatch_server._database.connect import Lock
from rillwatch_server._health.finding import Finding, local_time
from rillwatch_server._notices.outbox import announce
from rillwatch_server._rigs.state import home_zone

CLEAR_FOR = timedelta(minutes=5)
# A fault that has come back must stay away much longer, or one that comes and goes would ring all day.
_CLEAR_FOR_A_RELAPSE = timedelta(hours=6)
_RELAPSE_WITHIN = timedelta(days=1)

log = logging.getLogger(__name__)


def locked_alerts(session: Session, rig_id: int | None) -> Sequence[Alert]:
    """The open ones of a rig or of the server. Nobody else opens or closes any until the commit."""
    session.execute(select(func.pg_advisory_xact_lock(Lock.HEALTH.value, rig_id or 0)))
    own = func.coalesce(Alert.rig_id, literal_column("0")) == (rig_id or 0)  # as the index words it
    return session.scalars(select(Alert).where(own, Alert.closed_at.is_(None))).all()


def reconcile(
    session: Session,
    rig: Rig | None,
    alerts: Sequence[Alert],
    findings: Iterable[Finding],
    now: datetime,
    *,
    may_open: bool = True,
) -> None:
    """Make these open alerts agree with the findings."""
    unfound = {(alert.kind, alert.subject): alert for alert in alerts}
    for finding in {finding.cause: finding for finding in findings}.values():
        if alert := unfound.pop(finding.cause, None):
            _refresh(session, alert, finding, now)
        elif may_open:
            _open(session, rig, finding, now)
    for alert in unfound.values():
        alert.clear_since = alert.clear_since or now
        clear = now - alert.clear_since
        if clear >= CLEAR_FOR and (clear >= _CLEAR_FOR_A_RELAPSE or not _is_relapse(session, alert)):
            alert.closed_at = now
            _record(session, alert, "closed", now)


def _open(session: Session, rig: Rig | None, finding: Finding, now: datetime) -> None:
    alert = Alert(rig=rig, kind=finding.kind, subject=finding.subject, severity=finding.severity)
    alert.since, alert.opened_at = min(finding.since, now), now
    _word(session, alert, finding)
    session.add(alert)
    session.flush()
    _record(session, alert, "opened", now)
    log.warning("%s: %s", rig.name if rig else "Server", " ".join(alert.message.split()))


def _refresh(session: Session, alert: Alert, finding: Finding, now: datetime) -> None:
    alert.clear_since = None
    if finding.what:
        _word(session, alert, finding)
    if SEVERITIES.index(finding.severity) > SEVERITIES.index(alert.severity):
        alert.severity, alert.acknowledged_at, alert.acknowledged_by = finding.severity, None, None
        alert.snoozed_until = None  # it was the lesser fault that could wait
        _record(session, alert, "raised", now)


def zone_of(session: Session, alert: Alert) -> str:
    return alert.rig.timezone if alert.rig else home_zone(session)


def _word(session: Session, alert: Alert, finding: Finding) -> None:
    since = local_time(alert.since, zone_of(session, alert))
    alert.title, alert.epoch_id, alert.advice = finding.title, finding.epoch_id, finding.advice
    alert.message = f"{finding.what} Since {since}. {finding.advice}"


def _record(session: Session, alert: Alert, action: str, now: datetime) -> None:
    session.add(AlertEvent(alert_id=alert.id, time=now, action=action))
    announce(session, alert, action, now)


def _is_relapse(session: Session, alert: Alert) -> bool:
    same = Alert.rig_id == alert.rig_id, Alert.kind == alert.kind, Alert.subject == alert.subject
    lately = Alert.closed_at > alert.opened_at - _RELAPSE_WITHIN
    return session.scalar(select(Alert.id).where(*same, lately).limit(1)) is not None
