"""Three ways from the agent to the server's ingest: a function call, the embedded broker, and Mosquitto."""

import getpass
import socket
import subprocess
import time
from contextlib import suppress
from functools import partial

from sqlalchemy.exc import OperationalError

from rillwatch_protocol import Topics, encode
from rillwatch_server._broker.accounts import admits, write_mosquitto_files
from rillwatch_server._broker.embedded import EmbeddedBroker
from rillwatch_server._ingest.handler import Ingest
from rillwatch_server._ingest.link import Link as ServerLink
from rillwatch_station._uplink import MqttLink
from tests.simulation.proxy import Proxy, free_port


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return found


class Direct:
    """No sockets, so it is quick and repeats exactly. `sent` holds each (topic, payload) if it is a list."""

    is_real = False
    port = 1

    def __init__(self, backend):
        self._backend = backend
        self.ingest = Ingest(backend)
        self.line, self.has_broker, self.has_server = "open", True, True
        self.sent = None
        self.meddle = lambda topic, payload: [payload]
        self.links = []

    @property
    def is_whole(self):
        return self.line == "open" and self.has_broker and self.has_server

    def link(self, configuration):
        self.links.append(_DirectLink(self, Topics(configuration.settings.broker.user)))
        return self.links[-1]

    def serve_from(self, backend):
        self._backend = backend
        self.set_server(self.has_server)

    def set_line(self, state):
        self.line = state
        if state != "silent":
            self._drop()

    def set_broker(self, running):
        self.has_broker = running
        self._drop()

    def set_server(self, running):
        self.has_server, self.ingest = running, Ingest(self._backend)

    def close(self):
        pass

    def _drop(self):
        for link in self.links:
            link.rebuild()


class _DirectLink:
    fault, login_refused = None, False

    def __init__(self, network, topics):
        self._network, self._topics = network, topics
        self.rebuilds = -1
        self.rebuild()

    def rebuild(self):
        self.rebuilds += 1
        self.inbox = []
        self.connection = object() if self._network.line == "open" and self._network.has_broker else None

    def publish(self, topic, payload):
        network = self._network
        if network.sent is not None:
            network.sent.append((topic, payload))
        if self.connection and network.is_whole:
            for one in network.meddle(topic, payload):
                with suppress(OperationalError):  # as the server's link does
                    replies = [encode(reply) for reply in network.ingest.handle(topic, one)]
                    for link in network.links:  # all who log in as one user hear its replies
                        link.inbox += replies if link.connection else []

    def receive(self):
        inbox, self.inbox = self.inbox, []
        return inbox

    def descriptors(self):
        return []

    def close(self):
        self._network.links.remove(self)


class Mosquitto:
    """Debian's, with the passwords and rights that the server writes for it."""

    def __init__(self, backend, program, extra=""):
        self.port = self.local_port = free_port()
        folder = backend.settings.broker_auth_dir
        self._backend, self._command = backend, [program, "-c", folder / "mosquitto.conf"]
        folder.mkdir(exist_ok=True)
        (folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlog_dest none\nlistener {self.port} 127.0.0.1\n"
            f"password_file {folder / 'passwords'}\nacl_file {folder / 'acl'}\n{extra}"
        )

    def start(self):
        write_mosquitto_files(self._backend)
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_for(self._listens)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _listens(self):
        assert self._process.poll() is None, "Mosquitto did not start"
        with socket.socket() as line:
            return line.connect_ex(("127.0.0.1", self.port)) == 0


class Embedded:
    """The server's own broker."""

    def __init__(self, backend, tls=None):
        self._backend, self._tls = backend, tls

    def start(self):
        listener = socket.create_server(("127.0.0.1", 0))
        self._broker = EmbeddedBroker(listener, partial(admits, self._backend), self._tls)
        self.port, self.local_port = self._broker.port, self._broker.local_port

    def kill(self):
        self._broker.stop()


class Mqtt:
    """Both real MQTT clients and a real broker, with a proxy as the rig's line."""

    is_real = True

    def __init__(self, backend, broker, bytes_per_s=None):
        self._backend, self._broker = backend, broker
        self.proxy = Proxy(None, bytes_per_s)
        self.port = self.proxy.port
        self.has_broker, self.has_server, self._server = False, True, None
        self.set_broker(True)

    @property
    def line(self):
        return self.proxy.state

    @property
    def is_whole(self):
        return self.proxy.state == "open" and self.has_broker and self.has_server

    def link(self, configuration):
        return MqttLink(configuration)

    def serve_from(self, backend):
        self._backend = backend
        self._connect_server()

    def set_line(self, state):
        self.proxy.set(state)

    def set_broker(self, running):
        if running != self.has_broker:
            self.has_broker = running
            (self._broker.start if running else self._broker.kill)()
            self.proxy.target_port = self._broker.port
            self.proxy.drop_connections()
            self._connect_server()

    def set_server(self, running):
        self.has_server = running
        self._connect_server()

    def close(self):
        self.proxy.close()
        self.set_server(False)
        self.set_broker(False)

    def _connect_server(self):
        if self._server:
            self._server.stop()
        self._server = None
        if self.has_server and self.has_broker:
            self._server = ServerLink(self._backend, f"mqtt://127.0.0.1:{self._broker.local_port}")
            wait_for(lambda: self._server.trouble is None)
