"""How much a request may send and ask for. `docs/api.md` lists these."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio
from fastapi import HTTPException

MEGABYTE = 10**6
SURVEY_UPLOAD = re.compile(r"(/api/v1)?/rigs/[^/]+/surveys(/[0-9]+)?")
SURVEY_BYTES = 2000 * MEGABYTE  # 60 RAW photos, or five minutes of 4K video
CLOUDS_BYTES = 250 * MEGABYTE  # two of 10 million points
SITE_FILES_BYTES = 5 * MEGABYTE
PIECE_BYTES = 4 * MEGABYTE
# The first pattern that fits the whole path applies.
_BODY_BYTES = (
    (re.compile(r"(/api/v1|/tools)/(compare|roughness)"), CLOUDS_BYTES),
    (
        re.compile(r"(/api/v1|/tools)/rain|(/api/v1)?/rigs/[^/]+/(storms|weather)"),
        32 * MEGABYTE,
    ),  # years by the minute
    (re.compile(r"(/api/v1)?/rigs/[^/]+/model/score"), 100 * MEGABYTE),  # 5 mm cells of a large plot, as text
    (re.compile(r"/setup|/rigs/[^/]+/setup/(survey|lenses)"), SITE_FILES_BYTES),
    (
        re.compile(r"/setup/plot|/rigs/[^/]+/setup/control|/api/v1/(plots|rigs/[^/]+/control)"),
        SITE_FILES_BYTES,
    ),
    (re.compile(r"(/api/v1)?/rigs/[^/]+/zones"), SITE_FILES_BYTES),
    (re.compile(r"(/api/v1)?/rigs/[^/]+/history/files"), SITE_FILES_BYTES),
    (SURVEY_UPLOAD, SURVEY_BYTES),
    (re.compile(r"/api/v1/uploads/[^/]+"), PIECE_BYTES),
)
_USUAL_BODY_BYTES = MEGABYTE // 4
# Below the pool of connections and of threads, so that no request holds one while it waits for the other.
DATABASE_TURNS = 16
PICTURE_TURNS = 2
UPLOAD_TURNS = 2
PASSWORD_TURNS = 2  # each takes 64 MB
MOST_RIGS = 12  # in one series


def body_bytes(path: str) -> int:
    return next((most for pattern, most in _BODY_BYTES if pattern.fullmatch(path)), _USUAL_BODY_BYTES)


def too_large(most: int) -> HTTPException:
    return HTTPException(413, f"That is too large: the limit here is {most / MEGABYTE:g} MB.")


class Queue:
    """So many run at once, so many more may wait, and the rest are told to come back."""

    def __init__(self, running: int, waiting: int) -> None:
        self._running, self._room = anyio.Semaphore(running), running + waiting

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if not self._room:
            raise HTTPException(
                503, "The server is busy with other analyses. Try again soon.", {"Retry-After": "30"}
            )
        self._room -= 1
        try:
            async with self._running:
                yield
        finally:
            self._room += 1


class Analyses:
    """A heavy one reads whole maps, and takes every core and much memory. Light ones do not wait for it."""

    def __init__(self) -> None:
        self.heavy, self.light = Queue(running=1, waiting=8), Queue(running=2, waiting=30)
