"""Runs a coroutine beside the rest of the server, on a thread and event loop of its own."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress


class Background:
    """`work` is given a future that is done once it should end."""

    def __init__(self, name: str, work: Callable[["asyncio.Future[None]"], Awaitable[None]]) -> None:
        self._stop: Future[None] = Future()

        async def run() -> None:
            await work(asyncio.shield(asyncio.wrap_future(self._stop)))

        self._thread = threading.Thread(target=lambda: asyncio.run(run()), name=name, daemon=True)
        self._thread.start()

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def stop(self, wait_s: float) -> None:
        with suppress(Exception):  # asked twice, or its loop has closed
            self._stop.set_result(None)
        self._thread.join(wait_s)
