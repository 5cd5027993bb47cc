"""The server's connection to the broker."""

import logging
import socket
import ssl
import threading
import time
import uuid
from itertools import groupby
from typing import Any
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from sqlalchemy.exc import OperationalError

from rillwatch_protocol import SERVER_SUBSCRIPTION, Message, Topics, encode
from rillwatch_server._backend import Backend
from rillwatch_server._broker.accounts import server_login
from rillwatch_server._errors import RefusedError
from rillwatch_server._ingest.backlog import Backlog
from rillwatch_server._ingest.handler import Ingest, topics_of
from rillwatch_server._ingest.meters import MESSAGE_BYTES, MESSAGES
from rillwatch_server._rigs.commands import take_commands
from rillwatch_server._settings.addresses import MQTT_PORTS

_THREADS = 4
_MOST_WAITING = 1024
_KEEPALIVE_S = 30
_FULL_S = 2  # after which a message is dropped, to be repeated; pings must get through
_HANDLED, _DROPPED, _FAILED = map(MESSAGES.labels, ("handled", "dropped", "failed"))

log = logging.getLogger(__name__)


def client_tls(backend: Backend) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=backend.settings.broker_ca_file)
    except OSError as error:
        raise RefusedError(f"{backend.settings.broker_ca_file}: not a certificate: {error}") from None


class Link:
    """Feeds `Ingest` and publishes its replies. `trouble` is None while it is subscribed."""

    def __init__(self, backend: Backend, broker_url: str) -> None:
        self._backend, self._ingest = backend, Ingest(backend)
        self._broker = urlsplit(broker_url)
        self._stop = threading.Event()
        self.trouble: str | None = "it has not answered yet"
        self._backlog = Backlog(_MOST_WAITING)
        self._client = self._new_client()
        self._threads = [
            threading.Thread(target=self._drain, name="ingest", daemon=True) for _ in range(_THREADS)
        ]
        for thread in self._threads:
            thread.start()

    def tend(self) -> None:
        """Call about once a second: replaces a client whose thread has died, and sends new commands."""
        if not self._network.is_alive():
            log.error("The thread that talks to the broker ended, and is started again.")
            self.trouble = "the connection broke"
            self._client = self._new_client()
        if self.trouble is None:
            with self._backend.transaction() as session:
                commands = take_commands(session, self._backend.now())
            for user, command in commands:
                self._publish(Topics(user), command)

    def stop(self) -> None:
        self._stop.set()
        self._client.disconnect()
        deadline = time.monotonic() + 3
        for thread in [*self._threads, self._network]:
            thread.join(max(0, deadline - time.monotonic()))

    def _new_client(self) -> Client:
        client = Client(CallbackAPIVersion.VERSION2, f"server-{uuid.uuid4().hex[:12]}", clean_session=True)
        client.username_pw_set(*server_login(self._backend))
        if self._broker.scheme == "mqtts":
            client.tls_set_context(client_tls(self._backend))
        client.suppress_exceptions = True
        client.reconnect_delay_set(1, 5)
        client.on_connect, client.on_subscribe = self._connected, self._subscribed
        client.on_connect_fail = lambda *_: self._troubled(
            "it cannot be reached, or its certificate is wrong"
        )
        client.on_disconnect = lambda *_: self._troubled(self.trouble or "the connection broke")
        client.on_message = self._received
        port = self._broker.port or MQTT_PORTS[self._broker.scheme]
        client.connect_async(self._broker.hostname or "", port, _KEEPALIVE_S)
        client.loop_start()
        assert client._thread  # paho offers no other way to see that its thread has died
        self._network = client._thread
        return client

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._troubled(f"it refused the server's login ({reason})")
            return
        if isinstance(connection := client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(SERVER_SUBSCRIPTION)

    def _subscribed(self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        self._troubled("it refused the server's subscription" if reasons[0].is_failure else None)

    def _troubled(self, trouble: str | None) -> None:
        if trouble and trouble != self.trouble and not self._stop.is_set():
            log.warning("The broker at %s: %s.", self._broker.hostname, trouble)
        self.trouble = trouble

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        topic, payload = message.topic, bytes(message.payload)
        MESSAGE_BYTES.inc(len(payload))
        if not self._backlog.put(topic.split("/")[1], (topic, payload), _FULL_S):
            _DROPPED.inc()

    def _drain(self) -> None:
        while not self._stop.is_set():
            with self._backlog.turn(timeout=0.5) as arrivals:
                for topic, run in groupby(arrivals, key=lambda arrival: arrival[0]):
                    payloads, is_chunks = [payload for _, payload in run], topic.endswith("/up/chunk")
                    # Chunks go together, for one write and one reply. Other messages fail singly.
                    for some in [payloads] if is_chunks else ([one] for one in payloads):
                        self._handle(topic, some)

    def _handle(self, topic: str, payloads: list[bytes]) -> None:
        try:
            for reply in self._ingest.handle(topic, *payloads):
                self._publish(topics_of(topic), reply)
            _HANDLED.inc(len(payloads))
        except OperationalError as error:
            _FAILED.inc(len(payloads))
            log.error("A station must repeat its message, as the database is away: %s", error.orig)
        except Exception:
            _FAILED.inc(len(payloads))
            log.exception("A message could not be handled, and gets no receipt.")

    def _publish(self, topics: Topics, message: Message) -> None:
        self._client.publish(topics.replies, encode(message))
