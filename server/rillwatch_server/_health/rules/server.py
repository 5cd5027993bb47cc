"""The server's own troubles."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from rillwatch_server._health.finding import Cause, Finding, Severity, local_time, sentence
from rillwatch_server._settings.certificates import Validity

_BROKER_AWAY = timedelta(minutes=1)  # a restart is over by then
_QUEUE_STILL = timedelta(minutes=30)  # many times what one epoch takes
_STORE_FREE_SHARE, _STORE_FREE_BYTES = 0.05, 50e9  # a large disk's last twentieth is still plenty
_STORE_LAST_BYTES = 1e9
_FREE_AGAIN = 1.2
# Certificates are renewed a month ahead, so by the first of these that has failed for two weeks.
_CERTIFICATE_WARNING, _CERTIFICATE_CRITICAL = timedelta(days=14), timedelta(days=3)


@dataclass(frozen=True, kw_only=True)
class ServerFacts:
    now: datetime
    timezone: str = "UTC"
    open: Collection[Cause] = ()
    broker_trouble: tuple[str, datetime] | None = None
    queued: int = 0
    queue_still_since: datetime | None = None  # the later of the oldest entry and the last result
    certificates: Collection[Validity] = ()
    store_trouble: tuple[str, datetime] | None = None
    store_space: tuple[int, int] | None = None  # free and total bytes


def server_findings(facts: ServerFacts) -> Iterator[Finding]:
    yield from _certificates(facts)
    if facts.broker_trouble:
        trouble, since = facts.broker_trouble
        if facts.now - since >= _BROKER_AWAY or ("broker", "") in facts.open:
            what = f"The server cannot hear any station through the broker: {trouble}."
            advice = "Check that the broker runs, and the server's broker_url. The stations keep their data."
            yield Finding("broker", "critical", "Broker unreachable", what, advice, since)
    if facts.store_trouble:
        trouble, since = facts.store_trouble
        what = f"No photo can be stored: {sentence(trouble)}"
        advice = (
            "Check that the store is mounted, has room and may be written to. Stations keep their photos."
        )
        yield Finding("store", "critical", "Store cannot be used", what, advice, since)
    explained = facts.store_trouble and ("queue", "") not in facts.open
    if facts.queue_still_since and facts.now - facts.queue_still_since >= _QUEUE_STILL and not explained:
        what = f"The queue has stalled: {facts.queued} epochs wait, and none is being finished."
        advice = "Check that a worker runs and can reach the database and the file store."
        yield Finding("queue", "critical", "Queue stalled", what, advice, facts.queue_still_since)
    if facts.store_space:
        free, total = facts.store_space
        limit = min(_STORE_FREE_SHARE * total, _STORE_FREE_BYTES)
        if free < limit * (_FREE_AGAIN if ("store", "") in facts.open else 1):
            what = f"The file store is nearly full: {free / 1e9:.1f} GB are free."
            advice = "Give it more room. While it is full, the stations keep their photos."
            urgent = free < _STORE_LAST_BYTES
            yield Finding(
                "store", "critical" if urgent else "warning", "Store nearly full", what, advice, facts.now
            )


def _certificates(facts: ServerFacts) -> Iterator[Finding]:
    for one in facts.certificates:
        name, now = str(one.file), facts.now
        if one.end is None:
            what = f"The certificate {name} cannot be loaded: {sentence(one.trouble or '')}"
            advice = "Check the file, its key, where its links lead, and who may read it."
            yield Finding("certificate", "warning", "Certificate unusable", what, advice, now, name)
        elif (left := one.end - now) < _CERTIFICATE_WARNING:
            verb = "expires" if one.end > now else "expired"
            what = f"The certificate {name} {verb} on {local_time(one.end, facts.timezone)}."
            advice = "Renew it: stations and phones refuse one that has expired."
            severity: Severity = "critical" if left < _CERTIFICATE_CRITICAL else "warning"
            yield Finding("certificate", severity, f"Certificate {verb}", what, advice, now, name)
