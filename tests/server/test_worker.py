"""Real reconstructions, by workers that share only the database and a store that is no folder."""

from dataclasses import replace

import pytest

from rillwatch_server import open_backend
from rillwatch_server._database import Epoch, Photo, PrecisionMap
from rillwatch_server._epochs.worker import Worker
from rillwatch_server._store.files import photo_key
from rillwatch_surface import read_raster
from tests.field import DAYS, Field, morning, write_photos
from tests.server.rigs import Station, digest, rows
from tests.server.running import wait_for


@pytest.fixture
def machine(tmp_path, database_url):
    store = f"memory://{tmp_path.name}"
    return lambda name: open_backend(tmp_path / name, database_url=database_url, store_url=store)


def send(station, epoch, truncated=None):
    trigger = station.trigger(time=epoch.time, cameras=tuple(photo.camera for photo in epoch.photos))
    station.send(trigger)
    for photo in epoch.photos:
        data = photo.path.read_bytes()
        data = data[: len(data) // 2] if photo.camera == truncated else data
        station.send(station.photo(trigger, photo.camera, data)[0])
        (path := photo.path.with_suffix(".sent")).write_bytes(data)
        assert station.ingest.take_file(station.rig.id, digest(data), path)
    return trigger


def work_until_measured(backend, station, trigger):
    worker = Worker(backend)
    worker.start()
    try:
        wait_for(lambda: station.epoch(trigger).measured_at, 400)
    finally:
        worker.stop()
    return station.epoch(trigger)


@pytest.mark.timeout(900)
def test_one_worker_measures_a_storm_against_the_reference_of_another(tmp_path, machine):
    field = Field(seed=1)
    with machine("server") as server, machine("first") as first, machine("second") as second:
        station = Station(server, site=replace(field.site, settings=replace(field.site.settings, cell=0.01)))
        dry = send(station, write_photos(field.at(morning(0), DAYS["dry"]), tmp_path / "photos"))
        reference = work_until_measured(first, station, dry)
        wet = send(station, write_photos(field.at(morning(1), DAYS["storm"]), tmp_path / "photos"), "cam5")
        storm = work_until_measured(second, station, wet)

        assert [(one.status, one.reference_id) for one in rows(server, Epoch)] == [
            ("ok", None),
            ("ok", reference.id),
        ]
        assert -0.006 < storm.mean_change < -0.001
        assert {"dem.tif", "dod.tif", "m3c2.tif"} <= set(storm.result_files)
        with server.transaction() as session:
            (tmp_path / "precision.tif").write_bytes(session.get(PrecisionMap, storm.id).geotiff)
        assert len(read_raster(tmp_path / "precision.tif").bands) == 3

        (bad,) = rows(server, Photo, Photo.problem.is_not(None))
        assert (bad.camera, "truncated" in bad.problem) == ("cam5", True)
        assert server.store.exists(photo_key(bad.sha256))
        assert not list(second.folder.scratch.iterdir())
