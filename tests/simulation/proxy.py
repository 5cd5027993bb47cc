"""A loopback TCP proxy that can be slow, cut or silent."""

import socket
import threading
import time
from contextlib import suppress


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Proxy:
    """`state` is "open", "cut" (connections are closed) or "silent" (bytes vanish).

    `offered` counts the bytes that clients sent, including those that a cut caught on their way.
    """

    def __init__(self, target_port, bytes_per_s=None):
        self.target_port, self.bytes_per_s = target_port, bytes_per_s
        self.state = "open"
        self.offered = self.carried = 0
        self._lines = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def set(self, state):
        """Bytes lost from a TCP stream would garble it, so ending a silence also ends its connections."""
        was, self.state = self.state, state
        if state == "cut" or was == "silent":
            self.drop_connections()

    def drop_connections(self):
        for line in list(self._lines):
            _hang_up(line)

    def close(self):
        _hang_up(self._listener)
        self._listener.close()
        self.drop_connections()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError):
            if self.state == "cut":
                return
            with socket.create_connection(("127.0.0.1", self.target_port)) as broker:
                self._lines |= {client, broker}
                for line in (client, broker):
                    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                back = threading.Thread(target=self._pump, args=[broker, client, False], daemon=True)
                back.start()
                self._pump(client, broker, True)
                back.join()
                self._lines -= {client, broker}

    def _pump(self, source, sink, is_up):
        free_at, is_broken = 0, False
        with suppress(OSError):
            while data := source.recv(4096 if self.bytes_per_s else 1 << 16):
                self.offered += len(data) * is_up
                if self.state != "open" or is_broken:
                    continue
                if self.bytes_per_s:
                    free_at = max(free_at, time.monotonic() - 0.05) + len(data) / self.bytes_per_s
                    time.sleep(max(free_at - time.monotonic(), 0))
                try:
                    sink.sendall(data)
                    self.carried += len(data) * is_up
                except OSError:
                    is_broken = True  # What is still in the buffer is read, so that it is counted.
                    _hang_up(source)
        _hang_up(sink)


def _hang_up(line):
    with suppress(OSError):
        line.shutdown(socket.SHUT_RDWR)
