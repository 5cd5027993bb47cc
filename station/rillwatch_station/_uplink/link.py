"""The MQTT connection. It keeps nothing: what is published while it is down is dropped."""

import secrets
import socket
import ssl
import threading
from collections import deque
from contextlib import suppress
from typing import Any, Protocol

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from rillwatch_protocol import Topics
from rillwatch_station._errors import StationError
from rillwatch_station._settings import Configuration

_KEEPALIVE_S = 60
# A mobile modem can take this long to wake and complete a TLS handshake.
_CONNECT_WAIT_S = 30
_LONGEST_RECONNECT_S = 8
# Far more replies than one window of chunks and one batch can cause.
_MOST_UNREAD = 2000
_LOGIN_REFUSED = ("Bad user name or password", "Not authorized")


class Link(Protocol):
    """`connection` differs for each connection, and is None while there is none."""

    connection: object | None
    fault: str | None
    login_refused: bool

    def publish(self, topic: str, payload: bytes) -> None: ...

    def receive(self) -> list[bytes]: ...

    def rebuild(self) -> None:
        """Starts afresh, trusting nothing of the present connection."""

    def descriptors(self) -> list[int]:
        """These become readable when there is news."""

    def close(self) -> None: ...


class MqttLink:
    """paho's thread only queues what arrives, so no fault of ours can end it."""

    def __init__(self, configuration: Configuration) -> None:
        self._broker = configuration.settings.broker
        self._tls = _tls_context(configuration) if self._broker.tls else None
        self._address = f"{self._broker.host}:{self._broker.port}"
        self._inbox: deque[bytes] = deque(maxlen=_MOST_UNREAD)
        self._bell, self._ringer = socket.socketpair()
        self._bell.setblocking(False)
        self._ringer.setblocking(False)
        self.connection: object | None = None
        self.fault: str | None = None
        self.login_refused = False
        self._start()

    def publish(self, topic: str, payload: bytes) -> None:
        if self.connection is not None:
            self._client.publish(topic, payload, qos=0)

    def receive(self) -> list[bytes]:
        with suppress(BlockingIOError):
            self._bell.recv(4096)
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def rebuild(self) -> None:
        self._retire()
        self._start()

    def descriptors(self) -> list[int]:
        return [self._bell.fileno()]

    def close(self) -> None:
        self._retire().join(1)
        self._bell.close()
        self._ringer.close()

    def _start(self) -> None:
        # The id is new each time, so that `station check` never pushes the agent off the broker.
        client = mqtt.Client(CallbackAPIVersion.VERSION2, f"{self._broker.user}-{secrets.token_hex(4)}")
        client.suppress_exceptions = True
        client.connect_timeout = _CONNECT_WAIT_S
        client.username_pw_set(self._broker.user, self._broker.password)
        client.reconnect_delay_set(1, _LONGEST_RECONNECT_S)
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_message = self._on_message
        self._client = client
        client.connect_async(self._broker.host, self._broker.port, _KEEPALIVE_S)
        client.loop_start()

    def _retire(self) -> threading.Thread:
        client = self._client
        client.on_connect = client.on_connect_fail = client.on_subscribe = None
        client.on_disconnect = client.on_message = None
        self.connection = None

        def stop() -> None:
            client.disconnect()
            # On a dead link the goodbye would wait behind unsent chunks for as long as TCP tries.
            with suppress(OSError):
                if isinstance(line := client.socket(), socket.socket):
                    # An SSLSocket's own method drops TLS, and what is still queued would go out in the clear.
                    socket.socket.shutdown(line, socket.SHUT_RD)
            client.loop_stop()

        # In a thread, because paho's may be stuck in a name look-up, and the rain log must not wait.
        stopping = threading.Thread(target=stop, daemon=True)
        stopping.start()
        return stopping

    def _on_connect(self, client: mqtt.Client, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        self.login_refused = str(reason) in _LOGIN_REFUSED
        if reason.is_failure:
            self.fault = f"The broker at {self._address} refused the user '{self._broker.user}': {reason}."
            return
        if isinstance(line := client.socket(), socket.socket):
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(Topics(self._broker.user).replies, qos=0)

    def _on_connect_fail(self, *_: Any) -> None:
        self.login_refused = False
        secure = ", or its TLS certificate is not trusted" if self._tls else ""
        self.fault = f"The broker at {self._address} cannot be reached{secure}."

    def _on_subscribe(self, client: mqtt.Client, _: Any, mid: int, reasons: Any, properties: Any) -> None:
        if any(reason.is_failure for reason in reasons):
            self.fault = f"The broker at {self._address} does not let '{self._broker.user}' read its topic."
        else:
            self.connection, self.fault = object(), None
        self._ring()

    def _on_disconnect(self, *_: Any) -> None:
        self.connection = None
        self.fault = self.fault or f"The broker at {self._address} closed the connection."
        self._ring()

    def _on_message(self, client: mqtt.Client, _: Any, message: mqtt.MQTTMessage) -> None:
        self._inbox.append(bytes(message.payload))
        self._ring()

    def _ring(self) -> None:
        with suppress(OSError):
            self._ringer.send(b"!")


def _tls_context(configuration: Configuration) -> ssl.SSLContext:
    broker = configuration.settings.broker
    authority = configuration.beside(broker.ca_file) if broker.ca_file else None
    try:
        return ssl.create_default_context(cafile=authority, cadata=broker.ca_pem)
    except (OSError, ValueError, TypeError) as error:
        raise StationError(f"{authority or configuration.path}: no usable certificate: {error}") from None
