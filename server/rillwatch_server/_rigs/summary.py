"""What a server holds of its rigs, in brief, for a program on the same machine."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import func, select

from rillwatch_server._backend import Backend
from rillwatch_server._database import PENDING, Alert, Epoch, Rig, Telemetry, Tip


@dataclass(frozen=True, kw_only=True)
class EpochSummary:
    """As the API has it, with the change in metres. While it is `pending`, its figures are the last ones."""

    time: datetime
    status: str
    pending: bool
    reason: str | None
    flags: tuple[str, ...]
    usable: bool
    mean_change: float | None
    mean_change_95: float | None


@dataclass(frozen=True, kw_only=True)
class RigSummary:
    """Counts of tips and health reports, the epochs in order, and each open alert's subject and message."""

    tips: int
    reports: int
    epochs: tuple[EpochSummary, ...]
    alerts: tuple[tuple[str, str], ...]


def rig_summaries(backend: Backend) -> dict[str, RigSummary]:
    """Of every rig and hand-held plot, by name."""
    found = {}
    with backend.transaction() as session:
        for rig in session.scalars(select(Rig).order_by(Rig.name)).all():
            tips, reports = (
                session.scalar(select(func.count()).where(table.rig_id == rig.id)) or 0
                for table in (Tip, Telemetry)
            )
            epochs = session.scalars(select(Epoch).where(Epoch.rig_id == rig.id).order_by(Epoch.time))
            alerts = session.scalars(select(Alert).where(Alert.rig_id == rig.id, Alert.closed_at.is_(None)))
            found[rig.name] = RigSummary(
                tips=tips,
                reports=reports,
                epochs=tuple(map(_summary, epochs)),
                alerts=tuple((alert.subject, alert.message) for alert in alerts),
            )
    return found


def _summary(epoch: Epoch) -> EpochSummary:
    same = "time", "status", "reason", "usable", "mean_change", "mean_change_95"
    values = {name: getattr(epoch, name) for name in same}
    return EpochSummary(pending=epoch.status in PENDING, flags=tuple(epoch.flags), **values)
