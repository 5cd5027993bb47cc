"""The Compose file's commands, variables and health checks, run as plain processes with Debian's programs."""

import json
import os
import re
import shutil
import ssl
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest

from tests.certificates import served, write_certificate
from tests.deploy.processes import free_port, listed, started, wait_for
from tests.field import DAYS, Field, morning, write_photos, write_site

VOLUMES = "secrets", "tls", "certificate", "data", "store", "broker-auth"


class Stack:
    """Puts a folder in the place of each volume, and a free port on loopback in that of each address."""

    def __init__(self, compose, checkout, folder):
        self.folder = folder
        self.ports = ports = {port: str(free_port()) for port in ("5432", "8000", "1883", "8443", "8883")}
        self.services = compose(
            RILLWATCH_NAME="127.0.0.1", RILLWATCH_HTTPS_PORT=ports["8443"], RILLWATCH_MQTTS_PORT=ports["8883"]
        )
        self._path = [checkout / "deploy/server", Path(sys.executable).parent, os.defpath, "/usr/sbin"]
        for name in (*VOLUMES, "etc/rillwatch"):
            (folder / name).mkdir(parents=True)
        # Started as root, Mosquitto would change to a user who cannot read its volume here.
        for name, more in {"mosquitto.conf": "user root\n", "nginx.conf": ""}.items():
            text = (checkout / "deploy/server" / name).read_text() + more
            text = re.sub(r"resolver .*;", "", text).replace("listen ", "listen 127.0.0.1:")
            text = text.replace("listener 1883", "listener 1883 127.0.0.1")
            (folder / "etc/rillwatch" / name).write_text(self.here(text))

    def here(self, text, service="server"):
        text = re.sub(r"\b(server|broker)(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = text.replace("@database/", "@127.0.0.1:5432/")
        text = re.sub(rf"\b({'|'.join(self.ports)})\b", lambda port: self.ports[port[0]], text)
        text = re.sub(rf"(?<![\w/])/({'|'.join(VOLUMES)}|etc/rillwatch)\b", rf"{self.folder}\g<0>", text)
        return text.replace(f"{self.folder}/data", f"{self.folder}/scratch") if service == "worker" else text

    def call(self, service, words):
        """The arguments of `subprocess.run` for these words in that service's container."""
        variables = self.services[service].get("environment", {})
        environment = {name: self.here(value) for name, value in variables.items()}
        environment |= {"PATH": os.pathsep.join(map(str, self._path)), "TMPDIR": str(self.folder)}
        return {"command": [self.here(str(word), service) for word in words], "env": environment}

    def run(self, service, *words):
        call = self.call(service, words)
        return subprocess.run(call["command"], env=call["env"], stdout=subprocess.PIPE, text=True)

    def is_healthy(self, service):
        return self.run(service, *self.services[service]["healthcheck"]["test"][1:]).returncode == 0


@pytest.fixture
def stack(compose, checkout, system_tool):
    """Outside pytest's folder, which root keeps from the user that PostgreSQL must run as."""
    for tool in ("mosquitto", "nginx", "openssl", "pg_ctlcluster"):
        system_tool(tool)
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        stack = Stack(compose, checkout, Path(name))
        stack.run("secrets", *stack.services["secrets"]["entrypoint"]).check_returncode()
        yield stack


@pytest.fixture
def database(stack):
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent
    data, user = stack.folder / "database", "nobody" if os.geteuid() == 0 else None
    data.mkdir()
    if user:
        shutil.chown(data, user)
    options, service = {"user": user, "cwd": data}, stack.services["database"]
    password = stack.here(service["environment"]["POSTGRES_PASSWORD_FILE"])
    login = ["-U", service["environment"]["POSTGRES_USER"], "-A", "scram-sha-256", f"--pwfile={password}"]
    subprocess.run(
        [programs / "initdb", "-D", data, "-E", "UTF8", "--locale=C", "-N", *login], check=True, **options
    )
    address = ["-h", "127.0.0.1", "-p", stack.ports["5432"]]
    command = [programs / "postgres", *service["command"][1:], "-D", data, "-k", "", *address]
    with started(command, **options) as postgres:
        create = [
            programs / "createdb",
            *address,
            "-U",
            "rillwatch",
            "-w",
            service["environment"]["POSTGRES_DB"],
        ]
        wait_for(lambda: stack.run("server", *create).returncode == 0, postgres)
        yield


def test_a_rig_added_while_all_runs_sends_through_the_proxy_and_a_worker_answers(stack, database, tmp_path):
    field, site, config, log = (
        Field(width_px=300),
        tmp_path / "site",
        tmp_path / "north.toml",
        tmp_path / "log",
    )
    write_site(field, site)
    write_photos(field.at(morning(0), DAYS["pair"]), site)
    assert not stack.is_healthy("worker")

    with ExitStack() as running, log.open("a") as lines:
        children = {}
        for name in ("server", "worker", "broker", "proxy"):
            ours = name in ("server", "worker")
            call = stack.call(name, ["rillwatch"] * ours + stack.services[name]["command"])
            output = lines if ours else None
            children[name] = running.enter_context(started(**call, stdout=output, stderr=output))
        wait_for(lambda: "Serving" in log.read_text(), *children.values())
        wait_for(lambda: all(map(stack.is_healthy, children)), *children.values())

        add = ["rig", "add", "north", "--data", "/data", "--site", site, "--config", config]
        stack.run("server", "rillwatch", *add).check_returncode()
        assert "tls = true" in config.read_text()
        replay = ["station", "replay", site, "--config", config, "--patience", "120"]
        subprocess.run([sys.executable, "-m", "rillwatch", *replay], check=True)

        token = stack.run("server", "rillwatch", "token", "add", "test", "--data", "/data").stdout.strip()
        trust = ssl.create_default_context(cafile=stack.folder / "secrets/authority.pem")
        url = stack.services["server"]["environment"]["RILLWATCH_PUBLIC_URL"]
        with httpx.Client(base_url=url, verify=trust, trust_env=False, timeout=60) as client:
            assert client.get("/api/v1/metrics").status_code == 401
            assert "Cross-Origin-Opener-Policy" in client.get("/healthz").headers  # only over HTTPS
            client.headers["Authorization"] = f"Bearer {token}"
            assert len(listed(client, "/rigs/north/images")) == 2
            wait_for(lambda: listed(client, "/rigs/north/epochs")[0]["measured_at"], *children.values())
            assert listed(client, "/rigs/north/epochs")[0]["flags"] == ["two-cameras"]
            metrics = client.get("/api/v1/metrics").text
            assert "rillwatch_workers 1.0" in metrics
            assert re.search(r'ingest_messages_total\{outcome="handled"\} [1-9]', metrics)

    assert [child.returncode for child in children.values()] == [0] * 4
    assert not (stack.folder / "data/postgres").exists()
    records = [json.loads(line) for line in log.read_text().splitlines()]
    assert any(record.get("status") == "ok" for record in records)
    for secret in (token, (stack.folder / "secrets/database-password").read_text(), "/welcome"):
        assert secret not in log.read_text()


def test_the_proxy_names_certbots_links_and_serves_what_its_hook_copies(stack, checkout, tmp_path):
    live, archive, log = tmp_path / "live/soil", tmp_path / "archive/soil", tmp_path / "log"
    for folder in (live, archive):
        folder.mkdir(parents=True)
    public = write_certificate(archive / "fullchain1.pem", archive / "privkey1.pem")
    for name in ("fullchain", "privkey"):
        for folder in (live, stack.folder / "certificate"):  # the latter as if certbot's own were mounted
            (folder / f"{name}.pem").symlink_to(f"../../archive/soil/{name}1.pem")
    own, call = (
        (stack.folder / "tls/fullchain.pem").read_text(),
        stack.call("proxy", stack.services["proxy"]["command"]),
    )
    with log.open("w") as lines, started(**call, stderr=lines) as proxy:
        assert wait_for(lambda: served(stack.ports["8443"]), proxy) == own
        assert "copy-certificate" in log.read_text()
        hook = [checkout / "deploy/server/copy-certificate", stack.folder / "certificate"]
        subprocess.run(hook, env=os.environ | {"RENEWED_LINEAGE": str(live)}, check=True)
        wait_for(lambda: served(stack.ports["8443"]) == public, proxy)
        assert served(stack.ports["8883"]) == own
