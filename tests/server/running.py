"""`rillwatch serve` as a real process, and a station's end of the broker."""

import json
import queue
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import contextmanager, suppress

import httpx
import psutil
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

import rillwatch_protocol as protocol

COMMAND = [sys.executable, "-m", "rillwatch"]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


class Serve:
    """Leaving the block ends it and all that it started. Flags default to any free ports."""

    def __init__(self, data, *flags, **popen):
        self.data, self._flags, self._popen = data, flags or ("--port", "0", "--mqtt-port", "0"), popen
        self._log = data.with_name(f"{data.name[:20]}.log")
        self._seen = set()

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        with suppress(subprocess.TimeoutExpired):
            self.end()
        self.process.kill()
        for process in self._seen:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        print(self.log)

    def start(self):
        with self._log.open("wb") as log:
            command = [*COMMAND, "serve", "--data", self.data, *self._flags]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **self._popen)
        wait_for(lambda: "Stations:" in self.log or self.process.poll() is not None)
        assert self.process.poll() is None, self.log
        self.addresses = json.loads((self.data / "addresses.json").read_text())
        self.family()

    def end(self, number=signal.SIGTERM):
        self.family()
        self.process.send_signal(number)
        return self.process.wait(30)

    def family(self):
        """Every process that it has been seen to start."""
        if self.process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                self._seen.update(psutil.Process(self.process.pid).children(recursive=True))
        return self._seen

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path, token=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.get(self.addresses["url"] + path, headers=headers, timeout=60, trust_env=False)


class Peer:
    """One MQTT client. `accepted` says whether the broker let it in."""

    def __init__(self, port, user, password, *, client_id="", ca_file=None, will=None):
        self.client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self.inbox, self.dropped, self._answers = queue.Queue(), False, queue.Queue()
        self.user = user
        if user:
            self.client.username_pw_set(user, password)
        if ca_file:
            self.client.tls_set(ca_file)
        if will:
            self.client.will_set(*will)
        self.client.on_connect = lambda _c, _d, _f, reason, _p: self._answers.put(reason)
        self.client.on_subscribe = lambda _c, _d, _m, reasons, _p: self._answers.put(reasons[0])
        self.client.on_disconnect = lambda *_: setattr(self, "dropped", True)
        self.client.on_message = lambda _c, _d, message: self.inbox.put(message)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        self.accepted = not self._answers.get(timeout=60).is_failure

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def subscribe(self, topic):
        self.client.subscribe(topic)
        self._answers.get(timeout=60)

    def ask(self, message):
        """The server's reply. Like a station, it repeats itself until there is one."""
        topics = protocol.Topics(self.user)
        for _ in range(20):
            topic = topics.chunks if isinstance(message, protocol.Chunk) else topics.messages
            self.client.publish(topic, protocol.encode(message))
            with suppress(queue.Empty):
                return protocol.decode_down(self.inbox.get(timeout=5).payload)
        raise AssertionError("the server never replied")


@contextmanager
def station_peer(config, **options):
    """Connected as the station whose settings file this is."""
    broker = tomllib.loads(config.read_text())["broker"]
    with Peer(broker["port"], broker["user"], broker["password"], **options) as peer:
        assert peer.accepted
        peer.subscribe(protocol.Topics(peer.user).replies)
        yield peer
