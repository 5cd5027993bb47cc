"""amqtt, behind a gate that does what it leaves undone.

Left alone, amqtt lets a stranger end a session by naming its client id, publishes wills on any topic,
takes packets of any size and never drops a silent connection. So the gate checks the password first, and
hands amqtt a clean session under a name of its own. Nothing is lost by that: receipts are ours.
"""

import asyncio
import logging
import socket
import ssl
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from amqtt.adapters import BufferReader, StreamReaderAdapter
from amqtt.contexts import Action, BrokerConfig, ListenerConfig, ListenerType
from amqtt.errors import AMQTTError, CodecError, MQTTError, NoDataError
from amqtt.mqtt.connack import NOT_AUTHORIZED, UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.connect import ConnectPacket
from amqtt.plugins.base import BaseAuthPlugin, BaseTopicPlugin

from rillwatch_server._background import Background
from rillwatch_server._broker.bounded import BoundedBroker, Inlet, Outlet
from rillwatch_server._broker.rights import MAX_PACKET_BYTES, SERVER_USER, may_publish, may_receive

_CONNECT_BYTES = 4096
_CONNECT_S = 60  # a poor link may take long, but a stranger must not hold a socket for ever
_SILENCE_S = 300  # at least; a packet must cross the worst link within this
_MQTT_311 = 4
_SERVER_LAG_BYTES = 8 * 2**20  # beyond this the stations wait, with their bytes in their own sockets
_PAUSE_S = 0.002

log = logging.getLogger(__name__)


class PassedTheGate(BaseAuthPlugin):  # type: ignore[misc]
    async def authenticate(self, *, session: Any) -> bool:
        return True


class OwnTopics(BaseTopicPlugin):  # type: ignore[misc]
    async def topic_filtering(self, *, session: Any = None, topic: Any = None, action: Any = None) -> bool:
        return (may_publish if action == Action.PUBLISH else may_receive)(session.username, topic)


class _BadPacketError(Exception):
    pass


class EmbeddedBroker:
    """Serves stations on `listener`, and the server itself without TLS on `local_port`."""

    def __init__(
        self, listener: socket.socket, admits: Callable[[str, str], bool], tls: ssl.SSLContext | None = None
    ) -> None:
        self._admits = admits
        self._clients: dict[tuple[str, str], asyncio.StreamWriter] = {}
        self._to_server: set[asyncio.WriteTransport] = set()
        self._listeners = {listener: tls, socket.create_server(("127.0.0.1", 0)): None}
        self.port, self.local_port = (each.getsockname()[1] for each in self._listeners)
        for chatty in ("amqtt", "transitions"):
            logging.getLogger(chatty).setLevel(logging.CRITICAL)
        self._background = Background("broker", self._run)

    @property
    def alive(self) -> bool:
        return self._background.alive

    def stop(self) -> None:
        self._background.stop(wait_s=3)

    async def _run(self, stop: "asyncio.Future[None]") -> None:
        plugins: dict[str, Any] = {f"{__name__}.PassedTheGate": {}, f"{__name__}.OwnTopics": {}}
        listeners = {"default": ListenerConfig(type=ListenerType.EXTERNAL)}
        self._broker = BoundedBroker(BrokerConfig(listeners=listeners, plugins=plugins))
        await self._broker.start()
        servers = [
            await asyncio.start_server(self._connected, sock=listener, ssl=tls, backlog=512)
            for listener, tls in self._listeners.items()
        ]
        await stop
        for server in servers:
            server.close()
        for writer in list(self._clients.values()):
            writer.transport.abort()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._broker.shutdown(), 1)

    async def _connected(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            first = await asyncio.wait_for(_read_packet(reader, _CONNECT_BYTES), _CONNECT_S)
            if refusal := _version_refusal(first):
                writer.write(ConnackPacket.build(0, refusal).to_bytes())
                return
            connect = await ConnectPacket.from_stream(BufferReader(first))
            if await asyncio.to_thread(self._admits, connect.username or "", connect.password or ""):
                await self._relay(connect, reader, writer)
            else:
                log.warning("The broker refused the password of %.80r.", connect.username)
                writer.write(ConnackPacket.build(0, NOT_AUTHORIZED).to_bytes())
        except _BadPacketError as error:
            log.warning("The broker dropped %s: %s.", writer.get_extra_info("peername"), error)
        except (OSError, EOFError, ValueError, AMQTTError, CodecError, MQTTError, NoDataError) as error:
            log.debug("A connection to the broker ended: %r", error)
        except asyncio.CancelledError:
            pass  # the broker is stopping; asyncio would log a cancelled handler as an error
        finally:
            writer.close()

    async def _relay(
        self, connect: ConnectPacket, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        client = (connect.username or "", connect.client_id)
        if earlier := self._clients.get(client):
            earlier.transport.abort()
        self._clients[client] = writer
        connect.client_id, connect.clean_session_flag = uuid.uuid4().hex, True
        connect.will_flag, connect.will_retain_flag, connect.will_qos = False, False, 0
        silence_s, connect.keep_alive = max(_SILENCE_S, 1.5 * connect.keep_alive), 0
        name, is_server, inner = connect.client_id, connect.username == SERVER_USER, Inlet()
        inner.feed_data(connect.to_bytes())
        adapters = StreamReaderAdapter(inner), Outlet(writer, may_lag=is_server)
        session = asyncio.create_task(self._broker.external_connected(*adapters, "default"))
        session.add_done_callback(lambda _: writer.close())
        if is_server:
            self._to_server.add(writer.transport)
        try:
            while not session.done():
                async with asyncio.timeout(silence_s):
                    inner.feed_data(await _read_packet(reader, MAX_PACKET_BYTES))
                    while not session.done() and self._must_wait(name, inner, is_server):
                        await asyncio.sleep(_PAUSE_S)
                if self._broker.is_hoarding(name):
                    raise _BadPacketError("it leaves its messages at QoS 2 unreleased")
        finally:
            inner.feed_eof()
            self._to_server.discard(writer.transport)
            if self._clients.get(client) is writer:
                del self._clients[client]
            await asyncio.wait([session], timeout=1)
            if not session.cancel() and not session.cancelled():
                session.exception()  # a broken connection is no news
            await self._broker.forget(name)

    def _must_wait(self, name: str, inner: Inlet, is_server: bool) -> bool:
        lags = any(one.get_write_buffer_size() > _SERVER_LAG_BYTES for one in self._to_server)
        return inner.is_full or self._broker.is_behind(name) or (lags and not is_server)


def _version_refusal(connect: bytes) -> int | None:
    at = connect.find(b"\x00\x04MQTT", 0, 12)
    if connect[0] != 0x10:
        raise _BadPacketError("it does not speak MQTT")
    return (
        None if at > 0 and connect[at + 6 : at + 7] == bytes([_MQTT_311]) else UNACCEPTABLE_PROTOCOL_VERSION
    )


async def _read_packet(reader: asyncio.StreamReader, limit: int) -> bytes:
    """One whole packet, refused by its header alone if it is too long."""
    header, length = await reader.readexactly(1), 0
    for shift in (0, 7, 14, 21):
        header += await reader.readexactly(1)
        length |= (header[-1] & 0x7F) << shift
        if header[-1] < 0x80:
            break
    if length > limit or header[-1] >= 0x80:
        raise _BadPacketError(f"it sent a packet of {length} bytes, and the limit is {limit}")
    return header + await reader.readexactly(length)
