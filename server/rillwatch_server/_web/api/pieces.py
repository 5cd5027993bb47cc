"""Takes a file in pieces."""

from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query, Request

from rillwatch_server._web.api.replies import Reply
from rillwatch_server._web.dependencies import TheBackend, Viewer
from rillwatch_server._web.pieces import KEY, Shelf

router = APIRouter()

_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class Upload(Reply):
    """`received` is how many of the file's bytes are here, and so the offset of the next piece."""

    received: int


async def _piece(request: Request) -> bytes:
    return await request.body()


@router.patch("/uploads/{key}", openapi_extra={"requestBody": {"content": _BYTES}})
def add_piece(
    key: Annotated[str, Path(pattern=KEY)],
    caller: Viewer,
    backend: TheBackend,
    piece: Annotated[bytes, Depends(_piece)],
    offset: Annotated[int, Query(ge=0)] = 0,
) -> Upload:
    """An empty piece only asks how far the upload has come."""
    return Upload(received=Shelf(backend, caller).append(key, offset, piece))
