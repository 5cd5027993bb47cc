"""Backup, restore, verify and thinning."""

from datetime import timedelta

import pytest
from sqlalchemy import select
from typer.testing import CliRunner

from rillwatch._main import build_app
from rillwatch_protocol import Priority
from rillwatch_server import RefusedError, back_up, open_backend, restore, thin, verify, verify_backup
from rillwatch_server._database import Base, Epoch, Photo, PrecisionMap, Rig
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._ingest.marks import mark_of
from rillwatch_server._store.files import photo_key
from rillwatch_server._upkeep.discards import remove_discarded
from tests.server.rigs import Station, next_claim, rows, work

YEAR = timedelta(days=365)


@pytest.fixture
def storm(backend, station, clock):
    """A daily epoch, and a storm's first, middle and last. All are measured."""
    triggers = []
    for kind, priority in [
        ("daily", "DAILY"),
        ("rain", "STORM_EDGE"),
        ("rain", "STORM"),
        ("rain", "STORM_EDGE"),
    ]:
        clock.advance(hours=1)
        triggers.append(station.fire(kind=kind, priority=Priority[priority].value))
    station.tips(3)
    station.report(battery_v=12.5, problems=("a tab\t, a line\n\\. and Höhe",))
    work(backend, lambda _: {"mean_change": -0.1 / 3})
    return triggers


def all_rows(backend):
    with backend.transaction() as session:
        return {
            name: session.execute(select(table).order_by(*table.primary_key)).all()
            for name, table in Base.metadata.tables.items()
        }


def stored_path(backend, photo):
    return backend.folder.store / photo_key(photo.sha256)


def test_a_restored_server_has_every_row_file_and_password(backend, storm, tmp_path, empty_database_url):
    assert back_up(backend, tmp_path / "backup").files == 4 * (3 + 3)
    assert restore(tmp_path / "backup", tmp_path / "new", database_url=empty_database_url).problems == []
    with open_backend(tmp_path / "new", database_url=empty_database_url) as restored:
        with restored.transaction() as session:  # all that a restore adds
            rig = session.scalars(select(Rig)).one()
            assert rig.lost_marks == {"spans": [[mark_of(rig), 0]]}
            rig.lost_marks = None
        assert all_rows(restored) == all_rows(backend)
        assert verify(restored) == verify(backend) == verify_backup(tmp_path / "backup")
        assert restored.folder.secret("broker") == backend.folder.secret("broker")
        Station(restored, "south").fire()  # new rows get new ids
    with pytest.raises(RefusedError, match="has rigs already"):
        restore(tmp_path / "backup", tmp_path / "third", database_url=empty_database_url)


def test_a_backup_is_of_one_instant_and_its_unfinished_epochs_are_measured_after_a_restore(
    backend, station, storm, clock, tmp_path, empty_database_url
):
    clock.advance(days=1)
    unfinished = [station.fire().id, station.fire().id]
    next_claim(backend)
    station.change(lambda session, _: measure_again(session, session.get(Epoch, 3), clock()))

    def meanwhile(_step, done):
        if done == 0:  # the result that the dump names is replaced, and falls due for removal
            work(backend)
            station.fire()
            clock.advance(days=2)
            remove_discarded(backend)

    assert back_up(backend, tmp_path / "backup", meanwhile).problems == []
    restore(tmp_path / "backup", tmp_path / "new", database_url=empty_database_url)
    with open_backend(tmp_path / "new", database_url=empty_database_url) as restored:
        assert sorted(work(restored)) == sorted([*unfinished, storm[2].id])
        assert verify(restored).problems == []


def test_a_backup_that_breaks_off_leaves_the_last_one_whole(backend, station, storm, tmp_path):
    first = back_up(backend, tmp_path / "backup")
    station.fire()

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with pytest.raises(RefusedError, match="No space left"):
        back_up(backend, tmp_path / "backup", full_disk)
    assert verify_backup(tmp_path / "backup") == first
    assert back_up(backend, tmp_path / "backup").files == first.files + 3


def test_damage_is_named_kept_out_of_backups_and_repaired_from_one(backend, storm, tmp_path):
    back_up(backend, tmp_path / "before")
    lost, rotten = rows(backend, Photo)[:2]
    stored_path(backend, lost).unlink()
    stored_path(backend, rotten).write_bytes(b"x" * rotten.size)
    (backend.folder.store / rows(backend, Epoch)[0].result_key / "dem.tif").write_bytes(b"II den")
    problems = verify(backend).problems
    assert len(problems) == 3
    assert f"{photo_key(lost.sha256)}: it is missing" in problems
    assert sorted(back_up(backend, tmp_path / "after").problems) == sorted(problems)
    assert len(verify(backend, tmp_path / "after").problems) == 3
    assert verify(backend, tmp_path / "before").problems == verify(backend).problems == []


def test_a_slip_in_a_path_or_a_damaged_dump_is_refused(backend, storm, tmp_path, database_url):
    back_up(backend, backup := tmp_path / "backup")
    for wrong, cause in [(tmp_path, "other files"), (backend.folder.path, "own folder")]:
        with pytest.raises(RefusedError, match=cause):
            back_up(backend, wrong)
    with (
        open_backend(tmp_path / "other", database_url=database_url) as other,
        pytest.raises(RefusedError, match="another server"),
    ):
        back_up(other, backup)
    result = CliRunner().invoke(build_app(), ["verify", "--data", str(tmp_path / "typo")])
    assert (result.exit_code, (tmp_path / "typo").exists()) == (2, False)
    assert CliRunner().invoke(build_app(), ["verify", "--backup", str(backup)]).exit_code == 0

    (backup / "database.zip").write_bytes((backup / "database.zip").read_bytes()[:-200])
    with pytest.raises(RefusedError, match=r"database\.zip: .* cannot be read"):
        restore(backup, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_thinning_drops_only_maps_from_the_middle_of_old_storms_and_they_can_be_made_again(
    backend, station, storm, clock
):
    assert thin(backend, YEAR).records == 0
    clock.advance(days=400)
    before, folder = all_rows(backend), backend.folder.store / station.epoch(storm[2]).result_key
    assert thin(backend, YEAR, photos=True, dry_run=True).files == 6
    assert all_rows(backend) == before
    assert [thin(backend, YEAR).records for _ in range(2)] == [1, 0]
    clock.advance(days=1)
    remove_discarded(backend)

    middle = station.epoch(storm[2])
    assert not folder.exists()
    assert (middle.status, middle.mean_change, middle.result["dem"]) == ("ok", -0.1 / 3, None)
    assert (verify(backend).files, verify(backend).problems) == (4 * 3 + 3 * 3, [])
    with backend.transaction() as session:
        assert session.get(PrecisionMap, middle.id)
        measure_again(session, session.get(Epoch, middle.id), clock())
    assert work(backend) == [storm[2].id]
    assert verify(backend).files == 4 * (3 + 3)


def test_photos_go_only_when_told_and_not_while_another_rig_has_them(backend, storm, clock):
    gone, shared, _ = rows(backend, Photo, Photo.trigger_id == storm[2].id)
    Station(backend, "south").upload(stored_path(backend, shared).read_bytes())
    clock.advance(days=400)
    assert thin(backend, YEAR, photos=True).records == 1
    clock.advance(days=1)
    remove_discarded(backend)
    assert [epoch.record_id for epoch in rows(backend, Epoch)] == [storm[n].id for n in (0, 1, 3)]
    assert (stored_path(backend, gone).exists(), stored_path(backend, shared).exists()) == (False, True)
    assert verify(backend).problems == []


def test_a_reference_in_the_middle_of_a_storm_is_never_thinned(backend, station, clock):
    station.fire(kind="rain", priority=Priority.STORM.value)
    work(backend)
    clock.advance(days=400)
    assert thin(backend, YEAR, photos=True).records == 0
