"""Whatever a client does, the embedded broker keeps little."""

import gc
import socket
import threading
import tracemalloc
from contextlib import contextmanager, suppress

import pytest
from amqtt.mqtt.connect import ConnectPacket, ConnectPayload, ConnectVariableHeader
from amqtt.mqtt.publish import PublishPacket
from amqtt.mqtt.subscribe import SubscribePacket
from amqtt.session import Session

from rillwatch_server._broker.embedded import EmbeddedBroker
from rillwatch_server._broker.rights import SERVER_USER
from rillwatch_server._ingest.backlog import Backlog
from tests.server.running import Peer, wait_for

CHUNK, COUNT = bytes(250_000), 240  # 60 MB
UP, DOWN = "rillwatch/north/up/", "rillwatch/north/down/"


@pytest.fixture
def broker():
    broker = EmbeddedBroker(socket.create_server(("127.0.0.1", 0)), lambda *_: True)
    yield broker
    broker.stop()


@contextmanager
def client(broker, user, topic=None, qos=0):
    """One that reads nothing once it is in."""
    connect = ConnectPacket(
        variable_header=ConnectVariableHeader(), payload=ConnectPayload("id", username=user)
    )
    connect.username_flag = True
    with socket.create_connection(("127.0.0.1", broker.port), 60) as line:
        line.sendall(connect.to_bytes())
        assert line.recv(4) == b"\x20\x02\0\0"
        if topic:
            line.sendall(SubscribePacket.build([(topic, qos)], 1).to_bytes())
            line.recv(5)
        yield line


def flood(line, prefix, qos=0, retain=False):
    for number in range(1, COUNT + 1):
        packet = PublishPacket.build(f"{prefix}{number}", CHUNK, number if qos else None, False, qos, retain)
        line.sendall(packet.to_bytes())


@contextmanager
def at_most_mb(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit * 1e6
    finally:
        tracemalloc.stop()


def answers_a_ping(line):
    line.sendall(b"\xc0\0")
    return line.recv(2) == b"\xd0\0"


def test_a_retained_message_is_passed_on_and_not_kept(broker):
    with at_most_mb(25), client(broker, "north") as line, Peer(broker.port, SERVER_USER, "-") as server:
        server.subscribe(f"{UP}{COUNT}")
        flood(line, UP, retain=True)
        assert server.inbox.get(timeout=60).payload == CHUNK


def test_stations_wait_for_a_server_that_has_stopped_reading_and_lose_nothing(broker):
    with at_most_mb(35), client(broker, SERVER_USER, "#") as server, client(broker, "north") as line:
        (sender := threading.Thread(target=flood, args=(line, UP))).start()
        sender.join(1)
        assert sender.is_alive()
        received = 0
        while received < COUNT * len(CHUNK):
            received += len(server.recv(2**20))
        sender.join()


@pytest.mark.parametrize("qos", [0, 1])
def test_a_station_that_has_stopped_reading_is_dropped(broker, qos):
    with at_most_mb(25), client(broker, "north", f"{DOWN}#", qos), client(broker, SERVER_USER) as server:
        flood(server, DOWN)
        assert answers_a_ping(server)
        wait_for(lambda: len(broker._clients) == 1, 30)


def test_messages_that_are_never_released_end_their_senders_connection(broker):
    with at_most_mb(35), client(broker, "north") as line, suppress(ConnectionError):
        flood(line, UP, qos=2)
        pytest.fail("it is still connected")


def test_a_client_that_has_gone_is_forgotten(broker):
    def sessions():
        gc.collect()
        return sum(isinstance(one, Session) for one in gc.get_objects())

    before = sessions()
    for number in range(20):
        with client(broker, "north", f"{DOWN}{number}") as line:
            assert answers_a_ping(line)
    wait_for(lambda: sessions() <= before + 1, 30)
    assert broker._broker.subscriptions == {}


def test_what_waits_for_ingest_is_bounded_in_bytes():
    backlog = Backlog(16)
    assert sum(backlog.put("north", (UP, CHUNK), timeout=0) for _ in range(16)) == 4
    with backlog.turn(timeout=0):
        pass
    assert sum(backlog.put("north", (UP, b"small"), timeout=0) for _ in range(20)) == 16
