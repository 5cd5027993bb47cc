"""Starts the parts of the server, watches them, and stops them in order."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rillwatch_server._backend import Backend, connected, open_backend
from rillwatch_server._broker.accounts import admits, write_mosquitto_files
from rillwatch_server._broker.embedded import EmbeddedBroker
from rillwatch_server._disk import clear_scratch
from rillwatch_server._epochs.worker import Worker
from rillwatch_server._health.storage import look_at_storage
from rillwatch_server._serve.leader import Leader
from rillwatch_server._serve.web_thread import web_server
from rillwatch_server._settings.addresses import MQTT_PORTS, WEB_PORT, broker_scheme, listen, public_addresses
from rillwatch_server._settings.certificates import Certificate
from rillwatch_server._settings.folder import Addresses, DataFolder
from rillwatch_server._settings.logs import apply_log_settings
from rillwatch_server._settings.values import Settings, read_settings
from rillwatch_server._upkeep.holdings import check_store

_TEND_S = 1.0
_STARTING_TEND_S = 0.05
_BROKER_PATIENCE_S = 10  # then pages are served without it, and show its alert

log = logging.getLogger(__name__)


def serve(
    data: Path, stop: threading.Event, on_ready: Callable[[Backend], None] | None = None, **flags: Any
) -> None:
    """Run the whole server on the folder `data` until `stop` is set. `flags` override its settings."""
    folder = DataFolder(Path(data))
    settings = read_settings(folder.settings_file, flags)
    _set_up_log(folder, settings)
    with ExitStack() as parts:
        parts.enter_context(folder.alone())
        clear_scratch(folder.scratch)
        cert, key = settings.tls_cert_file, settings.tls_key_file
        certificate = Certificate(cert, key) if cert and key else None
        tls = certificate.context if certificate else None
        web_socket, broker_socket = _listeners(parts, folder, settings)
        backend = parts.enter_context(connected(folder, settings))
        ports = [each.getsockname()[1] if each else None for each in (web_socket, broker_socket)]
        folder.record(public_addresses(settings, *ports), settings)
        write_mosquitto_files(backend)
        look_at_storage(backend)  # marks a new store before any worker asks; the sweep reports trouble

        vital: dict[str, Callable[[], bool]] = {}
        broker_url = settings.broker_url or ""
        if broker_socket:
            broker = EmbeddedBroker(broker_socket, partial(admits, backend), tls)
            parts.callback(broker.stop)
            broker_url, vital["broker"] = f"mqtt://127.0.0.1:{broker.local_port}", lambda: broker.alive
        leader = Leader(backend, broker_url)
        parts.callback(leader.stop)
        deadline = time.monotonic() + _BROKER_PATIENCE_S
        while not leader.ready and time.monotonic() < deadline and not stop.wait(_STARTING_TEND_S):
            leader.tend()
        web = web_server(backend, web_socket, lambda: leader.ready, tls if settings.https else None)
        vital["web server"] = parts.enter_context(web)
        if settings.worker:
            worker = parts.enter_context(_working(backend))
            vital["worker"] = lambda: worker.alive
        if on_ready and not stop.is_set():
            on_ready(backend)

        while not stop.wait(_TEND_S):
            if certificate:
                certificate.refresh()
            if backend.embedded:
                backend.embedded.ensure_running()
            leader.tend()
            if dead := [name for name, alive in vital.items() if not alive()]:
                raise RuntimeError(f"the {dead[0]} has stopped")  # whatever restarts us starts it too


def work(data: Path, stop: threading.Event) -> None:
    """Run only a worker until `stop` is set."""
    with open_backend(data) as backend:
        _set_up_log(backend.folder, backend.settings)
        check_store(backend)
        with _working(backend) as worker:
            log.info("Waiting for epochs.")
            while not stop.wait(_TEND_S):
                if not worker.alive:
                    raise RuntimeError("the worker has stopped")
                if worker.connected:
                    backend.folder.worker_pulse.touch()


def _set_up_log(folder: DataFolder, settings: Settings) -> None:
    apply_log_settings(settings, [folder.secret("database"), folder.secret("broker")])


def _listeners(
    parts: ExitStack, folder: DataFolder, settings: Settings
) -> tuple[socket.socket, socket.socket | None]:
    """Opened first, so that a taken port is refused at once. Stations keep the port they were given."""
    last = folder.recorded_addresses() or Addresses("", "")
    web = parts.enter_context(listen(settings.host, settings.port, last.port or WEB_PORT))
    if settings.broker_url:
        return web, None
    usual = last.mqtt_port or MQTT_PORTS[broker_scheme(settings)]
    return web, parts.enter_context(listen(settings.mqtt_host or settings.host, settings.mqtt_port, usual))


@contextmanager
def _working(backend: Backend) -> Iterator[Worker]:
    worker = Worker(backend)
    worker.start()
    try:
        yield worker
    finally:
        worker.stop()
