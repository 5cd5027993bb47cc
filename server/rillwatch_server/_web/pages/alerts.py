"""Alerts, and what a technician does about them."""

from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import select

from rillwatch_server._database import Alert, AlertEvent, Epoch
from rillwatch_server._health import actions
from rillwatch_server._health.alerts import zone_of
from rillwatch_server._rigs.noticed import entry_wanted
from rillwatch_server._rigs.state import open_alerts
from rillwatch_server._web.api.paging import Paging
from rillwatch_server._web.dependencies import Db, Technician, TheAlert, TheBackend, named_rig
from rillwatch_server._web.history_words import form_path
from rillwatch_server._web.pages.forms import Hours, Text
from rillwatch_server._web.paths import own_path
from rillwatch_server._web.rendering import done, page

router = APIRouter(prefix="/alerts")

ALERTS_A_PAGE = 20
_EVENTS_SHOWN = 20  # of the longest comments, as many as keep the page light


@router.get("")
def alerts(
    request: Request,
    session: Db,
    closed: bool = False,
    rig: str = "",
    start: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> Response:
    own = named_rig(rig, session) if rig else None
    still_open = [alert for alert in open_alerts(session) if own in (None, alert.rig)]
    if closed:
        over = (
            select(Alert)
            .where(Alert.closed_at.is_not(None))
            .order_by(Alert.opened_at.desc(), Alert.id.desc())
        )
        over = over.where(Alert.rig_id == own.id) if own else over
        listed = [*session.scalars(over.offset(start).limit(ALERTS_A_PAGE + 1))]
    else:
        listed = still_open[start : start + ALERTS_A_PAGE + 1]
    return page(
        request,
        "alerts.html",
        zone=own.timezone if own else request.state.zone,
        alerts=listed[:ALERTS_A_PAGE],
        closed=closed,
        only=rig,
        open_count=len(still_open),
        following=start + ALERTS_A_PAGE if len(listed) > ALERTS_A_PAGE else None,
    )


@router.get("/{alert_id}")
def alert_page(request: Request, alert: TheAlert, session: Db, paging: Paging) -> Response:
    paging.order, paging.limit = "newest", _EVENTS_SHOWN
    own = select(AlertEvent).where(AlertEvent.alert_id == alert.id)
    events, earlier = paging.rows(session, own, AlertEvent.time)
    return page(
        request,
        "alert.html",
        zone=zone_of(session, alert),
        alert=alert,
        events=events[::-1],
        earlier=earlier,
        record=alert.rig and (wanted := entry_wanted(alert)) and form_path(alert.rig, wanted),
        epoch=session.get(Epoch, alert.epoch_id) if alert.epoch_id else None,
    )


@router.post("/{alert_id}/acknowledge")
def acknowledge(
    request: Request, caller: Technician, alert: TheAlert, session: Db, backend: TheBackend, back: Text = ""
) -> Response:
    actions.acknowledge(session, alert, caller.name, backend.now())
    return done(
        request, own_path(back or alert.path), "Acknowledged. It closes by itself once its cause is gone."
    )


@router.post("/{alert_id}/snooze")
def snooze(
    request: Request, caller: Technician, alert: TheAlert, session: Db, backend: TheBackend, hours: Hours
) -> Response:
    now = backend.now()
    actions.snooze(session, alert, now + timedelta(hours=hours), caller.name, now)
    return done(request, alert.path, "Snoozed.")


@router.post("/{alert_id}/snooze/end")
def end_snooze(
    request: Request, caller: Technician, alert: TheAlert, session: Db, backend: TheBackend
) -> Response:
    actions.end_snooze(session, alert, caller.name, backend.now())
    return done(request, alert.path, "The snooze has ended.")


@router.post("/{alert_id}/comments")
def comment(
    request: Request, caller: Technician, alert: TheAlert, session: Db, backend: TheBackend, text: Text = ""
) -> Response:
    actions.comment(session, alert, text, caller.name, backend.now())
    return done(request, alert.path, "Comment added.")
