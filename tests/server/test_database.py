import os
import stat
from importlib.resources import files

import psutil
import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from rillwatch_server import RefusedError, open_backend
from rillwatch_server._database import Base, programs
from rillwatch_server._database.embedded import EmbeddedPostgres
from rillwatch_server._database.migrate import migrate, migrations_folder
from tests.server.running import is_gone, wait_for


def postmaster(folder):
    return psutil.Process(int((folder / "data" / "postmaster.pid").read_text().split()[0]))


def test_the_migrations_make_just_the_tables_that_the_code_describes(backend):
    ours = {"include_name": lambda name, *_: not (name or "").startswith("procrastinate")}
    with backend.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection, opts=ours), Base.metadata) == []


def test_the_migrations_reach_the_newest_script_of_the_job_queue():
    scripts = (files("procrastinate") / "sql" / "migrations").iterdir()
    newest = max(path.name for path in scripts if path.name.endswith(".sql"))
    assert any(newest in path.read_text() for path in (migrations_folder() / "versions").glob("*.py"))


def test_a_database_of_a_newer_release_is_left_alone(backend):
    with backend.transaction() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(RefusedError, match="newer Rillwatch"):
        migrate(backend.engine, backend.database_url)


def test_an_outside_database_that_refuses_us_is_named_without_the_password(tmp_path, database_url):
    wrong = database_url.replace(":password@", ":hunter2@")
    with (
        pytest.raises(RefusedError, match="database_url") as refusal,
        open_backend(tmp_path, database_url=wrong),
    ):
        pass
    assert "hunter2" not in str(refusal.value)


def test_the_embedded_database_opens_no_folder_survives_a_crash_and_ends_with_its_last_user(
    tmp_path, monkeypatch
):
    private = tmp_path / "private"
    private.mkdir(mode=0o700)
    folder = private / ("a long name, with spaces and ü " * 5) / "postgres"
    if os.geteuid() == 0:  # as if installed in root's home folder
        monkeypatch.setattr(programs, "_open_to_all", lambda path: path.name != "postgres")
    with EmbeddedPostgres(folder, "secret") as first:
        with EmbeddedPostgres(folder, "secret") as second, psycopg.connect(second.url) as connection:
            connection.execute("CREATE TABLE kept AS SELECT 42")
        with pytest.raises(psycopg.OperationalError, match="password"):
            psycopg.connect(first.url.replace("secret", "guess"))

        crashed = postmaster(folder)
        crashed.kill()
        wait_for(lambda: is_gone(crashed))
        first.ensure_running()
        with psycopg.connect(second.url) as connection:
            assert connection.execute("SELECT * FROM kept").fetchall() == [(42,)]
        family = [postmaster(folder), *postmaster(folder).children()]
        copy = (folder / "programs").resolve()
        assert copy.exists() == (os.geteuid() == 0)
    assert all(map(is_gone, family))
    assert not copy.exists()
    assert stat.S_IMODE(private.stat().st_mode) == 0o700


@pytest.mark.parametrize(("version", "chosen"), [("16.4 (Debian 16.4-1)", True), ("17.2", False)])
def test_the_machines_own_build_is_preferred_if_it_has_the_pinned_version(
    tmp_path, monkeypatch, version, chosen
):
    (build := tmp_path / "bin").mkdir()
    for name in ("initdb", "postgres"):
        (build / name).write_text(f"#!/bin/sh\necho '{name} (PostgreSQL) {version}'\n")
        (build / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(build))
    monkeypatch.setattr(programs, "_DEBIAN", tmp_path / "none")
    monkeypatch.setattr(programs, "_open_to_all", lambda path: True)
    found = programs.Programs(tmp_path / "postgres", programs.MAJOR_VERSION)._reachable_programs()
    assert (found == build) == chosen
    assert (found / "initdb").exists()
