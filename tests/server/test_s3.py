"""A store in S3, and worker processes that share nothing else with the server but the database."""

import io
import os
import subprocess
from contextlib import contextmanager, suppress

import psutil
import pytest
from sqlalchemy import select

from rillwatch_server import RefusedError, back_up, open_backend, verify, verify_backup
from rillwatch_server._database import Alert, Discard
from rillwatch_server._epochs.recovery import sweep_epochs
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._store.files import Store
from rillwatch_server._upkeep.discards import remove_discarded
from rillwatch_server._upkeep.holdings import check_store
from tests.deploy.processes import free_port
from tests.server.rigs import Station, rows, work
from tests.server.running import COMMAND, is_gone, wait_for
from tests.server.s3 import as_variables, s3_bucket


@pytest.fixture
def bucket():
    with s3_bucket() as settings:
        yield settings


@pytest.fixture
def backend(tmp_path, database_url, bucket):
    with open_backend(tmp_path / "server", database_url=database_url, **bucket) as opened:
        yield opened


def test_each_machine_sees_at_once_what_another_stores_or_removes(bucket, tmp_path):
    one, other = (Store(bucket["store_url"], bucket["store_options"]) for _ in range(2))
    assert not other.exists("results/1/dem.tif")
    for key in ("results/1/dem.tif", "results/1/maps/a.webp", "results/10/dem.tif"):
        one.put(key, io.BytesIO(key.encode()))
    assert other.local("results/1/dem.tif", tmp_path).read_bytes() == b"results/1/dem.tif"
    for _ in range(2):
        one.remove("results/1")
    assert not other.exists("results/1/maps/a.webp")
    assert other.read("results/10/dem.tif") == b"results/10/dem.tif"
    for attempt in (other.read, other.open):
        with pytest.raises(FileNotFoundError):
            attempt("results/1/dem.tif")


def test_a_file_that_the_bucket_will_not_delete_stays_listed_and_holds_up_no_other(backend):
    keys = ["results/1/held", "results/2/free"]
    for key in keys:
        backend.store.put(f"{key}/dem.tif", io.BytesIO(b"II"))
    with backend.transaction() as session:
        session.add_all(Discard(key=key, remove_at=backend.now()) for key in keys)
    remove_discarded(backend)
    assert [backend.store.exists(f"{key}/dem.tif") for key in keys] == [True, False]
    with backend.transaction() as session:
        assert session.scalars(select(Discard.key)).all() == keys[:1]


def test_a_bucket_that_is_missing_raises_the_alert(tmp_path, database_url, bucket):
    missing = bucket | {"store_url": "s3://misspelt/rillwatch"}
    with open_backend(tmp_path / "server", database_url=database_url, **missing) as backend:
        sweep_health(backend)
        assert [(one.kind, one.severity) for one in rows(backend, Alert)] == [("store", "critical")]


def test_a_store_that_is_away_is_not_taken_for_one_that_lacks_the_file(bucket, monkeypatch):
    monkeypatch.delenv("AWS_EC2_METADATA_DISABLED")
    away = {
        "endpoint_url": f"http://127.0.0.1:{free_port()}",
        "config_kwargs": {"retries": {"max_attempts": 0}},
    }
    store = Store(bucket["store_url"], bucket["store_options"] | away)
    assert os.environ["AWS_EC2_METADATA_DISABLED"] == "true"
    store._files.retries = 1
    with pytest.raises(ConnectionError):
        store.exists("photos/a")


def test_a_bucket_is_checked_and_backed_up_and_a_worker_with_another_store_is_refused(backend, tmp_path):
    Station(backend).fire()
    work(backend)
    check_store(backend)
    assert verify(backend) == back_up(backend, tmp_path / "backup") == verify_backup(tmp_path / "backup")
    assert (verify(backend).files, verify(backend).problems) == (6, [])
    with (
        open_backend(tmp_path / "worker", database_url=backend.database_url) as astray,
        pytest.raises(RefusedError, match="lacks the database's photos"),
    ):
        check_store(astray)


@contextmanager
def worker(folder, backend, bucket):
    variables = as_variables(bucket | {"database_url": backend.database_url})
    with subprocess.Popen([*COMMAND, "worker", "--data", folder], env=variables) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


def engine_of(process, besides=()):
    """It is there as soon as a job is under way, and then needs seconds to load."""

    def is_engine(child):  # libraries run short commands too
        with suppress(psutil.Error):
            return "engine_child.py" in " ".join(child.cmdline())

    return wait_for(lambda: [one for one in process.children() if one not in besides and is_engine(one)])[0]


def test_a_killed_worker_loses_nothing_and_a_job_that_always_crashes_raises_an_alert(
    backend, bucket, tmp_path
):
    station = Station(backend)
    doomed = station.fire()
    with worker(tmp_path / "first", backend, bucket) as first:
        engine = engine_of(first)
    wait_for(lambda: is_gone(engine))
    assert station.epoch(doomed).status == "running"
    wait_for(lambda: sweep_epochs(backend) or station.epoch(doomed).status == "queued")

    sound, killed = station.fire(), []
    with worker(tmp_path / "second", backend, bucket) as second:
        for _ in range(3):
            killed.append(engine_of(second, killed))
            killed[-1].kill()
        wait_for(lambda: station.epoch(sound).measured_at)
    assert (station.epoch(doomed).interruptions, station.epoch(doomed).crashes) == (1, 3)
    assert "set aside" in station.epoch(doomed).reason
    assert station.epoch(sound).crashes == 0
    assert "epoch.json" in station.epoch(sound).result_hashes
    assert verify(backend).problems == []
    sweep_health(backend)
    assert station.epoch(doomed).id in [
        one.epoch_id for one in rows(backend, Alert) if "aside" in one.message
    ]
