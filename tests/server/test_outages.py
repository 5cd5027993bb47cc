"""A worker whose database goes away, and whose engine crashes."""

import json
import logging
import socket
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

import pytest
from sqlalchemy import text

from rillwatch_server import open_backend
from rillwatch_server._epochs import engine, worker
from rillwatch_server._settings.logs import LogFormat
from rillwatch_surface import EpochResult
from tests.server.running import wait_for
from tests.simulation.proxy import Proxy


@contextmanager
def working(backend, monkeypatch):
    monkeypatch.setattr(worker, "_BEAT_S", 0.1)
    monkeypatch.setattr(worker, "_RECONNECT_S", 0.1)
    snow = EpochResult(time=backend.now(), images=(), status="snow")
    monkeypatch.setattr(engine.Engine, "measure", lambda *_: snow)
    (one := worker.Worker(backend)).start()
    try:
        yield one
    finally:
        one.stop()


@pytest.mark.parametrize("fault", ["away", "forgotten"])
def test_a_worker_beats_and_works_again_when_the_database_is_back(backend, station, monkeypatch, fault):
    def ask(statement):
        with backend.transaction() as session:
            return session.scalar(text(statement))

    port = urlsplit(backend.database_url).port
    with closing(Proxy(port)) as line:
        url = backend.database_url.replace(f":{port}/", f":{line.port}/")
        with open_backend(backend.folder.path, database_url=url) as far, working(far, monkeypatch) as one:
            first = wait_for(lambda: ask("SELECT max(id) FROM procrastinate_workers"))
            if fault == "away":
                line.set("cut")
                wait_for(lambda: not one.connected)
                line.set("open")
            else:  # by another worker, which was back first
                ask("DELETE FROM procrastinate_workers RETURNING id")
            beating = "SELECT max(last_heartbeat) FROM procrastinate_workers WHERE id > " + str(first)
            signed_on = wait_for(lambda: ask(beating))
            wait_for(lambda: ask(beating) > signed_on and one.connected)
            trigger = station.fire()
            wait_for(lambda: station.epoch(trigger).status == "snow")


def test_both_ends_give_up_on_bytes_that_are_never_acknowledged(backend):
    with backend.transaction() as session:
        connection = session.connection().connection.driver_connection
        with socket.fromfd(connection.fileno(), socket.AF_INET, socket.SOCK_STREAM) as line:
            assert line.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 60_000
        assert session.scalar(text("SHOW tcp_user_timeout")) == "60000"


def test_what_a_crashing_engine_says_goes_through_the_log_and_loses_its_secrets(
    backend, station, tmp_path, monkeypatch, capfd, caplog
):
    (tmp_path / "rillwatch_surface.py").write_text(
        "import os\n"
        "InputError = ValueError\n"
        "def measure_epoch(*_, **__):\n"
        "    os.write(2, b'a library says password=hunter2\\n')\n"
        "    raise OSError('cannot reach s3://me:hunter2@127.0.0.1/soil')\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(worker, "Task", lambda *_: [None] * 5)
    monkeypatch.setattr("rillwatch_server._epochs.measuring.MOST_CRASHES", 1)
    epoch = station.epoch(trigger := station.fire())
    with caplog.at_level(logging.WARNING):
        worker.Worker(backend).measure(epoch.id, epoch.job_id)
        wait_for(lambda: "a library says" in caplog.text)
    form = LogFormat(backend.settings.model_copy(update={"log_format": "json"}))
    messages = [json.loads(form.format(record))["message"] for record in caplog.records]
    assert any("Traceback" in one and "s3://***@127.0.0.1" in one for one in messages)
    assert "cannot reach" in station.epoch(trigger).reason
    assert "hunter2" not in str([messages, capfd.readouterr(), station.epoch(trigger).reason])
