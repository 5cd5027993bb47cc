"""The real binary, on a pty and in real time, against `rillwatch station run` and a real broker."""

import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from PIL import Image

import rillwatch_protocol as protocol

SETTINGS = """
rig = "slope"
broker = {{ host = "127.0.0.1", port = {port}, user = "slope" }}
controller = {{ port = "{pty}" }}
schedule = {{ daily = [], every_tips = 3, least_interval_s = 0, after_rain_s = 0 }}
capture = {{ settle_s = 1 }}
limits = {{ telemetry_s = 1, disk_reserve_mb = 0 }}
cameras = [{{ name = "cam1", folder = "card" }}]
"""
TOPICS = protocol.Topics("slope")


class Server:
    """Keeps what the station sends, and gives it its receipts."""

    def __init__(self, port):
        self.port = port
        self._records = {}
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(protocol.SERVER_SUBSCRIPTION)
        self.client.on_message = self._hear
        self.client.reconnect_delay_set(0.1, 0.5)  # The broker may still be starting.
        self.client.connect_async("127.0.0.1", port)

    def send(self, message):
        self.client.publish(TOPICS.replies, protocol.encode(message))

    def records(self, kind):
        return [record for record in self._records.copy().values() if record.type == kind]

    def _hear(self, _client, _data, packet):
        match message := protocol.decode_up(packet.topic, packet.payload):
            case protocol.Probe():
                self.send(protocol.ProbeReply(id=message.id, time=datetime.now(UTC)))
            case protocol.Batch():
                self._records.update({record.id: record for record in message.records})
                self.send(protocol.Receipt.of(message))
            case _:
                self.send(protocol.Progress(sha256=message.sha256, state="stored"))


@contextmanager
def running(*command):
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture
def server(tmp_path, system_tool):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    with running(system_tool("mosquitto"), "-c", tmp_path / "broker.conf"):
        server = Server(port)
        server.client.loop_start()
        yield server
        server.client.disconnect()
        server.client.loop_stop()


def test_a_storm_is_told_once_though_agent_and_controller_die_in_it(tmp_path, power_up, board, server):
    bench = power_up(board, stopped=True)
    (card := tmp_path / "card").mkdir()
    settings = tmp_path / "station.toml"
    settings.write_text(SETTINGS.format(port=server.port, pty=bench.open_pty()))
    agent = sys.executable, "-m", "rillwatch", "station", "run", "--config", settings
    bench.do("analog", 0, 3126)
    bench.do("dht", 1000, "028c015fee")
    bench.do("live")

    def wait_for(condition):
        """Meanwhile plays the camera, which takes a picture for each pulse."""
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            bench.run(0)
            for number in range(len(list(card.iterdir())), len(bench.shots())):
                Image.new("L", (64, 48), 40 * number).save(tmp_path / "new.jpg")
                (tmp_path / "new.jpg").rename(card / f"IMG_{number:04}.JPG")
            time.sleep(0.02)

    def rain(tips):
        for index in range(tips):
            bench.do("tip", index * 800_000)
        end = bench.now + tips * 0.8
        wait_for(lambda: bench.now > end)

    def placed():
        return {photo.trigger for photo in server.records("photo")} - {None}

    with running(*agent):
        wait_for(lambda: any(report.battery_v for report in server.records("telemetry")))
        wait_for(lambda: abs(bench.state().rtc - time.time()) < 60)
        rain(3)
        wait_for(lambda: len(placed()) == 1)

    # With the Pi down it goes on, by the schedule that the agent left.
    rain(2)
    bench.do("reset", 2)
    booted = bench.now + 0.5
    wait_for(lambda: bench.now > booted)
    rain(2)
    wait_for(lambda: len(list(card.iterdir())) == 2)

    with running(*agent):
        wait_for(lambda: len(placed()) == 2)
        expires = datetime.now(UTC) + timedelta(minutes=5)
        server.send(protocol.Command(id="now", action="photograph", expires=expires))
        wait_for(lambda: len(placed()) == 3 and server.records("answer"))

    tips = sorted(server.records("tip"), key=lambda tip: tip.count)
    assert [tip.count for tip in tips] == [1, 2, 3, 4, 5, 6, 7]
    assert all(timedelta(0) < expires - tip.time < timedelta(minutes=15) for tip in tips)
    triggers = sorted(server.records("trigger"), key=lambda trigger: trigger.time)
    assert [trigger.kind for trigger in triggers] == ["rain", "rain", "command"]
    assert len(bench.shots()) == 3
    photos = sorted(server.records("photo"), key=lambda photo: photo.name)
    assert [photo.trigger for photo in photos] == [trigger.id for trigger in triggers]
    assert [(answer.outcome, answer.trigger) for answer in server.records("answer")] == [
        ("done", triggers[2].id)
    ]
    assert [gap.cause for gap in server.records("gap")] == ["controller reset"]
    report = next(report for report in server.records("telemetry") if report.battery_v)
    assert (report.battery_v, report.temperature_c) == pytest.approx((12.6, 35.1), abs=0.03)
