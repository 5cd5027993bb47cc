"""`serve`, `worker` and `rig add`."""

import logging
import os
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rillwatch._console import refusing

if TYPE_CHECKING:
    from rillwatch_server import Backend

Data = Annotated[Path, typer.Option(metavar="DIR", help="The server's folder. It is made if need be.")]

_LAST_THREADS_S = 3  # for a sweep that hangs on a mail server, once all else has stopped


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From another thread: the handler may interrupt the main thread while that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    from rillwatch_server import log_to_stderr

    log_to_stderr()
    return stop


def _end_soon() -> None:
    timer = threading.Timer(_LAST_THREADS_S, os._exit, [0])
    timer.daemon = True
    timer.start()


def _announce(backend: "Backend") -> None:
    from rillwatch_server import first_admin_link

    addresses = backend.addresses()
    if backend.settings.log_format == "json":  # such a log is kept and passed on, so it gets no link
        logging.getLogger("rillwatch_server").info("Serving %s and %s", addresses.url, addresses.broker_url)
        return
    link = first_admin_link(backend)
    welcome = f"\nThere is no admin yet. Become one at this link, which works once: {link}" if link else ""
    print(f"Pages and API: {addresses.url}\nStations: {addresses.broker_url}{welcome}", flush=True)


def serve(
    data: Data,
    host: Annotated[str | None, typer.Option(help="The address to listen on; 127.0.0.1 by default.")] = None,
    port: Annotated[int | None, typer.Option(help="For pages and API; 8000 at first, 0 for any.")] = None,
    mqtt_port: Annotated[int | None, typer.Option(help="For stations; 1883 at first, 0 for any.")] = None,
) -> None:
    """Run the server: pages, API, ingest, sweeps and a worker."""
    stop = _stop_on_signals()
    import rillwatch_server as server

    with refusing(server.RefusedError):
        server.serve(data, stop, _announce, host=host, port=port, mqtt_port=mqtt_port)
    _end_soon()


def worker(data: Data) -> None:
    """Measure queued epochs. On another machine it needs only the database and the file store."""
    stop = _stop_on_signals()
    from rillwatch_server import RefusedError, work

    with refusing(RefusedError):
        work(data, stop)
    _end_soon()


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(worker)
