"""A store that is not mounted, read-only or silent."""

import errno
import io
import os
import shutil
import threading

import pytest
from sqlalchemy import delete

from rillwatch_server import RefusedError, back_up, open_backend, verify
from rillwatch_server._database import Alert, ServerFact
from rillwatch_server._epochs.worker import Worker
from rillwatch_server._health import storage
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._store.files import Store, StoreError, photo_key
from rillwatch_server._upkeep.holdings import check_store
from tests.server.disks import read_only, unmounted
from tests.server.rigs import Station, digest, rows


def critical(backend):
    sweep_health(backend)
    return [one for one in rows(backend, Alert, Alert.closed_at.is_(None)) if one.severity == "critical"]


@pytest.mark.parametrize("photos_before", [0, 1])
@pytest.mark.parametrize(("fault", "words"), [(unmounted, "not mounted"), (read_only, "Read-only")])
def test_a_store_that_is_away_gives_no_receipt_and_a_critical_alert(
    backend, station, clock, photos_before, fault, words
):
    assert critical(backend) == []
    if photos_before:
        station.upload(b"earlier")
    with (
        fault(backend.folder.store),
        open_backend(backend.folder.path, clock=clock, database_url=backend.database_url) as restarted,
    ):
        assert station.upload(b"photo").state == Station(restarted, "south").upload(b"photo").state == "later"
        (alert,) = critical(restarted)
        assert (alert.kind, words in alert.message) == ("store", True)
        assert fault is read_only or not list(backend.folder.store.iterdir())
    assert station.upload(b"photo").state == "stored"
    critical(backend)
    clock.advance(minutes=5)
    assert critical(backend) == []


def test_one_folder_that_takes_no_photo_raises_the_alert_too(backend, station):
    for folder in ((backend.folder.store / photo_key(digest(b"photo"))).parent, backend.folder.incoming):
        folder.mkdir(parents=True, exist_ok=True)
        with read_only(folder):
            assert station.upload(b"photo" if folder.name != "incoming" else b"other").state == "later"
            assert str(folder) in critical(backend)[0].message


def test_a_store_that_hangs_holds_up_no_sweep(backend, clock, monkeypatch):
    back = threading.Event()
    monkeypatch.setattr(storage, "_ANSWER_S", 0.01)
    monkeypatch.setattr(Store, "probe", lambda _: back.wait(60))
    assert critical(backend) == []
    clock.advance(minutes=1)
    assert "does not answer" in critical(backend)[0].message
    back.set()


def test_epochs_wait_for_an_unmounted_store_and_no_backup_is_made_of_it(backend, station, tmp_path):
    trigger = station.fire()
    with unmounted(backend.folder.store):
        Worker(backend).measure(station.epoch(trigger).id, station.epoch(trigger).job_id)
        for action in (check_store, lambda one: back_up(one, tmp_path / "backup")):
            with pytest.raises(RefusedError, match="not mounted"):
                action(backend)
    assert (station.epoch(trigger).status, station.epoch(trigger).crashes) == ("queued", 0)


def test_a_store_from_before_the_mark_is_known_by_its_photos(backend, station):
    station.fire()
    station.change(lambda session, _: session.execute(delete(ServerFact)))
    next(backend.folder.store.glob("store-*")).unlink()
    with unmounted(backend.folder.store):
        assert station.upload(b"photo").state == "later"
    assert station.upload(b"photo").state == "stored"


def test_a_new_place_is_taken_while_there_are_no_photos(backend, tmp_path):
    assert critical(backend) == []
    with open_backend(backend.folder.path, database_url=backend.database_url, store_url="elsewhere") as moved:
        with pytest.raises(RefusedError, match="not the server's store"):
            check_store(moved)  # a worker never decides that
        assert Station(moved).upload(b"photo").state == "stored"


def test_a_lost_store_is_replaced_by_a_repair_or_by_the_file_that_the_alert_names(backend, station, tmp_path):
    station.fire()
    back_up(backend, tmp_path / "backup")
    shutil.rmtree(backend.folder.store)
    assert verify(backend, tmp_path / "backup").problems == []
    assert station.upload(b"photo").state == "stored"
    with unmounted(backend.folder.store):
        (name,) = (word for word in critical(backend)[0].message.split() if word.startswith("store-"))
        (backend.folder.store / name).touch()
        assert station.upload(b"another").state == "stored"


def test_a_remote_file_system_with_folders_gets_them_made_and_never_shows_half_a_file(tmp_path, monkeypatch):
    store = Store(f"dir::file://{tmp_path}")
    store.put("photos/a/b", io.BytesIO(b"whole"))
    write = store._files.pipe_file

    def break_off(path, data):
        write(path, data[:2])
        raise OSError(errno.EPIPE, os.strerror(errno.EPIPE))

    monkeypatch.setattr(store._files, "pipe_file", break_off)
    with pytest.raises(StoreError):
        store.put("photos/a/c", io.BytesIO(b"whole"))
    assert (store.read("photos/a/b"), store.exists("photos/a/c")) == (b"whole", False)
