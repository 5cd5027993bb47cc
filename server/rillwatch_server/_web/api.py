"""The routes under /api/v1."""

from collections.abc import Iterator
from typing import Annotated, BinaryIO

from fastapi import APIRouter, HTTPException, Path, Response
from fastapi.responses import JSONResponse, StreamingResponse
from sqlalchemy import select
from sqlalchemy.orm import undefer

from rillwatch_server._backend import Backend
from rillwatch_server._database import (
    Alert,
    Epoch,
    File,
    Gap,
    Photo,
    PrecisionMap,
    Reject,
    Rig,
    Telemetry,
    Tip,
)
from rillwatch_server._health.state import health_of
from rillwatch_server._store import photo_key
from rillwatch_server._web import documents
from rillwatch_server._web.dependencies import Db, TheBackend, TheEpoch, TheRig
from rillwatch_server._web.paging import Paging

router = APIRouter(prefix="/api/v1")

_NO_SNIFFING = {"X-Content-Type-Options": "nosniff"}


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


@router.get("/rigs/{name}/images/{sha256}")
def image_file(
    rig: TheRig, sha256: Annotated[str, Path(pattern="^[0-9a-f]{64}$")], session: Db, backend: TheBackend
) -> Response:
    if session.get(File, (rig.id, sha256)) is None:
        raise HTTPException(404, "There is no such image.")
    return _stored(backend, photo_key(sha256))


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
    rows, more = paging.rows(session, query, Epoch.time)
    return JSONResponse({"epochs": documents.epochs(session, rig, rows), "next": more})


@router.get("/rigs/{name}/epochs/{epoch_id}")
def one_epoch(rig: TheRig, epoch: TheEpoch, session: Db) -> Response:
    return JSONResponse(documents.epochs(session, rig, [epoch])[0])


@router.get("/rigs/{name}/epochs/{epoch_id}/files/{file}")
def epoch_file(epoch: TheEpoch, file: str, session: Db, backend: TheBackend) -> Response:
    if file == "precision.tif" and (stored := session.get(PrecisionMap, epoch.id)):
        return Response(stored.geotiff, media_type="image/tiff")
    if file not in epoch.result_files:
        raise HTTPException(404, "The epoch has no such file.")
    return _stored(backend, f"{epoch.result_key}/{file}")


@router.get("/alerts")
def alerts(session: Db, paging: Paging, open: bool | None = None) -> Response:
    query = select(Alert) if open is None else select(Alert).where(Alert.closed_at.is_(None) == open)
    rows, more = paging.rows(session, query, Alert.opened_at)
    return JSONResponse({"alerts": [*map(documents.alert, rows)], "next": more})


def _stored(backend: Backend, key: str) -> Response:
    try:
        file = backend.store.open(key)
    except FileNotFoundError:
        raise HTTPException(404, "The file is missing from the store.") from None
    head = file.read(4)
    kinds = {b"\xff\xd8": "image/jpeg", b"\x89P": "image/png", b"II": "image/tiff", b"MM": "image/tiff"}
    media_type = kinds.get(head[:2], "application/octet-stream")
    return StreamingResponse(_pieces(head, file), media_type=media_type, headers=_NO_SNIFFING)


def _pieces(head: bytes, file: BinaryIO) -> Iterator[bytes]:
    with file:
        yield head
        yield from iter(lambda: file.read(2**20), b"")
