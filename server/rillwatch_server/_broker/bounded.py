"""amqtt with a bound on all that it keeps. By itself it has none, and never forgets a client."""

import asyncio
from typing import Any

from amqtt.adapters import StreamWriterAdapter
from amqtt.broker import Broker

_REFUSED = 0x80
_MOST_FILTERS, _FILTER_CHARACTERS = 32, 1024  # a station has one short one
_MOST_UNROUTED = 16  # messages
_MOST_UNRELEASED = 32  # at QoS 2, which amqtt holds until the sender's second packet
_MOST_UNSENT_BYTES = 2**20  # a station's replies are small, so it has stopped reading


class BoundedBroker(Broker):  # type: ignore[misc]
    async def retain_message(self, *_: Any, **__: Any) -> None:
        """Nothing of ours is retained, so a message with that flag is only passed on."""

    async def add_subscription(self, subscription: tuple[str, int], session: Any) -> int:
        """At QoS 0, so that no message waits for an acknowledgement."""
        own = sum(one is session for each in self._subscriptions.values() for one, _ in each)
        if own >= _MOST_FILTERS or len(subscription[0]) > _FILTER_CHARACTERS:
            return _REFUSED
        return await super().add_subscription((subscription[0], 0), session)

    def is_behind(self, client_id: str) -> bool:
        """Whether this client's next packet should stay in its socket for now."""
        session, _ = self._sessions.get(client_id, (None, None))
        own = session.delivered_message_queue.qsize() if session else 0
        return max(own, self._broadcast_queue.qsize()) > _MOST_UNROUTED

    def is_hoarding(self, client_id: str) -> bool:
        session, _ = self._sessions.get(client_id, (None, None))
        return session is not None and session.inflight_in_count > _MOST_UNRELEASED

    async def forget(self, client_id: str) -> None:
        session, handler = self._sessions.get(client_id, (None, None))
        if session is None:
            return
        # New collections, since a message may be on its way through the old ones.
        kept = {
            key: [one for one in each if one[0] is not session] for key, each in self._subscriptions.items()
        }
        self._subscriptions: dict[str, list[tuple[Any, int]]] = {
            key: each for key, each in kept.items() if each
        }
        del self._sessions[client_id]
        if session.transitions.is_connected():  # amqtt gave up on it without stopping its tasks
            await self._stop_handler(handler)


class Inlet(asyncio.StreamReader):
    """What the gate has read from a client, for amqtt to read."""

    @property
    def is_full(self) -> bool:
        return len(self._buffer) > 2**16  # type: ignore[attr-defined]


class Outlet(StreamWriterAdapter):  # type: ignore[misc]
    """amqtt never waits for a reader: behind one that is stuck, it would keep every later message."""

    def __init__(self, writer: asyncio.StreamWriter, *, may_lag: bool) -> None:
        super().__init__(writer)
        self._transport, self._may_lag = writer.transport, may_lag

    def write(self, data: bytes) -> None:
        if not self._may_lag and self._transport.get_write_buffer_size() > _MOST_UNSENT_BYTES:
            self._transport.abort()
        if not self._transport.is_closing():
            super().write(data)

    async def drain(self) -> None:
        pass
