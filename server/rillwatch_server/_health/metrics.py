"""Prometheus metrics. All but the process's own are read from the database, so they cover every worker."""

from collections import Counter as Tally
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import IN_WORK, Epoch, Rig, ServerFact
from rillwatch_server._database.alerts import SEVERITIES
from rillwatch_server._epochs.queue import live_workers
from rillwatch_server._ingest.meters import PROCESS
from rillwatch_server._rigs.state import STATES, health_of, open_alerts


class _Gauges(Collector):
    def __init__(self, gauges: Iterable[GaugeMetricFamily]) -> None:
        self._gauges = list(gauges)

    def collect(self) -> list[GaugeMetricFamily]:
        return self._gauges


def metrics_text(backend: Backend, session: Session) -> bytes:
    gauges = _Gauges([*_of_the_server(backend, session), *_of_the_rigs(session, backend.now())])
    return generate_latest(gauges) + generate_latest(PROCESS)


def _of_the_server(backend: Backend, session: Session) -> Iterator[GaugeMetricFamily]:
    in_work = select(Epoch.status, func.count()).where(Epoch.status.in_(IN_WORK))
    epochs = dict.fromkeys(IN_WORK, 0) | dict(session.execute(in_work.group_by(Epoch.status)).all())
    yield _by("status", "epochs", "Epochs in the queue.", epochs)
    oldest = session.scalar(select(func.min(Epoch.queued_at)).where(Epoch.status == "queued"))
    waited_s = (backend.now() - oldest).total_seconds() if oldest else 0
    yield _one("queue_wait_seconds", "How long the oldest queued epoch has waited.", waited_s)
    workers = session.scalar(select(func.count()).select_from(live_workers().subquery()))
    yield _one("workers", "Workers that are alive, on any machine.", workers)
    alerts = dict.fromkeys(SEVERITIES, 0) | Tally(alert.severity for alert in open_alerts(session))
    yield _by("severity", "open_alerts", "Open alerts.", alerts)
    facts = {fact.name: fact for fact in session.scalars(select(ServerFact))}
    yield _one("broker_up", "1 while stations are heard.", "broker" in facts and not facts["broker"].value)
    yield _one(
        "last_sweep_timestamp_seconds",
        "The last health sweep.",
        facts["sweep"].time if "sweep" in facts else None,
    )
    size = session.scalar(select(func.pg_database_size(func.current_database())))
    yield _one("database_bytes", "The size of the database.", size)
    space = backend.store.space()
    yield _one("store_free_bytes", "Room left in a store that is a folder.", space[0] if space else None)


def _of_the_rigs(session: Session, now: datetime) -> Iterator[GaugeMetricFamily]:
    healths = health_of(session, session.scalars(select(Rig)).all(), now)
    yield _by("health", "rigs", "Rigs.", dict.fromkeys(STATES, 0) | Tally(one.state for one in healths))
    healths = [one for one in healths if not one.rig.retired_at]  # their silence must ring no bell
    heard = {one.rig.name: one.rig.last_heard for one in healths}
    yield _by("rig", "rig_last_heard_timestamp_seconds", "The station's last message.", heard)
    reports = {one.rig.name: one.report for one in healths if one.report}
    volts = {name: report.battery_v for name, report in reports.items()}
    yield _by("rig", "rig_battery_volts", "The battery, as last reported.", volts)
    waiting = {name: report.backlog.photos for name, report in reports.items()}
    yield _by("rig", "rig_backlog_photos", "Photos that the station has yet to send.", waiting)


def _one(name: str, meaning: str, value: Any) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"rillwatch_{name}", meaning, None if value is None else _number(value))


def _by(label: str, name: str, meaning: str, values: Mapping[str, Any]) -> GaugeMetricFamily:
    """What is unknown has no sample."""
    gauge = GaugeMetricFamily(f"rillwatch_{name}", meaning, labels=[label])
    for key, value in values.items():
        if value is not None:
            gauge.add_metric([key], _number(value))
    return gauge


def _number(value: Any) -> float:
    return value.timestamp() if isinstance(value, datetime) else float(value)
