"""Each user's choices, and the addresses that an admin gave them."""

import hashlib
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time
from zoneinfo import ZoneInfo

import apprise
from sqlalchemy.orm import Session

from rillwatch_server._database import Alert, Subscription
from rillwatch_server._database.alerts import SEVERITIES
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.state import home_zone
from rillwatch_surface import zone_name

_MOST_URLS, _URL_CHARACTERS = 10, 2000
# Without pictures, which Apprise would have each phone fetch from a public host.
_ASSET = apprise.AppriseAsset(
    app_id="Rillwatch",
    app_desc="Rillwatch",
    app_url="",
    image_url_mask="",
    image_url_logo="",
    image_path_mask="",
)
# Apprise's messages quote topics and addresses, so none of them reaches a log.
_apprise_log = logging.getLogger("apprise")
_apprise_log.setLevel(logging.WARNING)
_apprise_log.addFilter(lambda _: False)


@contextmanager
def apprise_complaints() -> Iterator[list[str]]:
    """What Apprise has to say meanwhile."""
    said: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        said.append(record.getMessage())
        return True

    _apprise_log.filters.insert(0, note)
    try:
        yield said
    finally:
        _apprise_log.removeFilter(note)


def subscription_of(session: Session, user_id: int) -> Subscription:
    """The user's choices, made with the defaults on first use."""
    if (subscription := session.get(Subscription, user_id)) is None:
        session.add(subscription := Subscription(user_id=user_id, timezone=home_zone(session)))
        session.flush()
    return subscription


def set_choices(
    subscription: Subscription,
    *,
    rig_ids: Iterable[int] | None = None,
    severity: str = "warning",
    erosion: bool = False,
    timezone: str = "UTC",
    quiet: tuple[time, time] | None = None,
    critical_when_quiet: bool = False,
    digest_at: time | None = None,
) -> None:
    """Replace all that a user may choose. `rig_ids` None means every rig, and the server's own alerts."""
    if severity not in SEVERITIES:
        raise RefusedError(f"the severity is one of {', '.join(SEVERITIES)}")
    try:
        timezone = zone_name(timezone[:80])
    except ValueError as error:
        raise RefusedError(str(error)) from None
    subscription.rig_ids = None if rig_ids is None else sorted(set(rig_ids))
    subscription.severity, subscription.erosion, subscription.timezone = severity, erosion, timezone
    subscription.quiet_from, subscription.quiet_until = quiet or (None, None)
    subscription.critical_when_quiet, subscription.digest_at = critical_when_quiet, digest_at


def set_urls(subscription: Subscription, urls: Sequence[str]) -> None:
    """For admins only: the server will connect to whatever these name."""
    urls = list(dict.fromkeys(url.strip() for url in urls if url.strip()))
    if len(urls) > _MOST_URLS:
        raise RefusedError(f"a user has at most {_MOST_URLS} notice addresses")
    for number, url in enumerate(urls, 1):
        if len(url) > _URL_CHARACTERS or not url.isprintable() or service(url) is None:
            raise RefusedError(
                f"address {number} is not an Apprise URL, such as ntfys://HOST/TOPIC or mailtos://…"
            )
    subscription.urls = urls


def service(url: str) -> apprise.NotifyBase | None:
    return apprise.Apprise.instantiate(url, asset=_ASSET)


def masked(url: str) -> str:
    """The address without its secrets, to show."""
    target = service(url)
    return target.url(privacy=True).partition("?")[0] if target else "(no longer valid)"


def masked_addresses(subscription: Subscription) -> dict[str, str]:
    """By digest. Those that look alike without their secrets are told apart by their number."""
    shown = [masked(url) for url in subscription.urls]
    return {
        url_digest(url): f"{text} (address {number})" if shown.count(text) > 1 else text
        for number, (url, text) in enumerate(zip(subscription.urls, shown, strict=True), 1)
    }


def url_digest(url: str) -> str:
    """Stands for an address in the outbox, which so holds no secrets."""
    return hashlib.sha256(url.encode()).hexdigest()[:16]


def covers(subscription: Subscription, rig_id: int | None) -> bool:
    return subscription.rig_ids is None or rig_id in subscription.rig_ids


def wants(subscription: Subscription, alert: Alert) -> bool:
    if not covers(subscription, alert.rig_id):
        return False
    if alert.kind == "erosion":
        return subscription.erosion
    return SEVERITIES.index(alert.severity) >= SEVERITIES.index(subscription.severity)


def is_quiet(subscription: Subscription, severity: str, now: datetime) -> bool:
    start, end = subscription.quiet_from, subscription.quiet_until
    if start is None or end is None or (severity == "critical" and subscription.critical_when_quiet):
        return False
    local = now.astimezone(ZoneInfo(subscription.timezone)).time()
    return start <= local < end if start <= end else (local >= start or local < end)
