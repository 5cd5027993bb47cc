"""How much a request may send and ask for. `docs/api.md` lists these."""

import re
from collections.abc import AsyncIterator

import anyio
from fastapi import HTTPException, Request

MEGABYTE = 10**6
# The first pattern that fits the whole path applies.
_BODY_BYTES = (
    (re.compile(r"(/api/v1|/tools)/(compare|roughness)"), 250 * MEGABYTE),  # two clouds of 10 million points
    (re.compile(r"(/api/v1|/tools)/rain|(/api/v1)?/rigs/[^/]+/storms"), 32 * MEGABYTE),  # years by the minute
    (re.compile(r"/setup|/rigs/[^/]+/setup/(survey|lenses)"), 5 * MEGABYTE),
)
_USUAL_BODY_BYTES = MEGABYTE // 4
# Below the pool of connections and of threads, so that no request holds one while it waits for the other.
DATABASE_TURNS = 16
PICTURE_TURNS = 2
PASSWORD_TURNS = 2  # each takes 64 MB
ANALYSES_WAITING = 8


def body_bytes(path: str) -> int:
    return next((most for pattern, most in _BODY_BYTES if pattern.fullmatch(path)), _USUAL_BODY_BYTES)


def too_large(most: int) -> HTTPException:
    return HTTPException(413, f"That is too large: the limit here is {most / MEGABYTE:g} MB.")


class AnalysisQueue:
    """One analysis runs at a time, since it takes every core and much memory. A few more may wait."""

    def __init__(self) -> None:
        self.running, self.length = anyio.Semaphore(1), 0


async def analysis_turn(request: Request) -> AsyncIterator[None]:
    queue: AnalysisQueue = request.app.state.analyses
    if queue.length > ANALYSES_WAITING:
        raise HTTPException(
            503, "The server is busy with other analyses. Try again soon.", {"Retry-After": "30"}
        )
    queue.length += 1
    try:
        async with queue.running:
            yield
    finally:
        queue.length -= 1
