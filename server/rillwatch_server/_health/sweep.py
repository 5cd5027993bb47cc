"""The health sweep: facts, findings and alerts for the server and then for each rig."""

import logging
from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import IN_WORK, Alert, Epoch, Rig, ServerFact, Subscription
from rillwatch_server._database.alerts import note_fact
from rillwatch_server._health.alerts import locked_alerts, reconcile
from rillwatch_server._health.gather import gather
from rillwatch_server._health.rules import findings
from rillwatch_server._health.rules.server import ServerFacts, server_findings
from rillwatch_server._health.rules.station import silence
from rillwatch_server._health.stamps import take_back_future_stamps
from rillwatch_server._health.storage import Storage, look_at_storage
from rillwatch_server._rigs.state import home_zone, in_maintenance
from rillwatch_server._settings.certificates import validities

log = logging.getLogger(__name__)


def sweep_health(backend: Backend) -> None:
    storage, now = look_at_storage(backend), backend.now()
    with backend.transaction() as session:
        take_back_future_stamps(session, now)
    with backend.transaction() as session:
        broker = session.get(ServerFact, "broker")
        alerts = locked_alerts(session, None)
        facts = _server_facts(backend, session, broker, alerts, storage)
        reconcile(session, None, alerts, server_findings(facts), now)
        watched = select(Rig).where(~Rig.hand_held, Rig.retired_at.is_(None))
        rigs = session.scalars(watched.order_by(Rig.id)).all()
        watchers = session.scalars(select(Subscription.rig_ids).where(Subscription.erosion)).all()
    for rig in rigs:
        listening_since = rig.created_at if broker is None else None if broker.value else broker.time
        wanted = any(ids is None or rig.id in ids for ids in watchers)
        try:
            with backend.transaction() as session:
                _sweep_rig(session, rig.id, rigs, listening_since, wanted, now)
        except OperationalError:
            raise
        except Exception:  # one rig's odd data must not blind us to the others
            log.exception("The health of %s could not be worked out.", rig.name)
    with backend.transaction() as session:
        note_fact(session, "sweep", "", now)


def _sweep_rig(
    session: Session,
    rig_id: int,
    rigs: Sequence[Rig],
    listening_since: datetime | None,
    erosion_wanted: bool,
    now: datetime,
) -> None:
    alerts = locked_alerts(session, rig_id)
    if (rig := session.get_one(Rig, rig_id)).retired_at:  # just now
        return
    causes = {(alert.kind, alert.subject): alert.since for alert in alerts}
    facts = gather(session, rig, rigs, causes, listening_since, now, erosion_wanted=erosion_wanted)
    may_open = not in_maintenance(rig, now)
    if silent := silence(facts):
        # All else that we know of it is stale: its other alerts neither open nor close.
        reconcile(
            session, rig, [one for one in alerts if one.kind == silent.kind], [silent], now, may_open=may_open
        )
    elif listening_since:
        reconcile(session, rig, alerts, findings(facts), now, may_open=may_open)


def _server_facts(
    backend: Backend, session: Session, broker: ServerFact | None, alerts: Sequence[Alert], storage: Storage
) -> ServerFacts:
    in_work = select(func.count(), func.min(Epoch.queued_at)).where(Epoch.status.in_(IN_WORK))
    queued, oldest = session.execute(in_work).one()
    # Time in which the server was down is no stall: the workers get their half hour from its start.
    start = None if any(alert.kind == "queue" for alert in alerts) else broker
    moved = [fact.time for fact in (session.get(ServerFact, "measured"), start) if fact]
    return ServerFacts(
        now=backend.now(),
        timezone=home_zone(session),
        open=[(alert.kind, alert.subject) for alert in alerts],
        broker_trouble=(broker.value, broker.time) if broker and broker.value else None,
        queued=queued,
        queue_still_since=max([oldest, *moved]) if oldest else None,
        certificates=list(validities(backend.settings)),
        store_trouble=storage.trouble,
        store_space=storage.space,
    )
