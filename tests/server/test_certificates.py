"""Certificates are renewed while the server runs, and their end is warned of."""

import os
import threading
from contextlib import contextmanager
from datetime import timedelta
from queue import Queue

from rillwatch_server import open_backend, serve
from rillwatch_server._database import Alert
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._serve import run
from tests.certificates import served, write_certificate
from tests.server.rigs import rows
from tests.server.running import wait_for


@contextmanager
def running(data, **flags):
    stop, ready = threading.Event(), Queue()
    flags |= {"port": 0, "mqtt_port": 0, "worker": False}
    (thread := threading.Thread(target=serve, args=(data, stop, ready.put), kwargs=flags)).start()
    try:
        yield ready.get(timeout=120).folder.recorded_addresses()
    finally:
        stop.set()
        thread.join()


def test_phones_and_stations_get_a_renewed_certificate_and_never_half_of_one(
    tmp_path, database_url, monkeypatch, caplog
):
    monkeypatch.setattr(run, "_TEND_S", 0.05)
    cert, key, next_cert = (tmp_path / name for name in ("cert.pem", "key.pem", "next.pem"))
    first = write_certificate(cert, key)
    files = {"tls_cert_file": cert, "tls_key_file": key, "https": True}
    with running(tmp_path / "data", database_url=database_url, **files) as at:
        second = write_certificate(next_cert, key)
        wait_for(lambda: "stays in use" in caplog.text)
        assert served(at.port) == served(at.mqtt_port) == first
        next_cert.replace(cert)
        wait_for(lambda: served(at.port) == served(at.mqtt_port) == second, 30)


def alerts(backend):
    sweep_health(backend)
    found = rows(backend, Alert, Alert.kind == "certificate", Alert.clear_since.is_(None))
    return [(one.severity, one.title) for one in found]


def test_the_end_of_a_certificate_is_warned_of_and_so_is_a_renewal_that_went_wrong(
    tmp_path, database_url, clock
):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    write_certificate(cert, key, clock.now + timedelta(days=20))
    files = {"tls_cert_file": cert, "tls_key_file": key}
    with open_backend(tmp_path / "data", clock=clock, database_url=database_url, **files) as backend:
        assert alerts(backend) == []
        for severity, title in (("warning", "expires"), ("critical", "expired")):
            clock.advance(days=11)
            assert alerts(backend) == [(severity, f"Certificate {title}")]
        write_certificate(cert, tmp_path / "another key.pem")
        assert alerts(backend) == []  # its key may be about to follow
        for file in (cert, key):
            os.utime(file, (0, 0))
        assert [title for _, title in alerts(backend)] == ["Certificate unusable"]


def test_a_proxys_certificate_is_watched_if_there_is_one(tmp_path, database_url, clock):
    cert = tmp_path / "fullchain.pem"
    with open_backend(
        tmp_path / "data", clock=clock, database_url=database_url, watched_cert_file=cert
    ) as backend:
        assert alerts(backend) == []
        cert.symlink_to("fullchain1.pem")
        assert alerts(backend) == [("warning", "Certificate unusable")]
        write_certificate(tmp_path / "fullchain1.pem", tmp_path / "key.pem", clock.now + timedelta(days=1))
        assert alerts(backend) == [("critical", "Certificate expires")]
