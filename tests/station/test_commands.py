"""The station's commands against a real `serve`."""

import os
import random
import shutil
import socket
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import psutil
import pytest

from rillwatch_server._database import Alert, Epoch, Photo, Rig, Telemetry
from rillwatch_station import ReplayEpoch, ReplayPhoto, StationError, _running, read_settings, replay_photos
from rillwatch_station._check import check_station
from rillwatch_station._controller import SimulatedBoard
from tests.server.running import wait_for
from tests.simulation.hardware import Camera, UsbBus
from tests.station import replaying
from tests.station.replaying import edit_settings, epoch_sizes, fingerprint, photos_in, write_site


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with replaying.serving(tmp_path_factory.mktemp("serve")) as serve:
        yield serve


@pytest.fixture
def rig(serve, tmp_path):
    with replaying.registered(serve, tmp_path) as rig:
        yield rig


def finish(rig, *words, status=0, **options):
    process = rig.start(*words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options)
    output = process.communicate(timeout=200)[0]
    assert process.returncode == status and "Traceback" not in output, output
    return output


def test_a_replay_sends_every_photo_once_and_leaves_the_site_alone(rig, tmp_path):
    site = write_site(tmp_path / "site", epochs=3, cameras=3, photo_bytes=100_000)
    (site / "images/cam3/IMG_0001.JPG").unlink()
    (site / "images/cam1/no time.JPG").write_bytes(b"not even a JPEG")
    rig.config = Path(shutil.move(rig.config, site))
    before, state = fingerprint(site), os.environ | {"XDG_STATE_HOME": str(tmp_path / "state")}
    assert "9 of 9 photos sent" in finish(rig, "replay", site, env=state)
    assert fingerprint(site) == before
    assert rig.stored_photos() == photos_in(site)
    assert [(epoch.status, len(epoch.cameras)) for epoch in rig.rows(Epoch)] == [
        ("queued", n) for n in (3, 2, 3)
    ]
    assert [photo.name for photo in rig.rows(Photo) if not photo.trigger_id] == ["images/cam1/no time.JPG"]

    shutil.rmtree(tmp_path / "state")
    sent = rig.proxy.offered
    finish(rig, "replay", site, env=state)
    assert rig.proxy.offered - sent < 50_000
    assert rig.stored_photos() == photos_in(site) and epoch_sizes(rig) == [3, 2, 3]
    with rig.backend.transaction() as session:
        assert session.query(Alert).filter_by(rig_id=rig.rig_id, kind="camera").all() == []


def test_a_photo_that_is_added_later_joins_its_epoch(rig, tmp_path):
    site = write_site(tmp_path / "site", epochs=1, cameras=3, photo_bytes=2000)
    photos = [
        ReplayPhoto(camera=path.parent.name, name=path.parent.name, path=path) for path in site.rglob("*.JPG")
    ]
    time = datetime(2021, 7, 1, tzinfo=UTC)
    for count in (1, 2, 3):
        assert (
            replay_photos(read_settings(rig.config), [ReplayEpoch(time=time, photos=tuple(photos[:count]))])
            == []
        )
        assert epoch_sizes(rig) == [count]


def test_photos_with_an_impossible_date_are_sent_without_an_epoch(rig, tmp_path):
    [path] = write_site(tmp_path / "site", epochs=1, cameras=1, photo_bytes=2000).rglob("*.JPG")
    photos = (ReplayPhoto(camera="cam1", name="old.jpg", path=path),)
    replay_photos(
        read_settings(rig.config), [ReplayEpoch(time=datetime(1904, 1, 1, tzinfo=UTC), photos=photos)]
    )
    assert [(photo.stored, photo.trigger_id) for photo in rig.rows(Photo)] == [(True, None)]


def test_killing_the_replay_or_the_server_in_mid_transfer_loses_and_doubles_nothing(rig, tmp_path):
    site = write_site(tmp_path / "site", epochs=4, cameras=3, photo_bytes=700_000)
    rig.proxy.bytes_per_s = 1_500_000
    victims = ["replay", "serve", "replay", "replay"]
    assert replaying.replay_under_fire(rig, site, victims) == (0, len(victims))
    assert rig.stored_photos() == photos_in(site)
    assert epoch_sizes(rig) == [3] * 4


def test_a_replay_that_cannot_get_in_says_why(rig, monkeypatch):
    monkeypatch.setattr(_running, "_REFUSED_FOR_S", 0)
    edit_settings(rig.config, broker={"password": "wrong"})
    with pytest.raises(StationError, match=r"station\.toml: The broker at 127.0.0.1:\d+ refused the user"):
        replay_photos(read_settings(rig.config), [])
    rig.proxy.set("cut")
    with pytest.raises(StationError, match="The broker"):
        replay_photos(read_settings(rig.config), [], patience_s=0.5)


def test_an_unfinished_station_says_what_is_missing_reports_and_stays_light(rig, tmp_path):
    card = write_site(tmp_path / "card", epochs=2, cameras=1, photo_bytes=2000) / "images/cam1"
    edit_settings(rig.config, cameras=[{"name": "cam1", "folder": str(card)}, {"name": "cam2"}])
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0rillwatch-test-{os.getpid()}")
        systemd.settimeout(120)
        environment = os.environ | {"NOTIFY_SOCKET": f"@rillwatch-test-{os.getpid()}"}
        agent = rig.start("run", stderr=subprocess.PIPE, env=environment)
        try:
            assert [systemd.recv(100), systemd.recv(100)] == [b"READY=1", b"WATCHDOG=1"]
            wait_for(lambda: sum(rig.stored_photos().values()) == 2 and rig.rows(Telemetry))
            loaded = {Path(one.path).parent.name for one in psutil.Process(agent.pid).memory_maps()}
            assert "pydantic_core" in loaded and not loaded & {"gphoto2", "_core", "cv2", "PIL"}
            assert "another agent is using this spool" in finish(rig, "check", status=2)
        finally:
            agent.terminate()
            log = agent.communicate(timeout=60)[1]
    assert agent.returncode == 0
    assert "no serial of its own for cam2" in log and "no port under [controller]" in log
    with rig.backend.transaction() as session:
        assert session.get_one(Rig, rig.rig_id).report["cameras"][1]["state"] == "unconfigured"


def test_check_tries_everything_and_says_what_to_fix(rig, tmp_path):
    cameras = [{"name": "cam1", "serial": 83100000001}, {"name": "cam2", "serial": "083100000002"}]
    edit_settings(rig.config, cameras=cameras, controller={"port": "no-such-port"})
    stand_in = {
        "PYTHONPATH": str(Path(__file__).with_name("stand_in")),
        "CAMERA_LOG": str(tmp_path / "calls"),
    }
    lines = finish(rig, "check", status=1, env=os.environ | stand_in | {"CAMERAS": "14"}).splitlines()
    for start, words in [
        ("FIX  controller", "no-such-port"),
        ("ok   cam1", "with 1 files"),
        ("FIX  cam1", "manual focus"),
        ("FIX  cam1", "auto power-off"),
        ("FIX  cameras", "gvfs"),
        ("FIX  cam2", "Not found (083100000002)"),
        ("FIX  cam2", "Wi-Fi is off"),
        ("ok   server", "answered"),
    ]:
        assert any(line.startswith(start) and words in line for line in lines), (words, lines)


class _SteppingClock:
    """Each look at it is some seconds later, so that nothing is waited for."""

    _time = 1.8e9

    @property
    def true(self):
        self._time += 4
        return self._time


def test_the_bench_test_shows_which_kind_of_session_a_camera_bears(rig):
    clock = _SteppingClock()
    cameras = [Camera(f"cam{n}", f"{n}", clock, random.Random(n)) for n in (1, 2)]
    bus = UsbBus(cameras, clock)

    def relay(time):
        cameras[0].shoot(time, 0)
        if not bus.sessions:  # cam2 ignores its release while USB is open
            cameras[1].shoot(time, 0)

    entries = [{"name": camera.name, "serial": camera.serial} for camera in cameras]
    edit_settings(rig.config, cameras=entries, capture={"settle_s": 0})
    board = SimulatedBoard(lambda: clock.true, on_fire=relay)
    findings = list(check_station(read_settings(rig.config), shots=3, bus=bus, port=board))
    assert all(finding.ok for finding in findings[:-1])
    assert [finding.text for finding in findings[-3:]] == [
        'With session = "files", of 3 shots: cam1 3, cam2 3. This way works.',
        'With session = "reopen", of 3 shots: cam1 3, cam2 3. This way works.',
        'With session = "held", of 3 shots: cam1 3, cam2 0. Do not use this way, or lengthen settle_s.',
    ]


def test_the_station_needs_none_of_the_servers_libraries():
    script = (
        "import sys, rillwatch, rillwatch_station, rillwatch_station._check, rillwatch_station._status\n"
        "rillwatch._main.build_app(); print(*{name.partition('.')[0] for name in sys.modules})"
    )
    loaded = set(
        subprocess.run(
            [sys.executable, "-c", script], check=True, capture_output=True, text=True
        ).stdout.split()
    )
    assert "paho" in loaded
    assert not loaded & {"numpy", "PIL", "sqlalchemy", "fastapi", "rillwatch_server", "rillwatch_surface"}
