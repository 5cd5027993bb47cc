import re

import pytest

from rillwatch_server import RefusedError
from rillwatch_server._settings.addresses import public_addresses
from rillwatch_server._settings.values import Settings, read_settings


@pytest.fixture
def file(tmp_path):
    return tmp_path / "server.toml"


def test_flags_outrank_variables_which_outrank_the_file(file, monkeypatch):
    file.write_text('port = 1\nmqtt_port = 1\nsweep_s = 1\nbroker_ca_file = "ca.pem"')
    monkeypatch.setenv("RILLWATCH_PORT", "2")
    monkeypatch.setenv("RILLWATCH_MQTT_PORT", "2")
    monkeypatch.setenv("RILLWATCH_DATABASE_URL", "")
    settings = read_settings(file, {"port": 3, "mqtt_port": None})
    assert (settings.port, settings.mqtt_port, settings.sweep_s) == (3, 2, 1)
    assert (settings.broker_ca_file, settings.database_url) == (file.parent / "ca.pem", None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_the_file_reads_alike_however_it_was_saved(file, encoding):
    file.write_bytes('# Süd\r\nstore_url = "/srv/böden"\r\n'.encode(encoding))
    assert read_settings(file).store_url == "/srv/böden"


def test_one_stray_byte_does_not_change_the_rest(file):
    file.write_bytes(b"# 20 \xb0C\n" + 'store_url = "/srv/böden"'.encode())
    assert read_settings(file).store_url == "/srv/böden"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("databse_url = 'x'", "Did you mean 'database_url'?"),
        ("port = 70000", "port: Input should be less than"),
        ("port = ", "line 1"),
        ("broker_url = 'localhost'", "mqtt://HOST:PORT"),
        ("broker_url = 'mqtt://host:port'", "broker_url"),
        ("database_url = 'mysql://user:secret@host/db'", "postgresql://"),
        ("tls_cert_file = 'cert.pem'", "given together"),
    ],
)
def test_a_bad_setting_is_named_with_its_file_and_without_its_value(file, text, cause):
    file.write_text(text + "\n")
    with pytest.raises(RefusedError, match=re.escape(cause)) as refusal:
        read_settings(file)
    assert str(file) in str(refusal.value)
    assert "secret" not in str(refusal.value)


def test_a_bad_variable_is_named(file, monkeypatch):
    monkeypatch.setenv("RILLWATCH_PORT", "eighty")
    with pytest.raises(RefusedError, match="RILLWATCH_PORT"):
        read_settings(file)


@pytest.mark.parametrize(
    ("settings", "url", "broker_url"),
    [
        ({}, "http://127.0.0.1:8000", "mqtt://127.0.0.1:1883"),
        ({"host": "::1", "port": 81}, "http://[::1]:81", "mqtt://[::1]:1883"),
        (
            {"host": "0.0.0.0", "public_url": "https://soil.test/"},
            "https://soil.test",
            "mqtt://soil.test:1883",
        ),
        (
            {"broker_url": "mqtts://me:secret@broker.test"},
            "http://127.0.0.1:8000",
            "mqtts://broker.test:8883",
        ),
        (
            {"broker_url": "mqtt://inside", "public_broker_url": "mqtts://outside.test:443"},
            "http://127.0.0.1:8000",
            "mqtts://outside.test:443",
        ),
    ],
)
def test_the_addresses_given_out_can_be_called_and_hold_no_password(settings, url, broker_url):
    addresses = public_addresses(Settings(**settings))
    assert (addresses.url, addresses.broker_url) == (url, broker_url)
