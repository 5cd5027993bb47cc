"""The real MQTT client against brokers that are strict, or wrongly set up."""

import socket
import subprocess
import threading
from contextlib import closing, contextmanager

import pytest
import tomli_w
from paho.mqtt.client import Client

from rillwatch_server._settings.certificates import tls_context
from rillwatch_station import StationError, _check, read_settings
from rillwatch_station._uplink.link import MqttLink
from tests.certificates import write_certificate
from tests.simulation.network import Embedded, Mosquitto, Mqtt
from tests.simulation.world import register


@contextmanager
def checked(folder, server, broker):
    """A function that gives what `station check` says of the server, with these broker settings."""
    _, table = register(server)
    with closing(Mqtt(server, broker)) as network:

        def check(**settings):
            own = table["broker"] | {"host": "127.0.0.1", "port": network.port} | settings
            cameras = [{"name": "cam1", "folder": "cards"}]
            (folder / "rig.toml").write_text(tomli_w.dumps(table | {"broker": own, "cameras": cameras}))
            findings = _check.check_station(read_settings(folder / "rig.toml"))
            return [(finding.ok, finding.text) for finding in findings if finding.part == "server"]

        yield network, check


def test_tls_trusts_only_the_named_authority(tmp_path, server, system_tool):
    certificate, key = tmp_path / "broker.pem", tmp_path / "broker.key"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    names = "-addext", "subjectAltName=IP:127.0.0.1"
    command = [system_tool("openssl"), *request.split(), *names, "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    with checked(tmp_path, server, Embedded(server, tls_context(certificate, key))) as (_, check):
        assert [ok for ok, _ in check(tls=True, ca_file="broker.pem")] == [True]
        assert [ok for ok, _ in check(tls=True, ca_pem=certificate.read_text())] == [True]
        [(ok, text)] = check(tls=True)
        assert not ok and "certificate" in text
        with pytest.raises(StationError, match=r"gone\.pem: no usable certificate"):
            check(tls=True, ca_file="gone.pem")


def test_check_sees_through_a_broker_that_accepts_and_drops(tmp_path, server, system_tool, monkeypatch):
    monkeypatch.setattr(_check, "_LARGE_PROBE_WAIT_S", 0.5)
    broker = Mosquitto(server, system_tool("mosquitto"), "message_size_limit 20000\n")
    with checked(tmp_path, server, broker) as (network, check):
        small, large = check()
        assert small[0] and not large[0] and "Raise the broker's limit" in large[1]
        [(ok, text)] = check(password="wrong")
        assert not ok and "refused the user" in text
        network.set_server(False)
        monkeypatch.setattr(_check, "_SERVER_WAIT_S", 0.5)
        [(ok, text)] = check()
        assert not ok and "the server does not" in text


def test_a_link_that_is_given_up_as_it_connects_never_sends_its_password_in_the_clear(tmp_path, monkeypatch):
    about_to_write, given_up = threading.Event(), threading.Event()
    write, stop = Client.loop_write, Client.loop_stop
    monkeypatch.setattr(
        Client, "loop_write", lambda own: (about_to_write.set(), given_up.wait(60), write(own))[2]
    )
    monkeypatch.setattr(Client, "loop_stop", lambda own: given_up.set() or stop(own))
    certificate, key = tmp_path / "broker.pem", tmp_path / "broker.key"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        broker = {
            "host": "127.0.0.1",
            "port": listener.getsockname()[1],
            "user": "north",
            "password": "hunter2",
        }
        broker |= {"tls": True, "ca_pem": write_certificate(certificate, key)}
        (tmp_path / "rig.toml").write_text(tomli_w.dumps({"rig": "north", "broker": broker}))
        link = MqttLink(read_settings(tmp_path / "rig.toml"))
        with (
            listener.accept()[0] as wire,
            tls_context(certificate, key).wrap_socket(wire.dup(), server_side=True),
        ):
            assert about_to_write.wait(60)
            link.close()
            wire.settimeout(60)
            sent = wire.recv(4096)
    assert sent.startswith(b"\x17\x03") and b"hunter2" not in sent  # a TLS record
