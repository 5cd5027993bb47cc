"""A rig's health at a glance, for pages and the API."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import Alert, Rig, ServerFact
from rillwatch_server._database.alerts import SEVERITIES

STATES = ("critical", "warning", "maintenance", "new", "ok")  # worst first; "new" has never been heard


@dataclass(frozen=True)
class Health:
    rig: Rig
    state: str
    alerts: Sequence[Alert]  # the open ones, worst first
    report: protocol.Telemetry | None  # the newest, as of `rig.report_time`


def in_maintenance(rig: Rig, now: datetime) -> bool:
    return rig.maintenance_until is not None and now < rig.maintenance_until


def open_alerts(session: Session) -> list[Alert]:
    """Of all rigs and the server, worst and then newest first."""
    alerts = session.scalars(select(Alert).where(Alert.closed_at.is_(None)).order_by(Alert.id.desc()))
    return sorted(alerts, key=lambda alert: -SEVERITIES.index(alert.severity))


def health_of(session: Session, rigs: Sequence[Rig], now: datetime) -> list[Health]:
    """In the order of `rigs`. Sort by `STATES.index(health.state)` to put the worst first."""
    alerts = defaultdict(list)
    for alert in open_alerts(session):
        alerts[alert.rig_id].append(alert)
    return [
        Health(
            rig,
            _state(rig, alerts[rig.id], now),
            alerts[rig.id],
            protocol.Telemetry.model_validate(rig.report) if rig.report else None,
        )
        for rig in rigs
    ]


def last_sweep(session: Session) -> datetime | None:
    """When health was last worked out. If that is long ago, "ok" means nothing."""
    return session.scalar(select(ServerFact.time).where(ServerFact.name == "sweep"))


def _state(rig: Rig, alerts: Sequence[Alert], now: datetime) -> str:
    if in_maintenance(rig, now):
        return "maintenance"
    if alerts and alerts[0].severity != "info":
        return alerts[0].severity
    return "ok" if rig.last_heard or rig.report or rig.hand_held else "new"
