"""Many rigs send photos at once to `serve` through Mosquitto, beside Mosquitto alone with the same chunks.

Run from the repository's root: python -m benchmarks.server_ingest [--rigs 100] [--photos 3] [--photo-mb 8]
"""

import argparse
import hashlib
import multiprocessing
import os
import random
import selectors
import socket
import subprocess
import tempfile
import time
import tomllib
from collections import deque
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

import rillwatch_protocol as protocol
from rillwatch_server import open_backend, verify
from rillwatch_server._broker.accounts import server_login, write_mosquitto_files
from rillwatch_server._database import Epoch, Photo
from rillwatch_server._rigs.register import create_rig, station_settings
from rillwatch_station._uplink.upload import LARGEST_CHUNK
from tests.deploy.processes import free_port, started, wait_for
from tests.server.rigs import rows, small_site
from tests.server.running import Serve

DEPLOY = Path(__file__).parents[1] / "deploy/server"
WINDOW_CHUNKS = 8  # a station's largest window
BARE_WINDOW_CHUNKS = 512  # never the limit, and within what the broker queues
REPEAT_S, PATIENCE_S = 20, 1200
# A guard and no aim: half the lowest that was measured, and still ten times what 1000 rigs send.
LEAST_RATIO = 0.1


class Photos:
    """Each is the same noise behind a first chunk of its own, so that thousands fit in memory."""

    def __init__(self, size):
        self.size, self._noise = size, random.Random(1).randbytes(size)

    def data(self, name, offset):
        piece = self._noise[offset : offset + LARGEST_CHUNK]
        return piece if offset else name.encode().ljust(64) + piece[64:]

    def sha256(self, name):
        return hashlib.sha256(self.data(name, 0) + self._noise[LARGEST_CHUNK:]).hexdigest()

    def chunk(self, name, sha256, offset):
        return protocol.encode(
            protocol.Chunk(sha256=sha256, size=self.size, offset=offset, data=self.data(name, offset))
        )


def connected(port, user, password, topic):
    client, subscribed = Client(CallbackAPIVersion.VERSION2), []
    client.username_pw_set(user, password)
    client.on_connect = lambda *_: client.subscribe(topic)
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.connect("127.0.0.1", port, keepalive=900)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for _ in range(100):
        client.loop(0.1)
        if subscribed:
            return client
    raise SystemExit(f"the broker did not let {user} in")


class Rig:
    """Sends a trigger and its photos by the protocol, and repeats whatever gets no reply."""

    def __init__(self, login, photos, count):
        self.login, self.photos, self.topics = login, photos, protocol.Topics(login["user"])
        self.files = [(name := f"{login['user']}/{n}", photos.sha256(name)) for n in range(count)]
        self._left, self._receipted, self._heard = deque(self.files), False, 0
        self._sent = self._held = self.repeats = 0
        now, cameras = datetime.now(UTC), [f"cam{n}" for n in range(count)]
        records = [protocol.Trigger(id="t", time=now, kind="daily", cameras=tuple(cameras))]
        for camera, (name, sha256) in zip(cameras, self.files, strict=True):
            known = {"name": name, "sha256": sha256, "size": photos.size, "trigger": "t"}
            records.append(protocol.PhotoFile(id=camera, time=now, camera=camera, shot=camera, **known))
        self._batch = protocol.encode(protocol.Batch(records=tuple(records)))

    @property
    def done(self):
        return self._receipted and not self._left

    def connect(self):
        self.client = connected(
            self.login["port"], self.login["user"], self.login["password"], self.topics.replies
        )
        self.client.on_message = self._answered

    def send(self):
        if time.monotonic() - self._heard > REPEAT_S:
            self.repeats += bool(self._heard)
            self._sent, self._heard = self._held, time.monotonic()
            if not self._receipted:
                self.client.publish(self.topics.messages, self._batch)
        while self._left and self._sent < min(self.photos.size, self._held + WINDOW_CHUNKS * LARGEST_CHUNK):
            self.client.publish(self.topics.chunks, self.photos.chunk(*self._left[0], self._sent))
            self._sent += LARGEST_CHUNK

    def _answered(self, _client, _data, message):
        reply, self._heard = protocol.decode_down(message.payload), time.monotonic()
        if isinstance(reply, protocol.Receipt):
            self._receipted = True
        elif self._left and reply.sha256 == self._left[0][1]:
            self._held = reply.offset
            if reply.state == "stored":
                self._left.popleft()
                self._sent = self._held = 0


def through_the_server(rigs):
    """Seconds from the first message to the last receipt."""
    selector = selectors.DefaultSelector()
    for rig in rigs:
        rig.connect()
        selector.register(rig.client.socket(), selectors.EVENT_READ, rig)
    began = time.monotonic()
    while busy := [rig for rig in rigs if not rig.done]:
        if time.monotonic() - began > PATIENCE_S:
            raise SystemExit(f"{len(busy)} rigs never finished")
        for rig in busy:
            rig.send()
            if rig.client.want_write():
                rig.client.loop_write()
        time.sleep(0.005)  # replies gather, and the server gets the cores
        for key, _ in selector.select(0.02):
            key.data.client.loop_read(WINDOW_CHUNKS)
    return time.monotonic() - began


def _count(port, login, ready, count):
    client = connected(port, *login, protocol.SERVER_SUBSCRIPTION)

    def counted(*_):
        count.value += 1

    client.on_message = counted
    ready.set()
    client.loop_forever()


def through_mosquitto_alone(rigs, login):
    """Seconds for one paho client to hand the same chunks to another, which only counts them."""
    first, count, ready = rigs[0], multiprocessing.RawValue("q"), multiprocessing.Event()
    receiver = multiprocessing.Process(
        target=_count, args=[first.login["port"], login, ready, count], daemon=True
    )
    receiver.start()
    ready.wait(30)
    first.connect()
    began, sent = time.monotonic(), 0

    def await_count(least):
        while count.value < least:
            if time.monotonic() - began > PATIENCE_S:
                raise SystemExit("Mosquitto dropped chunks")
            first.client.loop(0.001)

    for file in (file for rig in rigs for file in rig.files):
        for offset in range(0, first.photos.size, LARGEST_CHUNK):
            first.client.publish(first.topics.chunks, first.photos.chunk(*file, offset))
            sent += 1
            await_count(sent - BARE_WINDOW_CHUNKS)
    await_count(sent)
    seconds = time.monotonic() - began
    receiver.kill()
    first.client.disconnect()
    return seconds


@contextmanager
def mosquitto(folder, port):
    settings = (DEPLOY / "mosquitto.conf").read_text().replace("listener 1883", f"listener {port} 127.0.0.1")
    (folder / "mosquitto.conf").write_text(settings + "user root\n")
    command = [DEPLOY / "run-broker", folder / "mosquitto.conf", folder / "auth"]
    with started(command, env={"PATH": f"{os.defpath}:/usr/sbin"}, stderr=subprocess.DEVNULL) as broker:
        wait_for(lambda: socket.create_connection(("127.0.0.1", port)), broker).close()
        yield


def main(folder, options):
    port, data, photos = free_port(), folder / "server", Photos(int(options.photo_mb * 1e6))
    data.mkdir()
    (data / "server.toml").write_text(
        f'broker_url = "mqtt://127.0.0.1:{port}"\nbroker_auth_dir = "../auth"\nworker = false\n'
    )
    with open_backend(data) as backend:
        with backend.transaction() as session:
            made = [
                create_rig(backend, session, f"rig{n}", small_site(), "bench") for n in range(options.rigs)
            ]
            logins = [tomllib.loads(station_settings(backend, session, rig))["broker"] for rig in made]
        write_mosquitto_files(backend)
        rigs = [Rig({"port": port} | login, photos, options.photos) for login in logins]
        with mosquitto(folder, port):
            bare_s = through_mosquitto_alone(rigs, server_login(backend))
            with Serve(data):
                ingest_s = through_the_server(rigs)
        stored = {photo.sha256 for photo in rows(backend, Photo, Photo.stored)}
        sent, checked = {sha256 for rig in rigs for _, sha256 in rig.files}, verify(backend)
        queued = len(rows(backend, Epoch, Epoch.status == "queued"))
    total_mb = len(sent) * photos.size / 1e6
    print(
        f"{len(rigs)} rigs, {total_mb:.0f} MB: {len(stored & sent)} of {len(sent)} photos stored, "
        f"{len(checked.problems)} damaged, {queued} epochs queued, "
        f"{sum(rig.repeats for rig in rigs)} repeats\n"
        f"ingest {total_mb / ingest_s:.0f} MB/s; Mosquitto alone {total_mb / bare_s:.0f} MB/s; "
        f"ratio {bare_s / ingest_s:.2f} (a fall below {LEAST_RATIO} fails)"
    )
    return (
        stored == sent and not checked.problems and queued == len(rigs) and bare_s / ingest_s >= LEAST_RATIO
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=100)
    parser.add_argument("--photos", type=int, default=3)
    parser.add_argument("--photo-mb", type=float, default=8)
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(0 if main(Path(scratch), parser.parse_args()) else 1)
