"""One rig: its cameras, weather, usable days and log, and the orders that it can be given."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import groupby
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Form, HTTPException, Query, Request, Response
from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_protocol import MAX_CAMERAS, CameraHealth
from rillwatch_server._campaigns.days import at_site, days_of, local_date
from rillwatch_server._campaigns.log import checked_visit_time, latest_visits, recent_commands
from rillwatch_server._database import Alert, Epoch, Photo, Rig, Visit
from rillwatch_server._epochs.site_changes import log_visit, remove_visit
from rillwatch_server._health.actions import set_maintenance
from rillwatch_server._health.nights import battery_outlooks
from rillwatch_server._rigs.commands import send_command
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._rigs.state import Health, health_of
from rillwatch_server._rigs.weather import SENSORS, first_report_time, rain_of
from rillwatch_server._web.dependencies import AS_TECHNICIAN, Db, RowId, Technician, TheBackend, TheRig
from rillwatch_server._web.drawing.charts import time_axis
from rillwatch_server._web.drawing.weather import rain_chart, sensor_chart
from rillwatch_server._web.pages.forms import Hours, Text
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.rendering import done, page

router = APIRouter(prefix="/rigs/{name}")

_EPOCHS_SHOWN, _VISITS_SHOWN, _WHOLE_LOG = 4, 8, 2000


@dataclass(frozen=True)
class _Camera:
    name: str
    health: CameraHealth | None
    alert: Alert | None
    photo: Photo | None
    epoch: Epoch | None


@router.get("")
def rig_page(
    request: Request,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    days: Annotated[int, Query(ge=1, le=366)] = 7,
    month: Annotated[str | None, Query(pattern=r"^(19|2[0-9])[0-9]{2}-(0[1-9]|1[0-2])$")] = None,
    whole_log: bool = False,
) -> Response:
    now = backend.now()
    latest = select(Epoch).where(Epoch.rig_id == rig.id).order_by(Epoch.time.desc()).limit(_EPOCHS_SHOWN)
    epochs = session.scalars(latest).all()
    visits = latest_visits(session, rig, _WHOLE_LOG if whole_log else _VISITS_SHOWN + 1)
    shared = {
        "rig": rig,
        "epochs": epochs,
        "visits": visits if whole_log else visits[:_VISITS_SHOWN],
        "more_visits": not whole_log and len(visits) > _VISITS_SHOWN,
    }
    if rig.hand_held:
        return page(request, "plot.html", **shared)
    health, began = health_of(session, [rig], now)[0], first_report_time(session, rig) or now
    span = max(now - timedelta(days=days), min(began, now - timedelta(days=1))), now
    across = time_axis(*span, ZoneInfo(rig.timezone))
    battery, *others = (sensor_chart(session, rig, sensor, span, across) for sensor in SENSORS)
    shown = date.fromisoformat(f"{month}-01") if month else local_date(rig.retired_at or now, rig)
    return page(
        request,
        "rig.html",
        health=health,
        outlook=battery_outlooks(session, [health], now)[rig.id],
        cameras=_cameras(session, health),
        commands=recent_commands(session, rig, now),
        days=days,
        charts=[battery, rain_chart(rain_of(session, rig, *span), across), *others],
        calendar=_month(session, rig, shown.replace(day=1), now),
        **shared,
    )


@router.post("/commands")
def command(
    request: Request,
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    order: Text,
    camera: Text = "",
) -> Response:
    send_command(session, rig, order, caller.name, backend.now(), camera=camera or None)
    return done(request, rig_path(rig), "Asked. The station's answer will show on this page.")


@router.post("/maintenance")
def maintenance(
    request: Request, caller: Technician, rig: TheRig, session: Db, backend: TheBackend, hours: Hours
) -> Response:
    now = backend.now()
    set_maintenance(session, rig, now + timedelta(hours=hours) if hours else None, caller.name, now)
    return done(request, rig_path(rig), "Maintenance has begun." if hours else "Maintenance has ended.")


@router.post("/visits")
def add_visit(
    request: Request,
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    kind: Text,
    time: Annotated[datetime | None, Form()] = None,
    text: Text = "",
) -> Response:
    now = backend.now()
    when = checked_visit_time(at_site(time, rig), now) if time else now
    entry = log_visit(session, rig, kind, when, text, caller.name, now)
    news = (
        "Tillage logged. The next usable epoch becomes the reference."
        if kind == "tillage"
        else "Visit logged."
    )
    is_listed = entry in latest_visits(session, rig, _VISITS_SHOWN)
    return done(request, rig_path(rig) + ("" if is_listed else "?whole_log=1"), news)


@router.post("/visits/{visit_id}/remove", dependencies=[AS_TECHNICIAN])
def delete_visit(
    request: Request, rig: TheRig, visit_id: RowId, session: Db, backend: TheBackend
) -> Response:
    if (visit := session.get(Visit, visit_id)) is None or visit.rig_id != rig.id:
        raise HTTPException(404, "There is no such entry.")
    remove_visit(session, visit, backend.now())
    return done(request, rig_path(rig), "Entry removed.")


def _cameras(session: Session, health: Health) -> Sequence[_Camera]:
    rig, reported = health.rig, {one.name: one for one in (health.report.cameras if health.report else ())}
    alerts = {
        alert.subject: alert for alert in reversed(health.alerts) if not alert.kind.startswith("target")
    }
    of_all = next((one for one in health.alerts if (one.kind, one.subject) == ("camera", "")), None)
    made = (Epoch.rig_id == Photo.rig_id) & (Epoch.record_id == Photo.trigger_id)
    photos = select(Photo, Epoch).outerjoin(Epoch, made).order_by(Photo.time.desc()).limit(1)
    photos = photos.where(Photo.rig_id == rig.id, Photo.stored, Photo.format != "raw")
    cameras = []
    for name in sorted({*reported, *current_site(session, rig).latest.lenses})[: 2 * MAX_CAMERAS]:
        photo, epoch = session.execute(photos.where(Photo.camera == name)).first() or (None, None)
        cameras.append(
            _Camera(
                name,
                reported.get(name),
                alerts.get(name, of_all if of_all and of_all.recovering else None),
                photo,
                epoch,
            )
        )
    return cameras


def _month(session: Session, rig: Rig, first: date, now: datetime) -> dict[str, Any]:
    last = first.replace(day=calendar.monthrange(first.year, first.month)[1])
    days = days_of(session, [rig], first, last, rig.retired_at or now)[rig.id]
    runs = [list(run) for _, run in groupby(days, lambda day: (day.state, day.status, day.reason))]
    return {
        "first": first,
        "before": first - timedelta(days=1),
        "after": last + timedelta(days=1),
        "days": days,
        "lost": [run for run in runs if run[0].state == "lost"],
    }
