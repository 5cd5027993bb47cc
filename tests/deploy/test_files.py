"""What can be checked of the deployment's files without Docker or a Raspberry Pi."""

import configparser
import re
import socket
import ssl
import stat
import subprocess
import sys
import tomllib

import pytest
from cryptography import x509

from rillwatch_protocol import MAX_CHUNK_BYTES
from rillwatch_server._broker.embedded import EmbeddedBroker
from rillwatch_server._settings.certificates import tls_context
from rillwatch_server._settings.values import Settings


def test_each_service_restarts_is_watched_and_listens_on_loopback_alone(compose):
    services = compose()
    assert services.pop("secrets")["restart"] == "no"
    assert services.keys() == {"database", "broker", "server", "worker", "proxy"}
    assert [name for name, service in services.items() if service.get("ports")] == ["proxy"]
    for service in services.values():
        assert service["restart"] == "unless-stopped"
        assert service["healthcheck"]["test"]
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))


def test_variables_set_the_public_addresses_and_all_names_are_real_settings(compose):
    services = compose(RILLWATCH_NAME="soil.example", RILLWATCH_MQTTS_PORT="2883", RILLWATCH_WORKERS="3")
    environment = services["server"]["environment"]
    assert environment["RILLWATCH_PUBLIC_URL"] == "https://soil.example:8443"
    assert environment["RILLWATCH_PUBLIC_BROKER_URL"] == "mqtts://soil.example:2883"
    assert services["worker"]["deploy"]["replicas"] == 3
    assert "127.0.0.1:2883:8883/tcp" in services["proxy"]["ports"]
    ours = {name.removeprefix("RILLWATCH_").lower() for name in environment if name.startswith("RILLWATCH_")}
    assert ours <= Settings.model_fields.keys()


def test_the_image_is_given_all_that_the_wheel_is_built_from(checkout):
    wheel = tomllib.loads((checkout / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"][
        "wheel"
    ]
    needed = {path.split("/")[0] for path in [*wheel["packages"], *wheel["force-include"]]}
    lines = re.findall(r"^COPY (?!--from)(.+) \S+$", (checkout / "deploy/Dockerfile").read_text(), re.M)
    copied = {source for line in lines for source in line.split()}
    admitted = re.findall(r"^!(.+)$", (checkout / ".dockerignore").read_text(), re.M)
    assert needed <= copied
    for source in copied:
        assert (checkout / source).exists()
        assert source.startswith(tuple(admitted))


def test_the_brokers_limits_are_finite_and_admit_a_whole_chunk(checkout):
    limits = re.findall(
        r"^(max_\w+|memory_limit) (-?\d+)$", (checkout / "deploy/server/mosquitto.conf").read_text(), re.M
    )
    limits = {name: int(value) for name, value in limits}
    assert limits.keys() >= {"max_queued_messages", "max_queued_bytes", "max_connections", "memory_limit"}
    assert min(limits.values()) > 0
    assert limits["max_packet_size"] > MAX_CHUNK_BYTES + 1024


def test_each_installation_makes_its_own_secrets_once_and_a_new_name_keeps_the_authority(
    system_tool, checkout, tmp_path
):
    def make(folder, name="soil.example"):
        (folder := tmp_path / folder).mkdir(exist_ok=True)
        subprocess.run([checkout / "deploy/server/make-secrets", folder, folder, name], check=True)
        check = [system_tool("openssl"), "verify", "-x509_strict", "-CAfile", "authority.pem"]
        check += ["-purpose", "sslserver", "-attime", "86400"]  # a Pi that has just booted without a clock
        subprocess.run([*check, "-verify_hostname", name, "fullchain.pem"], cwd=folder, check=True)
        return [
            (folder / file).read_text() for file in ("database-password", "authority.pem", "fullchain.pem")
        ]

    first = make("one")
    assert len(first[0]) >= 32
    assert make("one") == first
    assert not set(first) & set(make("two"))
    assert make("one", "moved.example")[:2] == first[:2]
    for private in ("pgpass", "authority.key", "privkey.pem"):
        assert stat.S_IMODE((tmp_path / "one" / private).stat().st_mode) == 0o600
    with pytest.raises(subprocess.CalledProcessError):
        make("one", "https://soil.example")


def test_an_authority_of_the_first_release_is_backdated_and_stations_copies_of_it_still_hold(
    system_tool, checkout, tmp_path
):
    old = (
        "req -config /dev/null -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout authority.key"
    )
    old += " -addext subjectKeyIdentifier=hash -addext basicConstraints=critical,CA:TRUE"
    old += " -addext keyUsage=critical,keyCertSign -out authority.pem"
    subprocess.run(
        [system_tool("openssl"), *old.split(), "-subj", "/CN=Rillwatch authority"], cwd=tmp_path, check=True
    )
    at_the_station = (tmp_path / "authority.pem").read_text()
    subprocess.run([checkout / "deploy/server/make-secrets", tmp_path, tmp_path, "127.0.0.1"], check=True)
    renewed = (tmp_path / "authority.pem").read_text()
    assert x509.load_pem_x509_certificate(renewed.encode()).not_valid_before_utc.year == 1970
    listener = socket.create_server(("127.0.0.1", 0))
    broker = EmbeddedBroker(listener, bool, tls_context(tmp_path / "fullchain.pem", tmp_path / "privkey.pem"))
    try:
        for trusted in (at_the_station, renewed):
            context = ssl.create_default_context(cadata=trusted)
            context.verify_flags |= (
                ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
            )  # as in Python 3.13
            with socket.create_connection(("127.0.0.1", broker.port), 60) as line:
                context.wrap_socket(line, server_hostname="127.0.0.1").close()
    finally:
        broker.stop()


def test_the_manuals_commands_carry_the_authority_to_a_new_host(compose, checkout, tmp_path):
    manual = (checkout / "docs/deploy.md").read_text()
    save, restore = re.findall(r"docker compose run --rm -T secrets (\w+)", manual)
    script, *_, name = compose()["secrets"]["entrypoint"]

    def run(host, *words, given=""):
        (folder := tmp_path / host).mkdir(exist_ok=True)
        command = [checkout / "deploy/server" / script, folder, folder, name, *words]
        return subprocess.run(command, input=given, capture_output=True, text=True)

    run("old"), run("new")  # also after a first start
    saved, own = run("old", save).stdout, (tmp_path / "new/authority.key").read_text()
    assert run("new", restore, given=saved.partition("-----BEGIN PRIVATE")[0] + own).returncode == 2
    assert run("new", restore, given=saved).returncode == 0
    assert run("new", save).stdout == saved
    authority, made = (
        x509.load_pem_x509_certificate((tmp_path / file).read_bytes())
        for file in ("old/authority.pem", "new/fullchain.pem")
    )
    made.verify_directly_issued_by(authority)


def test_the_manuals_mosquitto_has_the_limits_of_the_one_in_compose(checkout):
    limits = r"^(?:max_queued_\w+|max_packet_size|retain_available|memory_limit) .+$"
    ours, manual = (
        set(re.findall(limits, (checkout / file).read_text(), re.M))
        for file in ("deploy/server/mosquitto.conf", "docs/server.md")
    )
    assert ours == manual


@pytest.fixture
def unit(checkout):
    return checkout / "deploy/station/rillwatch-station.service"


@pytest.mark.parametrize("name", ["rillwatch-station", "rillwatch-fallback"])
def test_systemd_finds_no_fault_in_the_stations_units(system_tool, unit, tmp_path, name):
    unit = unit.with_stem(name)
    # The program must exist. A misspelt key is only a warning, so the output counts as well as the status.
    copy = tmp_path / unit.name
    copy.write_text(re.sub(r"(?<=ExecStart=)\S+", sys.executable, unit.read_text()))
    done = subprocess.run([system_tool("systemd-analyze"), "verify", copy], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert unit.name not in done.stdout + done.stderr


def test_the_station_comes_back_after_a_crash_a_hang_and_a_reboot(unit):
    sections = configparser.ConfigParser()
    sections.read(unit)
    assert (sections["Service"]["Restart"], sections["Unit"]["StartLimitIntervalSec"]) == ("always", "0")
    assert sections["Service"].getint("WatchdogSec") > 0
    assert sections["Install"]["WantedBy"] == "multi-user.target"


def test_the_installer_names_a_missing_settings_file(checkout, tmp_path):
    missing = tmp_path / "station.toml"
    done = subprocess.run([checkout / "deploy/station/install", missing], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (2, f"error: {missing}: no such file\n")
