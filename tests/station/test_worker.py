"""The child process: with the real libgphoto2 on folders, and with a stand-in for bodies on USB."""

import hashlib
import os
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from rillwatch_station._bench import ask, card_paths
from rillwatch_station._cameras.bus import GphotoBus
from rillwatch_station._cameras.position import card_defect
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


def look(session, port, deadline_s=PATIENCE_S, **options):
    return ask(session, {"do": "look", "port": port, "model": "Canon EOS 1500D", **options}, deadline_s)


def paths(session):
    return sorted(card_paths(session, PATIENCE_S))


def delete(session, path, size=4, mtime=1_700_000_000, content=b"JPEG"):
    file = {"path": path, "size": size, "mtime": mtime, "sha256": hashlib.sha256(content).hexdigest()}
    return ask(session, {"do": "delete", **file}, PATIENCE_S)


def test_a_folder_is_listed_read_and_freed_through_libgphoto2(bus, tmp_path):
    card = tmp_path / "Kamera Süd (1)"
    photo = card / "DCIM" / "100CANON" / "IMG 9999.JPG"
    photo.parent.mkdir(parents=True)
    photo.write_bytes(b"first")
    photo.with_name("._IMG 9999.JPG").write_bytes(b"litter")
    os.utime(photo, (5000, 5000))
    session, file = bus.session(), {"path": "/DCIM/100CANON/IMG 9999.JPG", "size": 5}
    look(session, f"disk:{card}")
    listed = ask(session, {"do": "browse", "folder": "/DCIM/100CANON"}, PATIENCE_S)
    assert listed == {"files": [file["path"]], "folders": [], "facts": {file["path"]: [5, 5000]}}

    (card / "DCIM" / "101CANON").mkdir()
    (card / "DCIM" / "101CANON" / "IMG_0001.JPG").write_bytes(b"second")
    look(session, f"disk:{card}")
    assert len(paths(session)) == 2

    fetch = {"do": "fetch", "to": str(tmp_path / "copy"), **file}
    assert ask(session, fetch, PATIENCE_S) == {"sha256": hashlib.sha256(b"first").hexdigest()}
    assert (tmp_path / "copy").read_bytes() == b"first"
    assert ask(session, fetch | {"size": 4}, PATIENCE_S) == {"changed": True}
    assert "disk" in ask(session, fetch | {"to": str(tmp_path / "gone" / "copy")}, PATIENCE_S)

    assert delete(session, **file, mtime=4000, content=b"other") == {"changed": True}
    assert photo.exists()
    assert delete(session, **file, mtime=4000, content=b"first") == {}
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
    assert look(second, "usb:001,001")["clock"] is None  # It would be the first reading again.
    assert [path[-12:] for path in paths(second)] == ["IMG_0001.JPG", "IMG_0002.CR2", "IMG_0002.JPG"]
    ask(first, {"do": "reset", "port": "usb:001,001"}, PATIENCE_S)
    bus.close()
    loads, rest = calls()[:2], calls()[2:]
    assert all(line.startswith("loaded with ptp2=capturetarget=card in C from") for line in loads)
    assert loads[0] != loads[1] and not any(Path(line.split(" from ")[1]).exists() for line in loads)
    assert rest == [
        "open Canon EOS 1500D at usb:001,001",
        "ready for remote capture",
        "set capturetarget to Memory card",
        "reset usb:001,001",
        "exit",
    ]


def test_a_look_at_files_alone_does_not_make_an_eos_ready_for_remote_capture(bus, calls):
    report = look(session := bus.session(), "usb:001,001", files_only=True)
    assert report == {"serials": ["f" * 32], "free": 921_600, "total": 1_024_000, "clock": None}
    assert delete(session, *paths(session)) == {}
    bus.close()
    assert calls()[1:] == ["open Canon EOS 1500D at usb:001,001", "exit"]


def test_a_nikons_special_folder_and_its_damaged_and_protected_files_spoil_no_other(bus, calls):
    look(session := bus.session(), "usb:001,006")
    damaged, sound, protected = paths(session)
    facts = ask(session, {"do": "describe", "paths": [damaged, sound]}, PATIENCE_S)["facts"]
    assert facts == {damaged: None, sound: [4, 1_700_000_000]}
    assert (delete(session, protected), delete(session, sound)) == ({"refused": True}, {})
    assert paths(session) == [damaged, protected]


def test_a_sony_is_read_in_mtp_mode_and_told_to_leave_pc_remote(bus, calls):
    report = look(session := bus.session(), "usb:001,007")
    assert card_defect(report, "Sony", paths(session)) is None
    assert delete(session, *paths(session)) == {"refused": True}
    report = look(session := bus.session(), "usb:001,008")
    assert "set its USB connection to MTP" in card_defect(report, "Sony", paths(session))
    assert [call for call in calls() if call.startswith("set")] == ["set capturetarget to card"]


@pytest.mark.parametrize(
    ("port", "deadline_s", "cause"),
    [
        ("usb:001,002", 0.5, "stopped answering"),
        ("usb:001,003", 60, "crashed"),
        ("usb:001,004", 60, "gvfs"),
        ("usb:001,005", 60, "error -7.*permission"),
    ],
)
def test_a_body_that_hangs_crashes_or_is_barred_is_a_named_fault_and_leaves_no_process(
    bus, calls, port, deadline_s, cause
):
    before = set(psutil.Process().children())
    with pytest.raises(CameraFault, match=cause):
        look(bus.session(), port, deadline_s)
    assert look(bus.session(), "usb:001,001")["serials"]
    bus.close()
    assert set(psutil.Process().children()) <= before
