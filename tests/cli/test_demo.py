"""The whole path, from a wheel that is unpacked outside the checkout."""

import os
import signal
import subprocess
import sys
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil
import pytest

from rillwatch._demo.story import DEAD_CAMERA, TIPS
from rillwatch_server import add_rig, open_backend
from rillwatch_surface import read_raster
from tests.deploy.processes import listed, serving, started
from tests.field import Field, write_site

RILLWATCH = [sys.executable, "-P", "-m", "rillwatch"]
PACKAGES = ["rillwatch", "rillwatch_protocol", "rillwatch_server", "rillwatch_station", "rillwatch_surface"]


@pytest.fixture
def installed(tmp_path):
    """An environment in which the wheel's files come before the checkout's."""
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[2], check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "packages")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "packages")}
    where = f"import importlib.util as u; print(*(u.find_spec(p).origin for p in {PACKAGES}), sep='\\n')"
    origins = subprocess.check_output([sys.executable, "-P", "-c", where], env=environment, text=True)
    assert all(Path(origin).is_relative_to(tmp_path) for origin in origins.splitlines())
    return environment


def survivors(mark, data):
    """Processes that inherited the mark, and the folder's PostgreSQL, which overwrites its environment."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get("DEMO_TEST") == mark:
                found.append(process.cmdline())
    return [*found, *data.rglob("postmaster.pid")]


@pytest.mark.timeout(1200)  # it compiles every kernel, perhaps beside other tests
def test_the_demo_stores_rain_a_rill_and_a_dead_camera(installed, tmp_path):
    data, mark = tmp_path / "demo data", uuid.uuid4().hex
    # The demo must not follow a real server's variables.
    environment = installed | {"DEMO_TEST": mark, "RILLWATCH_DATABASE_URL": "not an address"}
    for _ in range(2):  # the second run finds its work done, and adds no rain
        command = [*RILLWATCH, "demo", "--once", "--data", data, "--port", "0"]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "Traceback" not in done.stderr
        assert not survivors(mark, data)

    with serving(RILLWATCH, data, installed) as client:
        assert len(listed(client, "/rigs/demo/tips")) == TIPS
        assert all(11 < report["battery_v"] < 15 for report in listed(client, "/rigs/demo/telemetry")[-20:])
        # Whether this machine's disk is nearly full is no part of the story.
        (alert,) = (
            one for one in listed(client, "/alerts") if one["rig"] == "demo" and one["kind"] != "disk"
        )
        assert DEAD_CAMERA in alert["message"]
        epochs = sorted(listed(client, "/rigs/demo/epochs"), key=lambda epoch: epoch["time"])
        assert {epoch["status"] for epoch in epochs} == {"ok"}
        assert [len(epoch["images"]) for epoch in epochs[:4]] == [5, 5, 5, 4]
        for name in ("precision", "dod"):
            (tmp_path / f"{name}.tif").write_bytes(client.get(epochs[-1][name]).raise_for_status().content)

    assert 0 < np.nanmedian(read_raster(tmp_path / "precision.tif").bands) < 0.005
    field, dod = Field(), read_raster(tmp_path / "dod.tif")
    columns, rows = np.rint(dod.grid.index(*field.rill().T)).astype(int)
    change, lod = dod.bands[:2, rows, columns]
    assert np.mean(change < -lod) > 0.8
    assert np.nanmedian(abs(change - field.true_change(1, *field.rill().T))) < 0.005
    truth = field.true_change(1, *np.meshgrid(*dod.grid.centres())).mean()
    assert epochs[-1]["mean_change"] == pytest.approx(truth, abs=0.001)


@pytest.mark.parametrize(
    ("stop", "flags", "status"),
    [(signal.SIGINT, [], 0), (signal.SIGHUP, [], 0), (signal.SIGTERM, ["--once"], 1)],
)
def test_its_link_is_signed_in_and_a_signal_ends_everything(tmp_path, stop, flags, status):
    data, mark = tmp_path / "data", uuid.uuid4().hex
    command = [*RILLWATCH, "demo", "--data", data, "--port", "0", *flags]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # Under nohup the demo would inherit an ignored SIGHUP, and rightly run on.
    terminal = {"process_group": 0, "preexec_fn": lambda: signal.signal(stop, signal.SIG_DFL)}
    with started(command, env=os.environ | {"DEMO_TEST": mark}, **terminal, **pipes) as demo:
        link = demo.stdout.readline().split()[-1]
        with httpx.Client(follow_redirects=True, timeout=60, trust_env=False) as browser:
            page = browser.get(link).raise_for_status()
            assert browser.get(page.url.join("/api/v1/rigs")).json()["rigs"][0]["name"] == "demo"
        os.killpg(demo.pid, stop)  # as a terminal does
        _, errors = demo.communicate(timeout=120)
    assert demo.returncode == status, errors
    assert "Traceback" not in errors
    assert not survivors(mark, data)


def test_a_real_servers_folder_is_refused(tmp_path):
    write_site(Field(), tmp_path / "site")
    with open_backend(tmp_path / "data") as backend:
        add_rig(backend, "north", tmp_path / "site", tmp_path / "north.toml")
    command = [*RILLWATCH, "demo", "--once", "--data", tmp_path / "data", "--port", "0"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "holds the rig 'north'" in done.stderr
    assert not (tmp_path / "data" / "demo").exists()
