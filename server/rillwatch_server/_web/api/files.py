"""Photos, an epoch's rasters, and the pictures made of both."""

import json
from collections.abc import Iterator
from typing import Annotated, BinaryIO

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import StreamingResponse

from rillwatch_server._database import PrecisionMap
from rillwatch_server._store.files import photo_key
from rillwatch_server._web.api.replies import Page
from rillwatch_server._web.dependencies import (
    PICTURE_TURN,
    Db,
    Scratch,
    TheBackend,
    TheEpoch,
    TheImage,
    TheRig,
)
from rillwatch_server._web.downloads import KEEP, gives
from rillwatch_server._web.drawing.layers import Detail, EpochMaps, Reach, Sheet
from rillwatch_server._web.drawing.previews import Size, preview
from rillwatch_server._web.paths import API, epoch_path

router = APIRouter(prefix="/rigs/{name}")

_TYPES = {b"\xff\xd8": "image/jpeg", b"\x89P": "image/png", b"II": "image/tiff", b"MM": "image/tiff"}


@router.get("/images/{sha256}", **gives(".jpg", ".png", ".tif", ".raw"))
def image_file(image: TheImage, backend: TheBackend) -> Response:
    return _streamed(backend.store.open(photo_key(image)))


@router.get("/images/{sha256}/{size}.jpg", dependencies=[PICTURE_TURN], **gives(".jpg"))
def image_preview(image: TheImage, size: Size, backend: TheBackend, scratch: Scratch) -> Response:
    return Response(preview(backend.store, image, size, scratch), headers=KEEP, media_type="image/jpeg")


@router.get("/epochs/{epoch_id}/files/{file}", **gives(".tif", ".jpg", ".png", ".npz"))
def epoch_file(epoch: TheEpoch, file: str, session: Db, backend: TheBackend) -> Response:
    if file == "precision.tif" and (stored := session.get(PrecisionMap, epoch.id)):
        return Response(stored.geotiff, media_type="image/tiff")
    if file not in epoch.result_files:
        raise HTTPException(404, "The epoch has no such file.")
    if file == "epoch.json":  # the stored one lacks later exclusions and densities
        return Response(json.dumps(epoch.result, indent=1), media_type="application/octet-stream")
    return _streamed(backend.store.open(f"{epoch.result_key}/{file}"))


class Layers(Page):
    layers: list[Sheet]


@router.get("/epochs/{epoch_id}/layers", dependencies=[PICTURE_TURN])
def layers(
    rig: TheRig, epoch: TheEpoch, backend: TheBackend, scratch: Scratch, reach_mm: Reach | None = None
) -> Layers:
    sheets = EpochMaps(backend.store, epoch, scratch).sheets(API + epoch_path(rig, epoch), reach_mm)
    return Layers(layers=list(sheets), next=None)


@router.get("/epochs/{epoch_id}/layers/{layer}.webp", dependencies=[PICTURE_TURN], **gives(".webp"))
def layer_picture(
    epoch: TheEpoch,
    layer: str,
    backend: TheBackend,
    scratch: Scratch,
    detail: Detail = "page",
    reach_mm: Reach | None = None,
    version: Annotated[str | None, Query(alias="v")] = None,
) -> Response:
    maps = EpochMaps(backend.store, epoch, scratch)
    if layer not in maps.names:
        raise HTTPException(404, "The epoch has no such layer.")
    headers = KEEP if version == maps.version else None
    return Response(maps.picture(layer, detail, reach_mm), headers=headers, media_type="image/webp")


def _streamed(file: BinaryIO) -> Response:
    """Typed by its first bytes, and never as anything that a browser would run."""
    head = file.read(2)

    def pieces() -> Iterator[bytes]:
        with file:
            yield head
            yield from iter(lambda: file.read(2**20), b"")

    return StreamingResponse(pieces(), media_type=_TYPES.get(head, "application/octet-stream"))
