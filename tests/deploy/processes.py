"""Runs commands as users do, and talks to a server that one of them started."""

import json
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import httpx

PATIENCE_S = 180


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def started(command, **options):
    child = subprocess.Popen(command, **options)
    try:
        yield child
    finally:
        child.terminate()
        try:
            child.wait(60)
        finally:
            child.kill()


def wait_for(condition, *children):
    """What `condition` returns once that is true. The children must live meanwhile."""
    deadline = time.monotonic() + PATIENCE_S
    while True:
        with suppress(OSError, httpx.TransportError):
            if result := condition():
                return result
        assert all(child.poll() is None for child in children), "a process has ended"
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)


@contextmanager
def serving(rillwatch, data, environment):
    """A client with a token, for `serve` on the folder `data`."""
    addresses = data / "addresses.json"
    addresses.unlink(missing_ok=True)
    command = [*rillwatch, "serve", "--data", data, "--port", "0", "--mqtt-port", "0"]
    with started(command, env=environment) as server:
        port = wait_for(lambda: json.loads(addresses.read_text())["port"], server)
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False) as client:
            wait_for(lambda: client.get("/healthz").is_success, server)
            add = [*rillwatch, "token", "add", "test", "--data", data]
            token = subprocess.check_output(add, env=environment, text=True).strip()
            client.headers["Authorization"] = f"Bearer {token}"
            yield client


def listed(client, path):
    """All pages of one of the API's lists."""
    rows, name, url = [], path.rpartition("/")[2], f"/api/v1{path}"
    while url:
        page = client.get(url).raise_for_status().json()
        rows, url = rows + page[name], page["next"]
    return rows
