"""Changes at a rig that the engine noticed by itself, and the entries that would record them."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._database import Alert, Epoch, Rig
from rillwatch_server._rigs.history import Entry

_ALERTS = ("unannounced", "target moved")
_MOST = 200


@dataclass(frozen=True, kw_only=True)
class Noticed:
    """`wanted` is the entry that would record it, without its value. None if there is nothing to do."""

    time: datetime
    title: str
    text: str
    epoch_id: int | None
    alert_id: int | None = None
    wanted: Entry | None = None


def entry_wanted(alert: Alert) -> Entry | None:
    """A new lens for a camera that has changed, or a new survey of targets that have."""
    if alert.kind not in _ALERTS or alert.closed_at:
        return None
    camera = alert.subject if alert.kind == "unannounced" else ""
    return Entry(kind="lens" if camera else "survey", time=alert.since, name=camera)


def noticed_at(session: Session, rig: Rig) -> list[Noticed]:
    """The latest, oldest first."""
    alerts = select(Alert).where(Alert.rig_id == rig.id, Alert.kind.in_(_ALERTS)).order_by(Alert.id.desc())
    found = [
        Noticed(
            time=alert.since,
            title=alert.title,
            text="" if alert.closed_at else alert.message,
            epoch_id=alert.epoch_id,
            alert_id=alert.id,
            wanted=entry_wanted(alert),
        )
        for alert in session.scalars(alerts.limit(_MOST))
    ]
    unlinked = select(Epoch.id, Epoch.time, Epoch.result["new_period"].astext).order_by(Epoch.time.desc())
    for key, time, why in session.execute(
        unlinked.where(Epoch.rig_id == rig.id, Epoch.starts_period).limit(_MOST)
    ):
        found.append(Noticed(time=time, title="A new period began by itself", text=why or "", epoch_id=key))
    return sorted(found, key=lambda one: one.time)
