"""The Compose file's scripts and variables, run as plain processes with Debian's PostgreSQL and Mosquitto."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.deploy.processes import free_port, listed, serving, started, wait_for
from tests.field import Field, morning, write_photos, write_site

RILLWATCH = [sys.executable, "-m", "rillwatch"]


@pytest.fixture
def secrets(checkout):
    """Outside pytest's folder, which root keeps from the user that PostgreSQL must run as."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        subprocess.run([checkout / "deploy/server/make-secrets", name], check=True)
        yield Path(name)


@pytest.fixture
def database_port(system_tool, secrets):
    system_tool("pg_ctlcluster")
    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb")).parent
    data, port, user = secrets / "database", free_port(), "nobody" if os.geteuid() == 0 else None
    data.mkdir()
    if user:
        shutil.chown(data, user)
    options = {"user": user, "cwd": data}
    login = ["-U", "rillwatch", "-A", "scram-sha-256", f"--pwfile={secrets}/database-password"]
    subprocess.run(
        [programs / "initdb", "-D", data, "-E", "UTF8", "--locale=C", "-N", *login], check=True, **options
    )
    address = ["-h", "127.0.0.1", "-p", str(port)]
    with started([programs / "postgres", "-D", data, "-k", "", *address], **options) as postgres:
        create = [programs / "createdb", *address, "-U", "rillwatch", "-w", "rillwatch"]
        wait_for(lambda: subprocess.call(create, env={"PGPASSFILE": f"{secrets}/pgpass"}) == 0, postgres)
        yield port


def test_a_rig_added_while_all_runs_gets_its_photos_through_mosquitto(
    compose, checkout, system_tool, secrets, database_port, tmp_path
):
    port, auth, data, site = free_port(), tmp_path / "auth", tmp_path / "data", tmp_path / "site"
    auth.mkdir()
    here = {
        "/secrets/": f"{secrets}/",
        "/broker-auth": str(auth),
        "@database/": f"@127.0.0.1:{database_port}/",
        "//broker:1883": f"//127.0.0.1:{port}",
    }
    variables = compose(RILLWATCH_PUBLIC_BROKER_URL=f"mqtt://127.0.0.1:{port}")["server"]["environment"]
    for there, local in here.items():
        variables = {name: value.replace(there, local) for name, value in variables.items()}
    path = os.pathsep.join([os.environ["PATH"], str(Path(system_tool("mosquitto")).parent)])
    environment = os.environ | variables | {"PATH": path, "RILLWATCH_WORKER": "false"}
    # Started as root, Mosquitto would change to a user who cannot read this test's folder.
    settings = (checkout / "deploy/server/mosquitto.conf").read_text() + "user root\n"
    (tmp_path / "mosquitto.conf").write_text(settings.replace("listener 1883", f"listener {port} 127.0.0.1"))
    field = Field(width_px=300)
    write_site(field, site)
    write_photos(field.at(morning(0)), site)

    run_broker = [checkout / "deploy/server/run-broker", tmp_path / "mosquitto.conf", auth]
    with started(run_broker, env=environment) as broker, serving(RILLWATCH, data, environment) as client:
        wait_for(lambda: socket.create_connection(("127.0.0.1", port)), broker).close()
        config = ["--config", tmp_path / "station.toml"]
        subprocess.run(
            [*RILLWATCH, "rig", "add", "north", "--data", data, "--site", site, *config],
            env=environment,
            check=True,
        )
        subprocess.run([*RILLWATCH, "station", "replay", site, *config, "--patience", "120"], check=True)
        assert len(listed(client, "/rigs/north/images")) == 5
    assert broker.returncode == 0
    assert not (data / "postgres").exists()
