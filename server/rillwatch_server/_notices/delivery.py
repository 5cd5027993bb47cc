"""Sends what is due in the outbox. A notice is marked as sent only afterwards, so a restart loses none."""

import logging
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, case, func, select, update
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import Alert, Notice, Subscription
from rillwatch_server._notices.sending import Message, for_the_log, send
from rillwatch_server._notices.subscriptions import is_quiet, url_digest
from rillwatch_server._rigs.state import in_maintenance

_FIRST_RETRY, _LONGEST_RETRY = timedelta(seconds=15), timedelta(minutes=30)
_MOST_ATTEMPTS = 340  # a week
_MOST_ATTEMPTS_OF_A_TEST = 3
_HEAD_START = 6
_LOOK_AGAIN = timedelta(minutes=1)  # at a notice that is held back
# For each address. ntfy takes 60 at once and then one each 5 s, and ntfy.sh 250 a day.
_BURST, _BURST_SPAN = 50, timedelta(minutes=5)
_NO_REPEATS_AFTER = 150  # in a day, which leaves the rest for news

log = logging.getLogger(__name__)


def deliver_notices(backend: Backend) -> None:
    now = backend.now()
    failed = set[str]()  # an address that fails costs one time-out a sweep, not one a notice
    # Urgent news has a head start of some tries, and no more, in case it is what the service refuses.
    urgent = (Notice.severity == "critical") & (Notice.occasion != "repeated")
    order = Notice.attempts + case((urgent, 0), else_=_HEAD_START), Notice.id
    while True:
        with backend.transaction() as session:
            due = select(Notice).where(Notice.due_at <= now, Notice.url_digest.not_in(failed))
            first = due.order_by(*order).limit(1)
            if (notice := session.scalar(first.with_for_update(skip_locked=True))) is None:
                return
            if not _attend(backend, session, notice, now):
                failed.add(notice.url_digest)


def _attend(backend: Backend, session: Session, notice: Notice, now: datetime) -> bool:
    """Send, hold back or drop it. False if it reached nobody."""
    subscription = session.get_one(Subscription, notice.user_id)
    alert = session.get(Alert, notice.alert_id) if notice.alert_id else None
    url = next((url for url in subscription.urls if url_digest(url) == notice.url_digest), None)
    held = alert is not None and _held_back(subscription, notice, alert, now)
    over = bool(alert and alert.closed_at and notice.occasion == "opened" and alert.kind != "erosion")
    if url is None:
        notice.due_at, notice.error = None, "its address was removed"
    elif alert and notice.occasion == "repeated" and (alert.closed_at or alert.acknowledged_at):
        notice.due_at, notice.error = None, "the alert was dealt with first"
    elif held and over:
        notice.due_at, notice.error = None, "the alert closed while notices were held back"
    elif held or _is_too_many(session, notice, now):
        notice.due_at = now + _LOOK_AGAIN
    else:
        text = f"{alert.text} It has since cleared." if alert and over else notice.body
        link = backend.addresses().url + notice.path
        message = Message(title=notice.title, text=text, link=link, severity=notice.severity)
        return _try(session, notice, url, message, now)
    return True


def _try(session: Session, notice: Notice, url: str, message: Message, now: datetime) -> bool:
    before = set(notice.reached or ())
    complaint = send(url, message, reached := set(before))
    notice.attempts, notice.reached = notice.attempts + 1, sorted(reached)
    if complaint is None or reached != before:
        notice.sent_at = notice.sent_at or now
    if complaint is None:
        notice.due_at, notice.error = None, None
        return True
    notice.error = complaint[:300]
    log.warning("A notice for user %d failed: %.400s", notice.user_id, for_the_log(url, complaint))
    most = _MOST_ATTEMPTS_OF_A_TEST if notice.occasion == "test" else _MOST_ATTEMPTS
    notice.due_at = now + _wait(notice.attempts) if notice.attempts < most else None
    if notice.sent_at is None and notice.occasion != "test":  # the service is down, or asks us to slow down
        unsent = _same_address(notice) & Notice.due_at.is_not(None) & Notice.sent_at.is_(None)
        until = now + _wait(session.scalar(select(func.sum(Notice.attempts)).where(unsent)) or 1)
        session.execute(update(Notice).where(unsent, Notice.due_at < until).values(due_at=until))
    return reached != before


def _wait(failures: int) -> timedelta:
    return min(_FIRST_RETRY * 2 ** min(int(failures) - 1, 10), _LONGEST_RETRY)


def _same_address(notice: Notice) -> ColumnElement[bool]:
    return (Notice.user_id == notice.user_id) & (Notice.url_digest == notice.url_digest)


def _is_too_many(session: Session, notice: Notice, now: datetime) -> bool:
    counts = select(func.count().filter(Notice.sent_at > now - _BURST_SPAN), func.count())
    today = Notice.created_at > now - timedelta(days=9), Notice.sent_at.between(now - timedelta(days=1), now)
    just_now, in_a_day = session.execute(counts.where(_same_address(notice), *today)).one()
    return just_now >= _BURST or (notice.occasion == "repeated" and in_a_day >= _NO_REPEATS_AFTER)


def _held_back(subscription: Subscription, notice: Notice, alert: Alert, now: datetime) -> bool:
    snoozed = alert.snoozed_until is not None and now < alert.snoozed_until and alert.closed_at is None
    resting = alert.rig is not None and in_maintenance(alert.rig, now)
    return snoozed or resting or is_quiet(subscription, notice.severity, now)
