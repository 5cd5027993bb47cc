"""Serves the pages and the API, on a thread of their own."""

import gc
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rillwatch_server._backend import Backend


@contextmanager
def web_server(
    backend: Backend, listener: socket.socket, ready: Callable[[], bool], tls: ssl.SSLContext | None = None
) -> Iterator[Callable[[], bool]]:
    # Slow to load, and the commands that share this package have no use for them.
    import uvicorn

    from rillwatch_server._web import build_app

    # No access log: addresses can hold one-time secrets.
    config = uvicorn.Config(
        build_app(backend, ready),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        timeout_graceful_shutdown=2,
    )
    config.load()
    config.ssl = tls
    # Connections inherit this, which asyncio omits on a socket that it is handed. Without it, a body
    # waits 40 ms for its header to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=[[listener]], name="web", daemon=True)
    thread.start()
    try:
        while thread.is_alive() and not server.started:
            time.sleep(0.02)
        gc.freeze()  # or each full collection walks all that is loaded, and holds up an answer for 0.15 s
        yield thread.is_alive
    finally:
        gc.unfreeze()
        server.should_exit = True
        thread.join(4)
