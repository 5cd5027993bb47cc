"""A rig's health at a glance, for pages and the API."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import Alert, Rig, ServerFact
from rillwatch_server._database.alerts import SEVERITIES

# Worst first. "new" has never been heard.
STATES = ("critical", "warning", "maintenance", "new", "ok", "retired")
# A connected station is heard every minute. This leaves time for the notice within a quarter of an hour.
SILENT_MINUTES = 12


@dataclass(frozen=True)
class Health:
    rig: Rig
    state: str
    alerts: Sequence[Alert]  # the open ones, worst first
    report: protocol.Telemetry | None  # the newest, as of `rig.report_time`
    silent: bool  # then the states of the report's cameras and controller are "unknown"

    @property
    def recovering(self) -> bool:
        """Nothing is wrong any more, but an alert waits to see that this lasts."""
        return self.state == "ok" and any(alert.recovering for alert in self.alerts)

    @property
    def word(self) -> str:
        return "recovering" if self.recovering else self.state


def in_maintenance(rig: Rig, now: datetime) -> bool:
    return rig.maintenance_until is not None and now < rig.maintenance_until


def open_alerts(session: Session) -> list[Alert]:
    """Of all rigs and the server, worst and then newest first. Those that are recovering come last."""
    alerts = session.scalars(select(Alert).where(Alert.closed_at.is_(None)).order_by(Alert.id.desc()))
    return sorted(alerts, key=lambda alert: (alert.recovering, -SEVERITIES.index(alert.severity)))


def health_of(session: Session, rigs: Sequence[Rig], now: datetime) -> list[Health]:
    """In the order of `rigs`. Sort by `STATES.index(health.state)` to put the worst first."""
    alerts = defaultdict(list)
    for alert in open_alerts(session):
        alerts[alert.rig_id].append(alert)
    return [_health(rig, alerts[rig.id], now) for rig in rigs]


def last_sweep(session: Session) -> datetime | None:
    """When health was last worked out. If that is long ago, "ok" means nothing."""
    return session.scalar(select(ServerFact.time).where(ServerFact.name == "sweep"))


def home_zone(session: Session) -> str:
    """The zone of most rigs, for times that belong to none of them."""
    return session.scalar(select(func.mode().within_group(Rig.timezone))) or "UTC"


def _health(rig: Rig, alerts: Sequence[Alert], now: datetime) -> Health:
    # By the time and not by the alert, which opens neither in maintenance nor while the broker is away.
    patience = timedelta(minutes=rig.thresholds.get("silent_minutes", SILENT_MINUTES))
    heard = rig.last_heard or rig.report_time
    silent = heard is not None and now - heard >= patience
    report = protocol.Telemetry.model_validate(rig.report) if rig.report else None
    return Health(
        rig, _state(rig, alerts, now), alerts, _outdated(report) if report and silent else report, silent
    )


def _outdated(report: protocol.Telemetry) -> protocol.Telemetry:
    unknown, board = {"state": "unknown"}, report.controller
    cameras = tuple(camera.model_copy(update=unknown) for camera in report.cameras)
    board = board.model_copy(update=unknown) if board and board.state != "none" else board
    return report.model_copy(update={"cameras": cameras, "controller": board})


def _state(rig: Rig, alerts: Sequence[Alert], now: datetime) -> str:
    if rig.retired_at:
        return "retired"
    if in_maintenance(rig, now):
        return "maintenance"
    if alerts and alerts[0].severity != "info" and not alerts[0].recovering:
        return alerts[0].severity
    return "ok" if rig.last_heard or rig.report or rig.hand_held else "new"
