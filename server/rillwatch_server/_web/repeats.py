"""A form that comes twice, by a double tap or after a lost answer, acts once and is answered twice."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import anyio
from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rillwatch_server._backend import Backend
from rillwatch_server._web import limits
from rillwatch_server._web.refusals import is_api

_REMEMBERED_FOR = timedelta(minutes=10)  # long enough to walk to where there is a signal
_MOST_REMEMBERED = 100
_MOST_ANSWER_BYTES = limits.MEGABYTE // 10  # a larger one is a result, and changed nothing


@dataclass
class _Sent:
    digest: bytes
    time: datetime
    over: anyio.Event = field(default_factory=anyio.Event)
    answer: list[Message] | None = None  # if it succeeded


class Repeats:
    """Remembers each browser's last form. A page's key differs at each load, so a new try is no repeat.

    Answers may hold a secret, so they stay in memory.
    """

    def __init__(self, app: ASGIApp, backend: Backend) -> None:
        self._app, self._now = app, backend.now
        self._last: dict[str | bytes, _Sent] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _is_small_form(request := Request(scope, receive)):
            return await self._app(scope, receive, send)
        try:
            body = await request.body()
        except ClientDisconnect:
            return None
        receive, caller = _replaying(body, receive), request.state.caller
        if scope["path"] != "/welcome" and not (caller and caller.login and b"form_key" in body):
            return await self._app(scope, receive, send)
        digest = _digest(request, body)
        browser = caller.login if caller else digest
        self._forget_old()
        while (earlier := self._last.get(browser)) and earlier.digest == digest:
            await earlier.over.wait()
            if earlier.answer:
                for message in earlier.answer:
                    await send(_copied(message))
                return None
        self._last.pop(browser, None)
        sent = self._last[browser] = _Sent(digest, self._now())
        try:
            sent.answer = await self._answer(scope, receive, send)
        finally:
            if not sent.answer and self._last.get(browser) is sent:  # a refusal changed nothing
                del self._last[browser]
            sent.over.set()
        return None

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> list[Message] | None:
        messages: list[Message] = []
        size = 0

        async def noting(message: Message) -> None:
            nonlocal size
            if (size := size + len(message.get("body", b""))) <= _MOST_ANSWER_BYTES:
                messages.append(_copied(message))
            await send(message)

        await self._app(scope, receive, noting)
        return messages if messages and messages[0]["status"] < 400 and size <= _MOST_ANSWER_BYTES else None

    def _forget_old(self) -> None:
        now, newest = self._now(), list(self._last.items())[-_MOST_REMEMBERED:]
        self._last = {key: sent for key, sent in newest if abs(now - sent.time) < _REMEMBERED_FOR}


def _replaying(body: bytes, then: Receive) -> Receive:
    """Gives a body that was read already."""
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def receive() -> Message:
        return waiting.pop() if waiting else await then()

    return receive


def _is_small_form(request: Request) -> bool:
    """A larger one is a survey, which knows its photos again, or a question about a file."""
    length = request.headers.get("content-length")
    is_small = length is not None and int(length) <= limits.SITE_FILES_BYTES
    return request.method == "POST" and is_small and not is_api(request)


def _digest(request: Request, body: bytes) -> bytes:
    boundary = request.headers.get("content-type", "").partition("boundary=")[2]  # new at each sending
    where = request.scope["path"], request.scope["query_string"], request.headers.get("x-from-script")
    return hashlib.sha256(repr(where).encode() + body.replace(boundary.encode("latin-1"), b"")).digest()


def _copied(message: Message) -> Message:
    """The layers above change a message's headers in place."""
    return {**message, "headers": list(message["headers"])} if "headers" in message else dict(message)
