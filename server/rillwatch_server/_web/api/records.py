"""Lists of what is stored, and single entries of them."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from sqlalchemy import select
from sqlalchemy.orm import undefer

from rillwatch_server._campaigns.alerts import events_of
from rillwatch_server._database import Alert, Epoch, Gap, Photo, Reject, Rig, Telemetry, Tip, Visit
from rillwatch_server._rigs.state import health_of
from rillwatch_server._web.api import documents
from rillwatch_server._web.api.paging import Paging
from rillwatch_server._web.dependencies import Db, TheAlert, TheBackend, TheEpoch, TheRig, named_rig

router = APIRouter()

_EPOCHS_A_PAGE = 25  # each is some 15 kB


@router.get("/rigs")
def rigs(session: Db, backend: TheBackend, paging: Paging) -> Response:
    rows, more = paging.rows(session, select(Rig), Rig.created_at)
    return JSONResponse(
        {"rigs": [*map(documents.rig, health_of(session, rows, backend.now()))], "next": more}
    )


@router.get("/rigs/{name}")
def one_rig(rig: TheRig, session: Db, backend: TheBackend) -> Response:
    return JSONResponse(documents.rig(health_of(session, [rig], backend.now())[0]))


@router.get("/rigs/{name}/images")
def images(rig: TheRig, session: Db, paging: Paging) -> Response:
    rows, more = paging.rows(session, select(Photo).where(Photo.rig_id == rig.id, Photo.stored), Photo.time)
    return JSONResponse({"images": [documents.image(rig, row) for row in rows], "next": more})


@router.get("/rigs/{name}/tips")
def tips(rig: TheRig, session: Db, paging: Paging) -> Response:
    rows, more = paging.rows(session, select(Tip).where(Tip.rig_id == rig.id), Tip.time)
    listed = [documents.record(row, "depth_mm", "counter", "count", "suspect") for row in rows]
    return JSONResponse({"tips": listed, "next": more})


@router.get("/rigs/{name}/gaps")
def gaps(rig: TheRig, session: Db, paging: Paging) -> Response:
    rows, more = paging.rows(session, select(Gap).where(Gap.rig_id == rig.id), Gap.time)
    return JSONResponse(
        {"gaps": [documents.record(row, "end", "cause", "untimed_tips") for row in rows], "next": more}
    )


@router.get("/rigs/{name}/telemetry")
def telemetry(rig: TheRig, session: Db, paging: Paging) -> Response:
    query = select(Telemetry).where(Telemetry.rig_id == rig.id).options(undefer(Telemetry.report))
    rows, more = paging.rows(session, query, Telemetry.time)
    return JSONResponse({"telemetry": [*map(documents.telemetry, rows)], "next": more})


@router.get("/rigs/{name}/rejects")
def rejects(rig: TheRig, session: Db, paging: Paging) -> Response:
    rows, more = paging.rows(session, select(Reject).where(Reject.rig_id == rig.id), Reject.time)
    listed = [documents.fields(row, "id", "time", "topic", "reason") for row in rows]
    return JSONResponse({"rejects": listed, "next": more})


@router.get("/rigs/{name}/epochs")
def epochs(rig: TheRig, session: Db, paging: Paging) -> Response:
    query = select(Epoch).where(Epoch.rig_id == rig.id).options(undefer(Epoch.result))
    rows, more = paging.rows(session, query, Epoch.time, _EPOCHS_A_PAGE)
    return JSONResponse({"epochs": documents.epochs(session, rig, rows), "next": more})


@router.get("/rigs/{name}/epochs/{epoch_id}")
def one_epoch(rig: TheRig, epoch: TheEpoch, session: Db) -> Response:
    return JSONResponse(documents.epochs(session, rig, [epoch])[0])


@router.get("/alerts")
def alerts(session: Db, paging: Paging, open: bool | None = None, rig: str | None = None) -> Response:
    query = select(Alert) if open is None else select(Alert).where(Alert.closed_at.is_(None) == open)
    if rig is not None:
        query = query.where(Alert.rig_id == named_rig(rig, session).id)
    rows, more = paging.rows(session, query, Alert.opened_at)
    return JSONResponse({"alerts": [*map(documents.alert, rows)], "next": more})


@router.get("/alerts/{alert_id}")
def one_alert(alert: TheAlert, session: Db) -> Response:
    events = [documents.fields(one, "time", "action", "author", "text") for one in events_of(session, alert)]
    return JSONResponse(documents.alert(alert) | {"events": events})


@router.get("/rigs/{name}/visits")
def visits(rig: TheRig, session: Db, paging: Paging) -> Response:
    rows, more = paging.rows(session, select(Visit).where(Visit.rig_id == rig.id), Visit.time)
    return JSONResponse({"visits": [*map(documents.visit, rows)], "next": more})
