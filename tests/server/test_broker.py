"""The same rules on the embedded broker and on Mosquitto, with the server's real link behind them."""

import getpass
import os
import socket
import ssl
import subprocess
import tomllib
from contextlib import ExitStack, closing
from functools import partial
from types import SimpleNamespace

import pytest

import rillwatch_protocol as protocol
from rillwatch_server import add_rig, open_backend
from rillwatch_server._broker.accounts import admits, write_mosquitto_files
from rillwatch_server._broker.embedded import EmbeddedBroker
from rillwatch_server._broker.rights import MAX_PACKET_BYTES
from rillwatch_server._database import Rig, Tip
from rillwatch_server._ingest.link import Link
from rillwatch_server._rigs.commands import send_command
from rillwatch_server._settings.certificates import tls_context
from tests.server.rigs import rows, write_site
from tests.server.running import Peer, station_peer, wait_for

PROBE = protocol.Probe(id="p")
NORTH, SOUTH = protocol.Topics("north"), protocol.Topics("south")


@pytest.fixture(scope="module")
def certificate(tmp_path_factory, system_tool):
    cert, key = (tmp_path_factory.mktemp("tls") / name for name in ("cert.pem", "key.pem"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test"
    more = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run([system_tool("openssl"), *request.split(), *more], check=True, capture_output=True)
    return cert, key


def start_mosquitto(stack, program, folder, port, cert, key):
    (folder / "mosquitto.conf").write_text(
        f"user {getpass.getuser()}\npid_file {folder}/pid\nallow_anonymous false\n"
        f"password_file {folder}/passwords\nacl_file {folder}/acl\nmax_packet_size {MAX_PACKET_BYTES}\n"
        f"listener {port} 127.0.0.1\ncertfile {cert}\nkeyfile {key}\n"
    )
    process = stack.enter_context(subprocess.Popen([program, "-c", folder / "mosquitto.conf"]))
    stack.callback(process.terminate)


@pytest.fixture(params=["embedded", "mosquitto"])
def system(request, tmp_path, database_url, certificate, system_tool):
    """Two rigs, added while the broker runs, and TLS on its port."""
    cert, key = certificate
    with ExitStack() as stack:
        listener = stack.enter_context(closing(socket.create_server(("127.0.0.1", 0))))
        port = listener.getsockname()[1]
        url = f"mqtts://127.0.0.1:{port}"
        settings = {"database_url": database_url, "public_broker_url": url, "broker_ca_file": cert}
        if request.param == "mosquitto":
            settings |= {"broker_auth_dir": tmp_path, "broker_pid_file": tmp_path / "pid"}
        backend = stack.enter_context(open_backend(tmp_path / "server", **settings))
        if request.param == "mosquitto":
            write_mosquitto_files(backend)
            listener.close()
            start_mosquitto(stack, system_tool("mosquitto"), tmp_path, port, cert, key)
        else:
            broker = EmbeddedBroker(listener, partial(admits, backend), tls_context(cert, key))
            stack.callback(broker.stop)
            url = f"mqtt://127.0.0.1:{broker.local_port}"
        link = Link(backend, url)
        stack.callback(link.stop)
        wait_for(lambda: link.trouble is None)
        for name in ("north", "south"):
            add_rig(backend, name, write_site(tmp_path / name), tmp_path / f"{name}.toml")
        logins = {
            name: tomllib.loads((tmp_path / f"{name}.toml").read_text())["broker"]
            for name in ("north", "south")
        }

        def accepts(user, password, **options):
            with Peer(port, user, password, ca_file=cert, **options) as peer:
                return peer.accepted

        wait_for(lambda: accepts("south", logins["south"]["password"]))
        yield SimpleNamespace(
            backend=backend,
            link=link,
            port=port,
            logins=logins,
            accepts=accepts,
            peer=lambda name, **options: station_peer(tmp_path / f"{name}.toml", ca_file=cert, **options),
        )


def test_only_a_rigs_own_password_lets_it_in_and_a_failed_try_ends_no_session(system, certificate):
    assert (system.logins["north"]["tls"], system.logins["north"]["ca_pem"]) == (
        True,
        certificate[0].read_text(),
    )
    with system.peer("north", client_id="station") as north:
        for user, password in (
            (None, None),
            ("north", system.logins["south"]["password"]),
            ("rillwatch-server", ""),
        ):
            assert not system.accepts(user, password, client_id="station")
        assert north.ask(PROBE).id == "p"
    with (
        socket.create_connection(("127.0.0.1", system.port)) as plain,
        pytest.raises(ssl.SSLCertVerificationError),
    ):
        ssl.create_default_context().wrap_socket(plain, server_hostname="127.0.0.1")


def test_a_rig_can_neither_write_nor_read_anothers_topics(system):
    tip = protocol.Tip(id="t", time=system.backend.now(), counter="c", count=1, depth_mm=0.2)
    batch = protocol.encode(protocol.Batch(records=(tip,)))
    with system.peer("north") as north, system.peer("south") as south:
        with system.peer("south", will=(NORTH.messages, batch)) as dying:
            dying.client.socket().shutdown(socket.SHUT_RDWR)
            wait_for(lambda: dying.dropped)
        for topic in ("#", "rillwatch/+/down/#", NORTH.replies, NORTH.messages, "$SYS/#"):
            south.subscribe(topic)
        south.client.publish(NORTH.messages, batch)
        south.client.publish(NORTH.replies, protocol.encode(protocol.Receipt(records=())))
        assert south.ask(protocol.Probe(id="s1")).id == "s1"
        assert north.ask(protocol.Probe(id="n")).id == "n"
        south.client.publish(SOUTH.messages, protocol.encode(protocol.Probe(id="s2")))
        while b"s2" not in (message := south.inbox.get(timeout=60)).payload:
            assert message.topic == SOUTH.replies
    assert rows(system.backend, Tip) == []


def test_an_oversized_packet_ends_only_its_senders_connection(system):
    with system.peer("north") as north, system.peer("south") as south:
        south.client.publish(SOUTH.chunks, bytes(MAX_PACKET_BYTES + 1000))
        wait_for(lambda: south.dropped)
        for number in range(25):  # more than a broker keeps in flight
            north.client.publish(NORTH.messages, b"garbage %d" % number, qos=1)
        assert north.ask(PROBE).id == "p"


def test_a_new_command_goes_out_without_waiting_for_a_probe(system):
    with system.peer("north") as north:
        with system.backend.transaction() as session:
            rig = rows(system.backend, Rig)[0]
            command = send_command(session, rig, "power cycle", "Kim", system.backend.now(), camera="cam2")
        system.link.tend()
        heard = protocol.decode_down(north.inbox.get(timeout=60).payload)
    assert (heard.id, heard.camera, heard.expires) == (command.id, "cam2", command.expires)


@pytest.mark.parametrize(("folder_mode", "mode"), [(0o700, 0o600), (0o2750, 0o640), (0o755, 0o644)])
def test_mosquittos_files_are_as_private_as_their_folder(tmp_path, database_url, folder_mode, mode):
    (folder := tmp_path / "auth").mkdir()
    if os.geteuid() == 0:
        os.chown(folder, 1883, 1883)
    folder.chmod(folder_mode)
    with open_backend(tmp_path / "server", database_url=database_url, broker_auth_dir=folder) as backend:
        for _ in range(2):
            write_mosquitto_files(backend)
            for file in (folder / "acl", folder / "passwords"):
                assert (file.stat().st_mode & 0o777, file.stat().st_uid) == (mode, folder.stat().st_uid)
                file.chmod(0o644)  # as the first release wrote them
