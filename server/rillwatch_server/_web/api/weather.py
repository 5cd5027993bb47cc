"""The loggers' files that are stored with a rig, and the gauges that serve it."""

from dataclasses import replace
from datetime import datetime
from pathlib import PurePosixPath
from typing import Annotated

from fastapi import APIRouter, Body, Depends, HTTPException, Response

from rillwatch_server._campaigns.weather import note_weather_change
from rillwatch_server._database import Rig, WeatherFile
from rillwatch_server._rigs.loggers import add_logger_file, choose_gauges
from rillwatch_server._rigs.weather import gauge_choice, logger_files
from rillwatch_server._web.analysis.files import LoggerForm
from rillwatch_server._web.api.replies import FilesRead, Reply
from rillwatch_server._web.dependencies import (
    HEAVY_TURN,
    Db,
    RowId,
    Scratch,
    Technician,
    TheBackend,
    TheRig,
    named_rig,
)
from rillwatch_server._web.downloads import download, gives
from rillwatch_server._web.uploads import by_own_names, save_upload
from rillwatch_surface.formats import LoggerOptions, readings

router = APIRouter(prefix="/rigs/{name}")


class LoggerFile(Reply):
    """`rain_mm` is null if it holds no rain, and `temperatures` counts its readings of the air."""

    id: int
    name: str
    start: datetime
    end: datetime
    rain_mm: float | None
    temperatures: int
    options: LoggerOptions
    author: str
    created_at: datetime


class AddedLoggerFile(LoggerFile, FilesRead):
    """With how it was read."""


class RigWeather(Reply):
    """The station's `own_gauge` counts first, then the `files` in order, then the rig that is `shared`."""

    own_gauge: bool
    shared: str | None
    files: list[LoggerFile]


def _file(file_id: RowId, rig: TheRig, session: Db) -> WeatherFile:
    if (row := session.get(WeatherFile, file_id)) is None or row.rig_id != rig.id:
        raise HTTPException(404, "There is no such file.")
    return row


TheFile = Annotated[WeatherFile, Depends(_file)]


@router.get("/weather")
def weather(rig: TheRig, session: Db) -> RigWeather:
    choice = gauge_choice(session, rig)
    return RigWeather(
        own_gauge=choice.own,
        shared=session.get_one(Rig, choice.shared_id).name if choice.shared_id else None,
        files=[LoggerFile.of(row) for row in logger_files(session, rig)],
    )


@router.put("/weather")
def set_gauges(
    caller: Technician,
    rig: TheRig,
    session: Db,
    backend: TheBackend,
    own_gauge: Annotated[bool, Body()] = True,
    shared: Annotated[str | None, Body()] = None,
) -> RigWeather:
    before = weather(rig, session)
    choose_gauges(session, rig, own_gauge, named_rig(shared, session) if shared else None)
    if (after := weather(rig, session)) != before:
        what = f"Gauges: {'its own' if own_gauge else 'none of its own'}" + f", then {shared}'s" * bool(
            shared
        )
        note_weather_change(session, rig, what, caller.name, backend.now())
    return after


@router.post("/weather", status_code=201, dependencies=[HEAVY_TURN])
def add_file(
    caller: Technician, rig: TheRig, session: Db, backend: TheBackend, scratch: Scratch, sent: LoggerForm
) -> AddedLoggerFile:
    with by_own_names(scratch), readings() as read:
        path = save_upload(sent.file, scratch)
        row = add_logger_file(session, rig, path, sent.options(), caller.name, backend.now())
    note_weather_change(session, rig, f"Added the weather file {row.name}", caller.name, backend.now())
    warnings = [f"{path.name}: {text}" for one in read for text in one.warnings]
    return AddedLoggerFile.of(row, readings=[replace(one, file=path.name) for one in read], warnings=warnings)


@router.get("/weather/{file_id}", **gives(".csv", ".dat"))
def file_as_sent(row: TheFile, scratch: Scratch) -> Response:
    (path := scratch / PurePosixPath(row.name).name).write_bytes(row.content)
    return download(path)


@router.delete("/weather/{file_id}")
def remove_file(
    caller: Technician, rig: TheRig, row: TheFile, session: Db, backend: TheBackend
) -> RigWeather:
    session.delete(row)
    note_weather_change(session, rig, f"Removed the weather file {row.name}", caller.name, backend.now())
    return weather(rig, session)
