"""Full disks, damaged files, and spools that travel."""

import shutil
import sqlite3
from contextlib import closing
from datetime import UTC
from pathlib import Path

import pytest
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_server._database import Photo, Tip
from rillwatch_station import StationError, read_settings
from rillwatch_station._spool import open_spool
from rillwatch_station._spool.carry import read_carried
from tests.simulation import faults
from tests.simulation.audit import audit, stored
from tests.station.stories import HOUR, assert_all_is_stored, rain, report


def station(*words, status=0, **options):
    result = CliRunner().invoke(build_app(), ["station", *map(str, words)], catch_exceptions=False, **options)
    assert result.exit_code == status, result.output
    return result.output


def offline_rain(world, tips):
    world.network.set_line("cut")
    rain(world, tips)
    return read_settings(world.config).spool


def test_the_database_waits_for_the_disk_and_serves_one_agent(tmp_path):
    with open_spool(tmp_path) as spool:
        assert (spool.db.value("PRAGMA journal_mode"), spool.db.value("PRAGMA synchronous")) == ("wal", 2)
        with pytest.raises(StationError, match="another agent"), open_spool(tmp_path):
            pass


def test_on_a_full_disk_photos_stay_on_the_cards_and_logging_goes_on(world):
    faults.fill_disk(world, HOUR)
    rain(world, 3)
    assert (len(stored(world, Tip)), stored(world, Photo), report(world).disk_full) == (3, [], True)
    world.run(HOUR)
    assert_all_is_stored(world)
    assert not report(world).disk_full


def test_tips_wait_on_the_controller_while_the_database_cannot_grow(world):
    database = world.agent.spool.db
    ballast = world.agent.spool.folder / "ballast"
    ballast.touch()
    world.network.set_line("cut")
    database.run(f"PRAGMA max_page_count = {database.value('PRAGMA page_count')}")
    rain(world, 12)
    assert world.errors == {"The agent met an error: OperationalError: database or disk is full"}
    assert not ballast.exists()
    database.run("PRAGMA max_page_count = 1000000")
    world.network.set_line("open")
    world.run(300)
    assert "disk is full" in report(world).problems[0]
    world.run(HOUR)
    assert report(world).problems == ()
    world.errors.clear()
    assert_all_is_stored(world)


def test_a_kill_at_any_write_loses_and_doubles_nothing(make_world):
    world = make_world(cameras=2)
    kills = []
    for writes in range(1, 75, 2):
        world.kill_agent(writes, lambda: (kills.append(1), world.start_agent()))
        rain(world, 1)
    world.stop_agent()
    world.start_agent()
    assert_all_is_stored(world)
    assert len(kills) > 20


@pytest.mark.parametrize("damaged", [slice(0, 100), slice(3 * 4096, 4 * 4096), slice(-3 * 4096, None)])
def test_a_damaged_database_is_set_aside_and_nothing_is_lost(world, damaged):
    rain(world, 2)
    folder = offline_rain(world, 4)
    world.stop_agent()
    data = bytearray((folder / "spool.sqlite").read_bytes())
    data[damaged] = b"\xa5" * len(data[damaged])
    (folder / "spool.sqlite").write_bytes(data)
    world.network.set_line("open")
    world.start_agent()
    world.run(HOUR)
    assert_all_is_stored(world)
    assert len(list(folder.glob("damaged-*.sqlite"))) == 1


def test_a_photo_that_rots_in_the_spool_is_fetched_from_its_card_again(world):
    first, second, *_ = (offline_rain(world, 1) / "photos").iterdir()
    first.write_bytes(first.read_bytes()[::-1])
    second.write_bytes(b"short")
    world.network.set_line("open")
    assert_all_is_stored(world)


def test_status_shows_the_backlog_while_the_agent_runs(world):
    offline_rain(world, 2)
    text = station("status", "--config", world.config)
    assert "Backlog: 8 photos (0.0 MB) and 13 records, the oldest from 2026-10-10 07:00 CEST" in text
    assert "Server: The broker has not answered" in text and "cam3: ok." in text


def test_a_stick_carries_the_spool_home_and_the_receipt_back(world, tmp_path, database_url):
    folder, stick = offline_rain(world, 2), tmp_path / "stick"
    at_home = {"env": {"RILLWATCH_DATABASE_URL": database_url}}
    assert "Copied 8 photos" in station("export", stick, "--config", world.config)
    station("export", stick, "--config", world.config)
    assert len(list((folder / "photos").iterdir())) == 8
    for _ in range(2):
        assert "8 photos and 13 records" in station("import", stick, "--data", tmp_path / "server", **at_home)
    assert audit(world).faults == []
    rain(world, 1)
    assert "its 8 photos have left the spool" in station("export", stick, "--config", world.config)
    assert len(list((folder / "photos").iterdir())) == len(list((stick / "photos").iterdir())) == 4
    assert not (stick / "receipt").exists()
    world.network.set_line("open")
    assert_all_is_stored(world)


def test_a_plain_copy_is_imported_and_a_damaged_photo_in_it_is_named(world, tmp_path, database_url):
    copy = shutil.copytree(offline_rain(world, 1), tmp_path / "copy")
    damaged = next((copy / "photos").iterdir())
    damaged.write_bytes(b"rubbish")
    words = "import", copy, "--data", tmp_path / "server"
    assert f"{damaged}: the file is damaged" in station(
        *words, status=1, env={"RILLWATCH_DATABASE_URL": database_url}
    )
    assert sum(photo.stored for photo in stored(world, Photo)) == 3
    assert "not a spool" in station("import", tmp_path, "--data", tmp_path / "server", status=2)
    assert "holds other files" in station("export", copy, "--config", world.config, status=2)


def test_a_spool_of_the_first_format_still_opens_and_a_newer_one_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "spool.sqlite")) as old:
        old.executescript((Path(__file__).parent / "format1" / "spool.sql").read_text())
    with open_spool(tmp_path) as spool:
        kinds = [record.type for record in spool.outbox.next_batch(100_000)]
        assert kinds == ["tip", "trigger", "photo"]
        assert spool.files.next().size == 3000
    with read_carried(tmp_path) as carried:
        assert (len(list(carried.records)), len(carried.files)) == (3, 1)
    with closing(sqlite3.connect(tmp_path / "spool.sqlite")) as newer:
        newer.execute("PRAGMA user_version = 99")
    with pytest.raises(StationError, match="newer Rillwatch"), open_spool(tmp_path):
        pass


def test_an_agent_carries_on_from_a_spool_of_the_first_format(make_world, pi_clock):
    def lay_spool(world):
        (folder := world.config.with_suffix(".spool")).mkdir()
        with closing(sqlite3.connect(folder / "spool.sqlite")) as old:
            old.executescript((Path(__file__).parent / "format1" / "spool.sql").read_text())

    pi_clock.true += HOUR
    world = make_world(lay_spool, cameras=1)
    assert [(tip.count, f"{tip.time.astimezone(UTC):%H:%M:%S}") for tip in stored(world, Tip)] == [
        (1, "05:05:05")
    ]
    assert [photo.trigger_id for photo in stored(world, Photo)] == ["trigger-00000001-3"]
    assert not world.errors


def test_the_spool_forgets_old_receipted_work_but_not_what_still_waits(world):
    rain(world, 1)
    offline_rain(world, 1)
    spool = world.agent.spool
    waiting = spool.backlog()
    spool.prune(world.now + 365 * 24 * HOUR, world.clock.boot_id)
    assert spool.backlog() == waiting
    assert spool.db.value("SELECT count(*) FROM records") == waiting.records
    world.network.set_line("open")
    assert_all_is_stored(world)
