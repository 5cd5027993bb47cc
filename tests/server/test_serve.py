"""`rillwatch serve` as people run it: a real process with its embedded database, broker and worker."""

import os
import signal
import socket
import subprocess
from datetime import UTC, datetime

import rillwatch_protocol as protocol
from rillwatch_server import add_token, open_backend
from rillwatch_server._serve.leader import Leader
from tests.server.rigs import CAMERAS, digest, write_site
from tests.server.running import COMMAND, Serve, is_gone, station_peer, wait_for

PHOTO = bytes(range(256)) * 8
TAKEN = datetime(2008, 6, 1, 12, tzinfo=UTC)


def run(*arguments):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200)


def chunk(start, end):
    return protocol.Chunk(sha256=digest(PHOTO), size=len(PHOTO), offset=start, data=PHOTO[start:end])


def epoch_records():
    file = {"name": "IMG_1.JPG", "sha256": digest(PHOTO), "size": len(PHOTO), "trigger": "t", "time": TAKEN}
    photos = (protocol.PhotoFile(id=name, camera=name, shot=name, **file) for name in CAMERAS)
    return protocol.Batch(
        records=(protocol.Trigger(id="t", time=TAKEN, kind="daily", cameras=CAMERAS), *photos)
    )


def freeze_engine(serve):
    """Stop the engine's process while it loads, so that its epoch stays in hand."""

    def engines():
        return [
            one for one in serve.family() if not is_gone(one) and "engine_child.py" in " ".join(one.cmdline())
        ]

    (engine,) = wait_for(engines)
    engine.suspend()
    return engine


def test_a_server_loses_nothing_to_sigkill_and_leaves_nothing_after_sigterm(tmp_path):
    data, config = tmp_path / "data", tmp_path / "station.toml"
    with Serve(data, "--host", "127.0.0.1", env=os.environ | {"RILLWATCH_SWEEP_S": "0.5"}) as serve:
        added = run(
            "rig", "add", "north", "--data", data, "--site", write_site(tmp_path / "site"), "--config", config
        )
        assert added.returncode == 0, added.stderr
        with open_backend(data) as backend:
            token = add_token(backend, "test")
        assert (serve.get("/healthz").status_code, serve.get("/api/v1/rigs").status_code) == (200, 401)
        second = run("serve", "--data", data)
        assert (second.returncode, "another `rillwatch serve`" in second.stderr) == (2, True)

        def epoch():
            return serve.get("/api/v1/rigs/north/epochs", token).json()["epochs"][0]

        with station_peer(config) as station:
            assert len(station.ask(epoch_records()).records) == 4
            assert station.ask(chunk(0, 1000)).offset == 1000
        serve.end(signal.SIGKILL)

        serve.start()
        with station_peer(config) as station:  # at the port that it was given
            assert station.ask(chunk(1000, 2048)).state == "stored"
        engine = freeze_engine(serve)
        assert epoch()["status"] == "running"
        serve.end(signal.SIGKILL)
        engine.resume()
        wait_for(lambda: is_gone(engine))

        serve.start()
        freeze_engine(serve)
        assert serve.end(signal.SIGTERM) == 0
        assert [one for one in serve.family() if not is_gone(one)] == []
        assert "Traceback" not in serve.log

        serve.start()
        wait_for(lambda: epoch()["status"] not in ("queued", "running"), 300)
        assert epoch()["status"] == "too few images"
        assert datetime.fromisoformat(epoch()["time"]) == TAKEN
        images = serve.get("/api/v1/rigs/north/images", token).json()["images"]
        assert [("not a JPEG" in one["problem"], one["sha256"]) for one in images] == [
            (True, digest(PHOTO))
        ] * 3
        assert serve.get(images[0]["url"], token).content == PHOTO


def test_a_taken_port_is_refused_before_anything_starts(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = run("serve", "--data", tmp_path, "--port", 0, "--mqtt-port", port)
    assert refused.returncode == 2
    assert refused.stderr.startswith(f"error: cannot listen on 127.0.0.1, port {port}")
    assert not (tmp_path / "postgres").exists()


def test_only_one_server_on_a_database_leads_and_another_takes_over(backend):
    with socket.socket() as nobody:  # bound, so that no other program can be behind this port
        nobody.bind(("127.0.0.1", 0))
        first, second = (Leader(backend, f"mqtt://127.0.0.1:{nobody.getsockname()[1]}") for _ in range(2))
        try:
            first.tend()
            second.tend()
            assert (first.ready, second.ready) == (False, True)  # one has no broker; the other needs none
            first.stop()
            wait_for(lambda: second.tend() or not second.ready)
        finally:
            first.stop()
            second.stop()
