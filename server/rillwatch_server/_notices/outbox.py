"""Puts notices into the outbox, in the transaction that gives cause for them."""

import uuid
from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import func, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from rillwatch_server._database import Alert, Notice, Rig, Subscription
from rillwatch_server._errors import RefusedError
from rillwatch_server._notices.subscriptions import covers, subscription_of, url_digest, wants
from rillwatch_server._rigs.state import STATES, health_of, open_alerts

REPEAT_AFTER = timedelta(hours=1)
_DIGEST_LATE = timedelta(hours=6)  # later than this it is no morning digest
_DIGEST_LINES = 40
_TESTS_WAITING = 20


def announce(session: Session, alert: Alert, action: str, now: datetime) -> None:
    """An alert was "opened", "raised" or "closed". Its closing goes only to those who were told of it."""
    if action == "raised":
        withdraw(session, alert, "the alert got worse first")
    for subscription in session.scalars(select(Subscription)):
        if not wants(subscription, alert) or (action == "closed" and alert.kind == "erosion"):
            continue
        if action != "closed":
            _about(session, subscription, alert, "opened", f"{action} {alert.severity}", now)
        elif _history(session, subscription, alert)[0]:
            _about(session, subscription, alert, "closed", "closed", now)


def withdraw(session: Session, alert: Alert, why: str) -> None:
    """Drop its notices that still wait."""
    waiting = update(Notice).where(Notice.alert_id == alert.id, Notice.due_at.is_not(None))
    session.execute(waiting.where(Notice.sent_at.is_(None)).values(due_at=None, error=why))
    session.execute(waiting.values(due_at=None))


def queue_reminders(session: Session, now: datetime) -> None:
    """Repeat critical alerts that nobody has acknowledged, and write the digests that are due."""
    alerts = open_alerts(session)
    urgent = [
        one for one in alerts if one.severity == "critical" and not (one.acknowledged_at or one.clear_since)
    ]
    for subscription in session.scalars(select(Subscription).where(func.cardinality(Subscription.urls) > 0)):
        for alert in (one for one in urgent if wants(subscription, one)):
            _repeat(session, subscription, alert, now)
        _digest(session, subscription, alerts, now)


def send_test(session: Session, user_id: int, now: datetime) -> None:
    """It goes out at the next sweep, in quiet hours too. `recent_notices` shows how it fared."""
    subscription = subscription_of(session, user_id)
    if not subscription.urls:
        raise RefusedError("there is no address to send to yet. An admin can set one.")
    waiting = Notice.user_id == user_id, Notice.occasion == "test", Notice.due_at.is_not(None)
    if (session.scalar(select(func.count()).where(*waiting)) or 0) >= _TESTS_WAITING:
        raise RefusedError("earlier tests are still waiting to be sent")
    body = "Notices from Rillwatch reach you here."
    _add(session, subscription, f"test {uuid.uuid4().hex}", "test", "Rillwatch test", body, now)


def recent_notices(session: Session, user_id: int, count: int = 10) -> Sequence[Notice]:
    own = select(Notice).where(Notice.user_id == user_id)
    return session.scalars(own.order_by(Notice.created_at.desc(), Notice.id.desc()).limit(count)).all()


def _history(
    session: Session, subscription: Subscription, alert: Alert, url: str | None = None
) -> tuple[datetime | None, datetime | None, int]:
    """When a notice of this alert was last sent and last made, and how many have reached nobody yet."""
    unsent = func.count(Notice.due_at).filter(Notice.sent_at.is_(None))
    columns = func.max(Notice.sent_at), func.max(Notice.created_at), unsent
    query = select(*columns).where(Notice.alert_id == alert.id, Notice.user_id == subscription.user_id)
    sent, made, waiting = session.execute(
        query.where(Notice.url_digest == url_digest(url)) if url else query
    ).one()
    return sent, made, waiting


def _repeat(session: Session, subscription: Subscription, alert: Alert, now: datetime) -> None:
    for url in subscription.urls:  # singly, so that a dead address does not silence the others
        sent, made, waiting = _history(session, subscription, alert, url)
        last = max(time for time in (alert.opened_at, sent, made) if time)
        if not waiting and now - last >= REPEAT_AFTER:
            # Those whom the last one has not reached get this one in its place, and not both.
            last_one = Notice.alert_id == alert.id, Notice.user_id == subscription.user_id
            partly = Notice.url_digest == url_digest(url), Notice.due_at.is_not(None)
            session.execute(update(Notice).where(*last_one, *partly).values(due_at=None))
            _about(session, subscription, alert, "repeated", f"repeated after {last.isoformat()}", now, [url])


def _about(
    session: Session,
    subscription: Subscription,
    alert: Alert,
    occasion: str,
    key: str,
    now: datetime,
    urls: Sequence[str] | None = None,
) -> None:
    prefix = {"repeated": "Still open: ", "closed": "Resolved: "}.get(occasion, "")
    title = f"{prefix}{alert.rig.name if alert.rig else 'Server'}: {alert.title}"
    body = f"This is over: {alert.text}" if occasion == "closed" else alert.message
    _add(session, subscription, f"alert {alert.id} {key}", occasion, title, body, now, alert, urls)


def _digest(session: Session, subscription: Subscription, alerts: Sequence[Alert], now: datetime) -> None:
    if subscription.digest_at is None:
        return
    local = now.astimezone(ZoneInfo(subscription.timezone))
    due = datetime.combine(local.date(), subscription.digest_at, local.tzinfo)
    written = Notice.user_id == subscription.user_id, Notice.created_at >= due, Notice.occasion == "digest"
    if not due <= now < due + _DIGEST_LATE or session.scalar(select(Notice.id).where(*written).limit(1)):
        return
    in_use = select(Rig).where(Rig.retired_at.is_(None)).order_by(Rig.name)
    rigs = [rig for rig in session.scalars(in_use) if covers(subscription, rig.id)]
    healths = sorted(health_of(session, rigs, now), key=lambda health: STATES.index(health.state))
    lines = [f"Server: {one.title}" for one in alerts if one.rig_id is None and covers(subscription, None)]
    for health in healths:
        titles = "; ".join(alert.title for alert in health.alerts)
        lines.append(f"{health.rig.name}: {health.word}" + (f" ({titles})" if titles else ""))
    more = [f"and {len(lines) - _DIGEST_LINES} more"] if len(lines) > _DIGEST_LINES else []
    title = f"Rillwatch: {sum(health.state == 'ok' for health in healths)} of {len(healths)} rigs are well"
    body = "\n".join(lines[:_DIGEST_LINES] + more) or "There are no rigs yet."
    _add(session, subscription, f"digest {local.date()}", "digest", title, body, now)


def _add(
    session: Session,
    subscription: Subscription,
    key: str,
    occasion: str,
    title: str,
    body: str,
    now: datetime,
    alert: Alert | None = None,
    urls: Sequence[str] | None = None,
) -> None:
    for digest in map(url_digest, urls or subscription.urls):
        notice = insert(Notice).values(
            key=f"{key} for {subscription.user_id} at {digest}",
            user_id=subscription.user_id,
            alert_id=alert.id if alert else None,
            occasion=occasion,
            url_digest=digest,
            severity=alert.severity if alert and occasion != "closed" else "info",
            title=" ".join(title.split())[:200],  # it becomes a mail header
            body=body,
            path=alert.path if alert else "/",
            created_at=now,
            due_at=now,
        )
        session.execute(notice.on_conflict_do_nothing())
