"""Lists of what is stored, and single entries of them."""

from fastapi import APIRouter
from sqlalchemy import select
from sqlalchemy.orm import undefer

from rillwatch_server._campaigns.alerts import events_of
from rillwatch_server._database import (
    Alert,
    AlertEvent,
    Epoch,
    Gap,
    Photo,
    Reject,
    Rig,
    Telemetry,
    Tip,
    Visit,
)
from rillwatch_server._rigs.state import health_of
from rillwatch_server._web.api import replies
from rillwatch_server._web.api.paging import Paging
from rillwatch_server._web.dependencies import Db, TheAlert, TheBackend, TheEpoch, TheRig, named_rig
from rillwatch_server._web.paths import API, image_url

router = APIRouter(route_class=replies.AsStored)

_EPOCHS_A_PAGE = 25  # each is some 15 kB


class Rigs(replies.Page):
    rigs: list[replies.Rig]


@router.get("/rigs")
def rigs(session: Db, backend: TheBackend, paging: Paging) -> Rigs:
    rows, more = paging.rows(session, select(Rig), Rig.created_at)
    return Rigs(rigs=[*map(replies.Rig.of_health, health_of(session, rows, backend.now()))], next=more)


@router.get("/rigs/{name}")
def one_rig(rig: TheRig, session: Db, backend: TheBackend) -> replies.Rig:
    return replies.Rig.of_health(health_of(session, [rig], backend.now())[0])


class Images(replies.Page):
    images: list[replies.Image]


@router.get("/rigs/{name}/images")
def images(rig: TheRig, session: Db, paging: Paging) -> Images:
    rows, more = paging.rows(session, select(Photo).where(Photo.rig_id == rig.id, Photo.stored), Photo.time)
    listed = [replies.Image.of(row, trigger=row.trigger_id, url=image_url(rig, row.sha256)) for row in rows]
    return Images(images=listed, next=more)


class Tips(replies.Page):
    tips: list[replies.Tip]


@router.get("/rigs/{name}/tips")
def tips(rig: TheRig, session: Db, paging: Paging) -> Tips:
    rows, more = paging.rows(session, select(Tip).where(Tip.rig_id == rig.id), Tip.time)
    return Tips(tips=[*map(replies.Tip.of, rows)], next=more)


class Gaps(replies.Page):
    gaps: list[replies.Gap]


@router.get("/rigs/{name}/gaps")
def gaps(rig: TheRig, session: Db, paging: Paging) -> Gaps:
    rows, more = paging.rows(session, select(Gap).where(Gap.rig_id == rig.id), Gap.time)
    return Gaps(gaps=[*map(replies.Gap.of, rows)], next=more)


class Reports(replies.Page):
    telemetry: list[replies.Report]


@router.get("/rigs/{name}/telemetry")
def telemetry(rig: TheRig, session: Db, paging: Paging) -> Reports:
    query = select(Telemetry).where(Telemetry.rig_id == rig.id).options(undefer(Telemetry.report))
    rows, more = paging.rows(session, query, Telemetry.time)
    return Reports(telemetry=[*map(replies.Report.of, rows)], next=more)


class Rejects(replies.Page):
    rejects: list[replies.Reject]


@router.get("/rigs/{name}/rejects")
def rejects(rig: TheRig, session: Db, paging: Paging) -> Rejects:
    rows, more = paging.rows(session, select(Reject).where(Reject.rig_id == rig.id), Reject.time)
    return Rejects(rejects=[*map(replies.Reject.of, rows)], next=more)


class Epochs(replies.Page):
    epochs: list[replies.Epoch]


@router.get("/rigs/{name}/epochs")
def epochs(rig: TheRig, session: Db, paging: Paging) -> Epochs:
    query = select(Epoch).where(Epoch.rig_id == rig.id).options(undefer(Epoch.result))
    rows, more = paging.rows(session, query, Epoch.time, _EPOCHS_A_PAGE)
    return Epochs(epochs=replies.Epoch.of_all(session, rig, rows), next=more)


@router.get("/rigs/{name}/epochs/{epoch_id}")
def one_epoch(rig: TheRig, epoch: TheEpoch, session: Db) -> replies.Epoch:
    return replies.Epoch.of(session, rig, epoch)


class Alerts(replies.Page):
    alerts: list[replies.Alert]


@router.get("/alerts")
def alerts(session: Db, paging: Paging, open: bool | None = None, rig: str | None = None) -> Alerts:
    query = select(Alert) if open is None else select(Alert).where(Alert.closed_at.is_(None) == open)
    if rig is not None:
        query = query.where(Alert.rig_id == named_rig(rig, session).id)
    rows, more = paging.rows(session, query, Alert.opened_at)
    return Alerts(alerts=[*map(replies.Alert.of, rows)], next=more)


@router.get("/alerts/{alert_id}")
def one_alert(alert: TheAlert, session: Db) -> replies.AlertWithEvents:
    events = [*map(replies.AlertEvent.of, events_of(session, alert))]
    return replies.AlertWithEvents.of(alert, events=events, events_url=f"{API}{alert.path}/events")


class AlertEvents(replies.Page):
    events: list[replies.AlertEvent]


@router.get("/alerts/{alert_id}/events")
def alert_events(alert: TheAlert, session: Db, paging: Paging) -> AlertEvents:
    rows, more = paging.rows(
        session, select(AlertEvent).where(AlertEvent.alert_id == alert.id), AlertEvent.time
    )
    return AlertEvents(events=[*map(replies.AlertEvent.of, rows)], next=more)


class Visits(replies.Page):
    visits: list[replies.Visit]


@router.get("/rigs/{name}/visits")
def visits(rig: TheRig, session: Db, paging: Paging) -> Visits:
    rows, more = paging.rows(session, select(Visit).where(Visit.rig_id == rig.id), Visit.time)
    return Visits(visits=[*map(replies.Visit.of, rows)], next=more)
