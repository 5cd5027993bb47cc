"""The real PTP driver, on libgphoto2's virtual Nikon D750. Its card is a folder, read at each opening."""

import os
import time
from contextlib import closing
from functools import partial

import pytest

from rillwatch_server._database import Photo
from rillwatch_station._bench import ask, card_paths
from rillwatch_station._cameras.bus import GphotoBus
from tests.simulation.audit import stored
from tests.station.replaying import edit_settings
from tests.station.stories import assert_all_is_stored, report

PATIENCE_S = 60
STORE = "/store_00010001"
LOOK = {"do": "look", "port": "usb:001,001", "model": "Nikon DSC D750"}


@pytest.fixture
def card(tmp_path, monkeypatch):
    monkeypatch.setenv("VCAMERADIR", str(tmp_path / "card"))
    (tmp_path / "card/DCIM").mkdir(parents=True)
    return tmp_path / "card"


def write(card, path, data, mtime):
    file = card / path.split("/", 2)[2]
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(data)
    os.utime(file, (mtime, mtime))


class WaitedBus(GphotoBus):
    """Simulated time stands still while the real library works."""

    def __init__(self):
        super().__init__(PATIENCE_S)
        self.requests = []

    def session(self):
        session = super().session()
        send, reply = session.send, session.reply

        def waited():
            while (answer := reply()) is None:
                time.sleep(0.002)
            return answer

        session.send, session.reply = lambda request: (self.requests.append(request), send(request)), waited
        return session


def test_the_driver_names_fires_reads_and_frees_a_camera(card):
    old = f"{STORE}/DCIM/100NIKON/DSC_0001.JPG"
    write(card, old, b"picture", 1_700_000_000)
    with closing(GphotoBus(PATIENCE_S)) as bus:
        found = ask(bus.session(), {"do": "detect"}, PATIENCE_S)
        assert found == {"cameras": [[LOOK["port"], LOOK["model"]]]}
        for files_only in (True, False):
            tell = partial(ask, session := bus.session(), deadline_s=PATIENCE_S)
            began, said = time.time(), tell(LOOK | {"files_only": files_only})
            assert said["serials"] == ["0.1"] and 0 < said["free"] < said["total"]
            assert began - 3 < said["clock"] < time.time() + 1
        tell({"do": "fire"})
        [new] = card_paths(session, PATIENCE_S) - {old}
        facts = tell({"do": "describe", "paths": [old, f"{old}.gone"]})["facts"]
        assert facts == {old: [7, 1_700_000_000], f"{old}.gone": None}
        sha256 = tell({"do": "fetch", "path": new, "size": 7, "to": str(card.parent / "copy")})["sha256"]
        assert (card.parent / "copy").read_bytes() == b"picture"
        delete = {"do": "delete", "path": old, "size": 7, "mtime": 1_700_003_600}
        assert tell(delete | {"sha256": "0" * 64}) == {"changed": True}
        assert tell(delete | {"sha256": sha256}) == {}
        assert card_paths(session, PATIENCE_S) == {new}


def test_the_agent_takes_each_shot_to_its_epoch_and_asks_only_about_what_is_new(make_world, card):
    def plug_in(world):
        world.bus = WaitedBus()
        world.bus.sessions = []
        edit_settings(world.config, cameras=[{"name": "cam1", "serial": "0.1"}])

    def shoot():
        world.tip()
        for path, (data, mtime) in camera.card.items():
            write(card, path, data, mtime)
        world.run(70)

    world = make_world(plug_in, cameras=1, capture={"session": "files"})
    camera = world.cameras[0]
    camera.store = STORE
    for _ in range(5):
        shoot()
    camera.shift_file_times(3600, of_new_files=True)
    shoot()
    world.bus.requests.clear()
    shoot()
    assert_all_is_stored(world)
    assert [photo.serial for photo in stored(world, Photo)] == ["0.1"] * 7
    assert sum(len(one.get("paths", ())) for one in world.bus.requests) == 4
    assert [one["path"] for one in world.bus.requests if one["do"] == "fetch"] == [camera.taken[-1].path]
    assert (report(world).cameras[0].state, report(world).cameras[0].model) == ("ok", LOOK["model"])
