"""Files that came in pieces, so that a lost signal costs only one piece. Any form can then name them."""

import hashlib
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import anyio
from fastapi import HTTPException, Request
from pydantic import BaseModel, Field, TypeAdapter, ValidationError
from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rillwatch_server._access.callers import Caller
from rillwatch_server._backend import Backend
from rillwatch_server._disk import locked
from rillwatch_server._web import limits
from rillwatch_server._web.refusals import refusal

FORM_TYPE = "application/vnd.rillwatch.form+json"
KEY = r"^[A-Za-z0-9_-]{1,100}$"
_KEPT_S = 2 * 86400  # so that an upload from the field can be ended at the office
_MOST_FILES = 1000  # of one caller
_LOCK = ".lock"


class Shelf:
    """One caller's files. When it is full, those that were touched longest ago go."""

    def __init__(self, backend: Backend, caller: Caller) -> None:
        owner = hashlib.sha256(repr((caller.user_id, caller.name)).encode()).hexdigest()[:32]
        self._folder = backend.folder.uploads / owner
        self._room = limits.SURVEY_BYTES if caller.may("technician") else limits.CLOUDS_BYTES

    def path(self, key: str) -> Path:
        return self._folder / key

    def received(self, key: str) -> int:
        try:
            return self.path(key).stat().st_size
        except FileNotFoundError:
            return 0

    def append(self, key: str, offset: int, piece: bytes) -> int:
        """How much of the file is here. A piece that does not start at its end is passed over."""
        if offset + len(piece) > self._room:
            raise limits.too_large(self._room)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with locked(self._folder / _LOCK):
                self.path(key).touch()
                if offset == self.received(key) and piece:
                    self._make_room(key, len(piece))
                    with self.path(key).open("ab") as file:
                        file.write(piece)
                elif not offset:
                    self._make_room(key, 0)
                return self.received(key)
        except OSError as error:
            raise HTTPException(503, f"The server cannot keep the upload: {error.strerror}.") from None

    def _make_room(self, key: str, size: int) -> None:
        others = []
        for path in self._folder.glob("[!.]*"):
            with suppress(FileNotFoundError):  # a form has just taken it
                others += [(path.stat(), path)] if path.name != key else []
        size += self.received(key)
        for count, (facts, path) in enumerate(sorted(others, key=lambda one: -one[0].st_mtime_ns), 2):
            if (size := size + facts.st_size) > self._room or count > _MOST_FILES:
                path.unlink(missing_ok=True)


def remove_abandoned_pieces(backend: Backend) -> None:
    for path in backend.folder.uploads.glob("*/[!.]*"):
        with suppress(FileNotFoundError):
            if time.time() - path.stat().st_mtime > _KEPT_S:
                path.unlink()


class _Text(BaseModel):
    name: str
    value: str


class _File(BaseModel):
    name: str
    upload: Annotated[str, Field(pattern=KEY)]
    filename: str
    size: int


_FIELDS = TypeAdapter(list[_Text | _File])


class Assembly:
    """Turns a list of fields that names such files into the usual form, so that no route knows of pieces."""

    def __init__(self, app: ASGIApp, backend: Backend) -> None:
        self._app, self._backend = app, backend

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive) if scope["type"] == "http" else None
        if request is None or request.headers.get("content-type") != FORM_TYPE or not request.state.caller:
            return await self._app(scope, receive, send)
        shelf = Shelf(self._backend, request.state.caller)
        try:
            fields = await _checked_fields(request, shelf)
        except HTTPException as error:
            return await refusal(request, error)(scope, receive, send)
        except ClientDisconnect:
            return None
        boundary, headers = secrets.token_hex(16), MutableHeaders(raw=list(scope["headers"]))
        headers["content-type"] = f"multipart/form-data; boundary={boundary}"
        del headers["content-length"]
        parts, is_read = _multipart(fields, shelf, boundary), False

        async def assembling() -> Message:
            nonlocal is_read
            if is_read:
                return await receive()
            is_read = (part := await anyio.to_thread.run_sync(next, parts, None)) is None
            return {"type": "http.request", "body": part or b"", "more_body": not is_read}

        async def clearing(message: Message) -> None:
            """After a refusal they stay, so that mending a field costs no second upload."""
            if message["type"] == "http.response.start" and message["status"] < 400:
                for file in (one for one in fields if isinstance(one, _File)):
                    shelf.path(file.upload).unlink(missing_ok=True)
            await send(message)

        return await self._app({**scope, "headers": headers.raw}, assembling, clearing)


async def _checked_fields(request: Request, shelf: Shelf) -> Sequence[_Text | _File]:
    if not 0 < int(request.headers.get("content-length", 0)) <= limits.MEGABYTE:
        raise HTTPException(413, "A list of fields states its length, and has at most 1 MB.")
    try:
        fields = _FIELDS.validate_json(await request.body())
    except ValidationError:
        shape = "a list of {name, value} and {name, upload, filename, size}"
        raise HTTPException(422, f"The body must be {shape}.") from None
    files = [one for one in fields if isinstance(one, _File)]
    if sum(file.size for file in files) > (most := limits.body_bytes(request.scope["path"])):
        raise limits.too_large(most)
    for file in files:
        if (here := shelf.received(file.upload)) != file.size or not shelf.path(file.upload).exists():
            raise HTTPException(
                409, f"{file.filename[:80]}: {here} of its {file.size} bytes are here. Send it again."
            )
    return fields


def _multipart(fields: Sequence[_Text | _File], shelf: Shelf, boundary: str) -> Iterator[bytes]:
    def quoted(text: str) -> str:
        return "".join(quote(letter) if letter in '"\r\n\\' else letter for letter in text)

    for one in fields:
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="{quoted(one.name)}"'
        if isinstance(one, _Text):
            yield f"{head}\r\n\r\n{one.value}\r\n".encode()
            continue
        yield f'{head}; filename="{quoted(one.filename)}"\r\n\r\n'.encode()
        with shelf.path(one.upload).open("rb") as file:
            while piece := file.read(limits.PIECE_BYTES):
                yield piece
        yield b"\r\n"
    yield f"--{boundary}--\r\n".encode()
