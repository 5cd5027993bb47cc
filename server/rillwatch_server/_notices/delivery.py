"""Sends what is due in the outbox. A notice is marked as sent only afterwards, so a restart loses none."""

import logging
from datetime import datetime, timedelta

import apprise
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import Alert, Notice, Subscription
from rillwatch_server._health.state import in_maintenance
from rillwatch_server._notices.subscriptions import is_quiet, masked, service, url_digest

_FIRST_RETRY, _LONGEST_RETRY = timedelta(seconds=15), timedelta(minutes=30)
_MOST_ATTEMPTS = 340  # a week
_MOST_ATTEMPTS_OF_A_TEST = 3
_LOOK_AGAIN = timedelta(minutes=1)  # at a notice that is held back
_TYPES = {
    "info": apprise.NotifyType.INFO,
    "warning": apprise.NotifyType.WARNING,
    "critical": apprise.NotifyType.FAILURE,
}

log = logging.getLogger(__name__)


def deliver_notices(backend: Backend) -> None:
    now, failed = (
        backend.now(),
        set[str](),
    )  # an address that fails costs one time-out a sweep, not one a notice
    while True:
        with backend.transaction() as session:
            due = select(Notice).where(Notice.due_at <= now, Notice.url_digest.not_in(failed))
            first = due.order_by(Notice.attempts > 0, Notice.id).limit(1)
            if (notice := session.scalar(first.with_for_update(skip_locked=True))) is None:
                return
            if not _attend(backend, session, notice, now):
                failed.add(notice.url_digest)


def _attend(backend: Backend, session: Session, notice: Notice, now: datetime) -> bool:
    """Send, hold back or drop it. False if sending failed."""
    subscription = session.get_one(Subscription, notice.user_id)
    alert = session.get(Alert, notice.alert_id) if notice.alert_id else None
    url = next((url for url in subscription.urls if url_digest(url) == notice.url_digest), None)
    held = alert is not None and _held_back(subscription, notice, alert, now)
    if url is None:
        notice.due_at, notice.error = None, "its address was removed"
    elif alert and notice.occasion == "repeated" and (alert.closed_at or alert.acknowledged_at):
        notice.due_at, notice.error = None, "the alert was dealt with first"
    elif alert and notice.occasion == "opened" and held and alert.closed_at and alert.kind != "erosion":
        notice.due_at, notice.error = None, "the alert closed while notices were held back"
    elif held:
        notice.due_at = now + _LOOK_AGAIN
    else:
        notice.attempts += 1
        over = bool(alert and alert.closed_at and notice.occasion == "opened" and alert.kind != "erosion")
        notice.error = _send(url, notice, backend.addresses().url + notice.path, over)
        if notice.error is None:
            notice.due_at, notice.sent_at = None, now
            return True
        log.warning("A notice to %s failed: %s", masked(url), notice.error)
        most = _MOST_ATTEMPTS_OF_A_TEST if notice.occasion == "test" else _MOST_ATTEMPTS
        wait = min(_FIRST_RETRY * 2 ** min(notice.attempts - 1, 10), _LONGEST_RETRY)
        notice.due_at = now + wait if notice.attempts < most else None
        return False
    return True


def _held_back(subscription: Subscription, notice: Notice, alert: Alert, now: datetime) -> bool:
    snoozed = alert.snoozed_until is not None and now < alert.snoozed_until and alert.closed_at is None
    resting = alert.rig is not None and in_maintenance(alert.rig, now)
    return snoozed or resting or is_quiet(subscription, notice.severity, now)


def _send(url: str, notice: Notice, link: str, over: bool) -> str | None:
    """None if the service took it, or else why not."""
    if (target := service(url)) is None:
        return "the address is not valid"
    if hasattr(target, "click") and not target.click:  # ntfy opens this on a tap
        target.click = link
    body = f"{notice.body}{' It has since cleared.' * over}\n{link}"
    with apprise.LogCapture(level=logging.WARNING, fmt="%(message)s") as complaints:
        sent = apprise.Apprise(target).notify(
            body, notice.title, _TYPES[notice.severity], body_format=apprise.NotifyFormat.TEXT
        )
        return (
            None if sent else " ".join(complaints.getvalue().split())[:300] or "the service did not take it"
        )
