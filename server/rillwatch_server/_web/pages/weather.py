"""A rig's weather record: its gauges and its loggers' files. The forms do what the API does."""

from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from sqlalchemy import select

from rillwatch_server._database import Rig
from rillwatch_server._rigs.weather import weather_of
from rillwatch_server._web.analysis.files import LoggerForm
from rillwatch_server._web.api import weather as api
from rillwatch_server._web.dependencies import (
    HEAVY_TURN,
    LIGHT_TURN,
    Db,
    Scratch,
    Technician,
    TheBackend,
    TheRig,
)
from rillwatch_server._web.drawing.weather import record_charts
from rillwatch_server._web.paths import rig_path
from rillwatch_server._web.rendering import done, page

router = APIRouter(prefix="/rigs/{name}/weather")


@router.get("", dependencies=[LIGHT_TURN])
def weather(request: Request, rig: TheRig, session: Db) -> Response:
    rain = weather_of(session, rig).rain
    return page(
        request,
        "results/weather.html",
        rig=rig,
        record=api.weather(rig, session),
        rain=rain,
        charts=record_charts(rain) if rain else [],
        others=session.scalars(select(Rig.name).where(Rig.id != rig.id).order_by(Rig.name)).all(),
    )


@router.post("", dependencies=[HEAVY_TURN])
def add_file(
    request: Request,
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    scratch: Scratch,
    sent: LoggerForm,
) -> Response:
    added = api.add_file(caller, rig, session, backend, scratch, sent)
    return done(
        request, f"{rig_path(rig)}/weather", " ".join([f"{added.name} is stored.", *added.warnings])[:600]
    )


@router.post("/gauges")
def set_gauges(
    request: Request,
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    own_gauge: Annotated[bool, Form()] = False,
    shared: Annotated[str, Form()] = "",
) -> Response:
    api.set_gauges(caller, rig, session, backend, own_gauge, shared)
    return done(request, f"{rig_path(rig)}/weather", "The gauges are saved.")


@router.post("/{file_id}/remove")
def remove_file(
    request: Request, caller: Technician, rig: TheRig, row: api.TheFile, session: Db, backend: TheBackend
) -> Response:
    api.remove_file(caller, rig, row, session, backend)
    return done(request, f"{rig_path(rig)}/weather", f"{row.name} is removed.")
