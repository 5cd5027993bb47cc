"""`import`: a site folder's photos, loaded into a rig."""

import io
import os
from datetime import datetime, timedelta

import numpy as np
import pytest
from PIL import ExifTags, Image

from rillwatch_server import RefusedError, import_site, verify
from rillwatch_server._database import Epoch, Photo, Rig
from rillwatch_server._ingest import archive
from tests.server.rigs import CAMERAS, rows, work


def write_photo(path, day):
    exif, taken = Image.Exif(), datetime.fromisoformat("2019-06-01 10:00") + timedelta(days=day)
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DateTimeOriginal] = f"{taken:%Y:%m:%d %H:%M:%S}"
    pixels = np.random.default_rng(list(str(path.parts[-2:]).encode())).integers(
        0, 255, (400, 600, 3), np.uint8
    )
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", exif=exif)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(file.getvalue())


def write_days(site, days, cameras=CAMERAS):
    for day in days:
        for camera in cameras:
            write_photo(site / "images" / camera / f"IMG_{day:04}.JPG", day)
    return site


def sizes(backend):
    return [len(rows(backend, Photo, Photo.trigger_id == epoch.record_id)) for epoch in rows(backend, Epoch)]


def test_an_import_that_broke_off_carries_on_without_reading_what_it_has(
    backend, station, tmp_path, monkeypatch
):
    site = write_days(tmp_path / "site", range(4))

    def interrupt(_step, done):
        if done >= 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        import_site(backend, "north", site, interrupt)
    assert sizes(backend) == [3, 3]
    read, digest = set(), archive.hashlib.file_digest
    monkeypatch.setattr(
        archive.hashlib, "file_digest", lambda file, how: read.add(file.name) or digest(file, how)
    )
    outcome = import_site(backend, "north", site)
    assert (outcome.records, outcome.files, outcome.problems, len(read)) == (4, 12, [], 6)
    assert sizes(backend) == [3] * 4
    assert len(work(backend)) == 4
    assert verify(backend).problems == []

    for path in site.rglob("*.JPG"):  # as after a copy to another disk
        os.utime(path, (1e9, 1e9))
    import_site(backend, "north", site)
    assert (len(rows(backend, Photo)), work(backend)) == (12, [])


def test_live_epochs_are_measured_before_imported_ones(backend, station, tmp_path, clock):
    station.fire()
    work(backend)
    import_site(backend, "north", write_days(tmp_path / "site", range(3)))
    clock.advance(days=1)
    live = station.fire(kind="rain", priority=30)
    assert work(backend)[0] == live.id


def test_a_card_that_turns_up_later_joins_the_epochs_that_are_there(backend, station, tmp_path):
    import_site(backend, "north", write_days(tmp_path / "site", range(3), CAMERAS[:2]))
    work(backend)
    import_site(backend, "north", write_days(tmp_path / "site", range(3), CAMERAS[2:]))
    work(backend)
    assert sizes(backend) == [3] * 3
    assert {epoch.status for epoch in rows(backend, Epoch)} == {"ok"}


def test_photos_that_the_station_sent_make_no_second_epoch(backend, station, tmp_path):
    site = write_days(tmp_path / "site", range(3))
    station.send(trigger := station.trigger())
    for camera in CAMERAS[:2]:
        station.deliver(trigger, camera, (site / "images" / camera / "IMG_0001.JPG").read_bytes())
    import_site(backend, "north", site)
    assert sizes(backend) == [3] * 3
    assert (station.epoch(trigger).time, station.epoch(trigger).kind) == (trigger.time, "daily")


def test_surveys_go_to_a_hand_held_plot_and_to_nothing_else(backend, station, tmp_path):
    for number in range(4):
        write_photo(tmp_path / "site/surveys/2019-06-01" / f"{number}.jpg", number / 1440)
    with pytest.raises(RefusedError, match="no rig named 'south'"):
        import_site(backend, "south", tmp_path / "site")
    assert "fixed rig" in import_site(backend, "north", tmp_path / "site").problems[0]
    with backend.transaction() as session:
        session.get(Rig, station.rig.id).hand_held = True
    for _ in range(2):
        assert import_site(backend, "north", tmp_path / "site").problems == []
    assert (sizes(backend), len(list((tmp_path / "site").rglob("*.jpg")))) == ([4], 4)
