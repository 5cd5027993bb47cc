"""The station's commands against a real `serve`."""

import configparser
import os
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import psutil
import pytest

from rillwatch_server._database import Alert, Epoch, Photo, Rig, Telemetry, Tip
from rillwatch_station import ReplayEpoch, ReplayPhoto, StationError, _running, read_settings, replay_photos
from rillwatch_station._check import check_station
from rillwatch_station._controller import SimulatedBoard
from tests.server.running import wait_for
from tests.simulation.hardware import Camera, UsbBus
from tests.station import replaying
from tests.station.debian_root import DebianRoot, serial_port
from tests.station.replaying import edit_settings, epoch_sizes, fingerprint, photos_in, write_site
from tests.station.updating import FieldStation

CHECKOUT = Path(__file__).parents[2]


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


@pytest.fixture
def pi(system_tool, tmp_path):
    """With a copy of the repository in the home of its user."""
    if os.geteuid():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("only root can make a Debian system")
    try:
        root = DebianRoot(system_tool("mmdebstrap"), tmp_path / "root", CHECKOUT / "constraints.txt")
        litter = shutil.ignore_patterns(".*", "__pycache__", "build")
        shutil.copytree(CHECKOUT, root.folder / "home/pi/rillwatch", ignore=litter)
        yield root
    finally:
        shutil.rmtree(tmp_path / "root", ignore_errors=True)


def test_the_manuals_commands_turn_a_new_debian_system_into_a_station(pi, rig):
    manual = (CHECKOUT / "docs/station.md").read_text().partition("## Setting up")[2]
    board, checks = SimulatedBoard(lambda: datetime.now(UTC).timestamp()), []
    pi.write("/home/pi/rillwatch/north.toml", rig.config.read_text())
    pi.write("/card/DCIM/100NIKON/DSC_0001.JPG", "picture")
    with serial_port(board) as port:
        # The editor stands in for the person, who enters the serial and the port.
        edit_settings(rig.config, cameras=[{"name": "cam1", "serial": "0.1"}], controller={"port": port})
        pi.write("/etc/edited.toml", rig.config.read_text())
        pi.write("/usr/local/bin/nano", '#!/bin/sh\ncat /etc/edited.toml >"$1"\n', 0o755)
        for command in re.search(r"```sh\n(.*?)\n```", manual, re.DOTALL)[1].splitlines():
            process = pi.start(f"cd rillwatch && {command}", VCAMERADIR="/card")
            output = process.communicate()[0]
            if "station check" in command:
                checks.append((process.returncode, output))
            else:
                assert process.returncode == 0, f"{command}\n{output[-3000:]}"
        assert [status for status, _ in checks] == [1, 0], checks
        assert 'serial = "0.1"' in checks[0][1]
        assert "ok   cam1" in checks[1][1] and "ok   controller" in checks[1][1]

        unit = configparser.ConfigParser()
        enabled = pi.folder / "etc/systemd/system/multi-user.target.wants/rillwatch-station.service"
        unit.read(pi.folder / enabled.readlink().relative_to("/"))
        agent = pi.start(unit["Service"]["ExecStart"], unit["Service"]["User"], VCAMERADIR="/card")
        try:
            wait_for(lambda: rig.stored_photos() or agent.poll() is not None)
            assert agent.poll() is None, agent.stdout.read()
            board.tip()
            wait_for(lambda: rig.rows(Tip))
        finally:
            agent.kill()
            agent.communicate()
    assert [(photo.serial, photo.size) for photo in rig.rows(Photo)] == [("0.1", 7)]


def test_an_update_is_kept_only_if_it_reaches_the_server(rig, tmp_path):
    def outcome(update):
        said = update.communicate()[0]
        return update.returncode, said

    def is_as_before(count):
        wait_for(lambda: len(station.started()) >= count)
        kept = station.settings.read_text(), station.unit.read_text(), station.started()[-1]
        return kept == (settings, "the old unit", "old")

    edit_settings(rig.config, cameras=[])
    station, settings = FieldStation(tmp_path / "pi", rig.config), rig.config.read_text()
    rig.config.write_text(re.sub('password = ".*"', 'password = "mistyped"', settings))
    try:
        station.systemctl("restart")
        wait_for(lambda: rig.rows(Telemetry))
        # The spool still says that the server answers, which the old agent noted.
        status, said = outcome(
            station.switch("--to", station.version("crashes", "exit 1"), "--patience", "0")
        )
        assert (status, "it has made no report" in said, is_as_before(3)) == (1, True, True), said

        update = station.switch("--to", station.version("locked-out"), rig.config)
        wait_for(lambda: "locked-out" in station.started())
        update.kill()  # as a power cut does
        station.systemctl("stop")
        assert outcome(station.switch("--at-boot", script=station.versions / "fallback/switch"))[0] == 0
        station.systemctl("restart")
        assert (outcome(update)[0], is_as_before(5)) == (-signal.SIGKILL, True)

        status, said = outcome(
            station.switch("--to", station.version("locked-out"), rig.config, "--patience", "4")
        )
        assert (status, "was not kept" in said, is_as_before(7)) == (1, True, True), said

        update = station.switch("--to", station.version("new"))
        wait_for(lambda: "new" in station.started())
        update.send_signal(signal.SIGHUP)  # the technician's link drops
        status, said = outcome(update)
        assert (status, station.started()[-1], "ExecStart" in station.unit.read_text()) == (0, "new", True), (
            said
        )
        assert [folder.name for folder in station.versions.iterdir()] == ["new"]
    finally:
        station.close()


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
