"""The child process: with the real libgphoto2 on folders, and with a stand-in for bodies on USB."""

import hashlib
import os
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from rillwatch_station._bench import ask
from rillwatch_station._cameras.bus import GphotoBus
from rillwatch_station._cameras.visit import CameraFault

PATIENCE_S = 60


@pytest.fixture
def bus():
    with closing(GphotoBus(PATIENCE_S)) as bus:
        yield bus


@pytest.fixture
def calls(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("stand_in")))
    monkeypatch.setenv("CAMERA_LOG", str(tmp_path / "calls"))
    monkeypatch.setenv("LANGUAGE", "de")
    return lambda: (tmp_path / "calls").read_text().splitlines()


def look(session, port, deadline_s=PATIENCE_S):
    return ask(session, {"do": "look", "port": port, "model": "Canon EOS 1500D"}, deadline_s)


def test_a_folder_is_listed_read_and_freed_through_libgphoto2(bus, tmp_path):
    card = tmp_path / "Kamera Süd (1)"
    photo = card / "DCIM" / "100CANON" / "IMG 9999.JPG"
    photo.parent.mkdir(parents=True)
    photo.write_bytes(b"first")
    photo.with_name("._IMG 9999.JPG").write_bytes(b"litter")
    os.utime(photo, (5000, 5000))
    session, file = bus.session(), {"path": "/DCIM/100CANON/IMG 9999.JPG", "size": 5}
    assert look(session, f"disk:{card}")["files"] == [[file["path"], 5, 5000]]

    (card / "DCIM" / "101CANON").mkdir()
    (card / "DCIM" / "101CANON" / "IMG_0001.JPG").write_bytes(b"second")
    assert len(look(session, f"disk:{card}")["files"]) == 2

    fetch = {"do": "fetch", "to": str(tmp_path / "copy"), **file}
    assert ask(session, fetch, PATIENCE_S) == {"sha256": hashlib.sha256(b"first").hexdigest()}
    assert (tmp_path / "copy").read_bytes() == b"first"
    assert ask(session, fetch | {"size": 4}, PATIENCE_S) == {"changed": True}
    assert "disk" in ask(session, fetch | {"to": str(tmp_path / "gone" / "copy")}, PATIENCE_S)

    assert ask(session, {"do": "delete", "mtime": 4000, **file}, PATIENCE_S) == {"changed": True}
    assert photo.exists()
    ask(session, {"do": "delete", "mtime": 5000, **file}, PATIENCE_S)
    assert not photo.exists()
    with pytest.raises(CameraFault, match="folder is not there"):
        look(session, f"disk:{tmp_path / 'gone'}")


def test_a_body_is_opened_by_model_and_port_and_made_to_store_on_its_card(bus, calls):
    first, second = bus.session(), bus.session()
    assert ask(first, {"do": "detect"}, PATIENCE_S) == {"cameras": [["usb:001,001", "Canon EOS 1500D"]]}
    report = look(second, "usb:001,001")
    assert (report["serials"][0], report["free"], report["total"]) == ("083100000001", 921_600, 1_024_000)
    assert report["settings"] == {"focus_mode": "One Shot", "auto_power_off": "30"}
    assert 0 < report["clock"] - 1_700_000_000 < PATIENCE_S
    ask(second, {"do": "fire"}, PATIENCE_S)
    assert [file[0][-12:] for file in look(second, "usb:001,001")["files"]][1:] == [
        "IMG_0002.CR2",
        "IMG_0002.JPG",
    ]
    ask(first, {"do": "reset", "port": "usb:001,001"}, PATIENCE_S)
    bus.close()
    loads, rest = calls()[:2], calls()[2:]
    assert all(line.startswith("loaded with ptp2=capturetarget=card in C from") for line in loads)
    assert loads[0] != loads[1] and not any(Path(line.split(" from ")[1]).exists() for line in loads)
    assert rest == [
        "open Canon EOS 1500D at usb:001,001",
        "set capturetarget to Memory card",
        "reset usb:001,001",
        "exit",
    ]


@pytest.mark.parametrize(
    ("port", "deadline_s", "cause"),
    [("usb:001,002", 0.5, "stopped answering"), ("usb:001,003", 60, "crashed"), ("usb:001,004", 60, "gvfs")],
)
def test_a_body_that_hangs_crashes_or_is_claimed_is_a_named_fault_and_leaves_no_process(
    bus, calls, port, deadline_s, cause
):
    before = set(psutil.Process().children())
    with pytest.raises(CameraFault, match=cause):
        look(bus.session(), port, deadline_s)
    assert look(bus.session(), "usb:001,001")["files"]
    bus.close()
    assert set(psutil.Process().children()) <= before
