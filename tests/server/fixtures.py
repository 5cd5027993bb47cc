"""A real PostgreSQL for the whole run, and a fresh, migrated database in it for each test.

Another folder's conftest.py gets them by `from tests.server.fixtures import *`.
"""

import tempfile
import uuid
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psycopg
import pytest

from rillwatch_server import open_backend
from rillwatch_server._database.connect import open_engine
from rillwatch_server._database.embedded import EmbeddedPostgres
from rillwatch_server._database.migrate import migrate
from rillwatch_server._database.programs import MAJOR_VERSION, system_builds

__all__ = ["backend", "clock", "database_url", "postgres"]

START = datetime(2024, 5, 1, 6, tzinfo=UTC)


class Clock:
    """The server's time, which a test sets or advances."""

    def __init__(self, now=START):
        self.now, self._seconds = now, None

    def __call__(self):
        return datetime.fromtimestamp(self._seconds(), UTC) if self._seconds else self.now

    def follow(self, seconds):
        self._seconds = seconds

    def advance(self, **span):
        self.now += timedelta(**span)


def _named(url, database):
    return f"{url.rpartition('/')[0]}/{database}"


@contextmanager
def _open_folder():
    """Before version 16, PostgreSQL's account must be able to reach its data by the full path."""
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "postgres")).mkdir()
        for step in (folder.parent, folder):
            step.chmod(0o755)
        yield folder


@pytest.fixture(scope="session")
def postgres():
    """Debian's build, where there is one. The tests of `serve` run whichever a user would get."""
    builds = system_builds().items()
    major = max((name for name, folder in builds if folder.is_relative_to("/usr")), default=MAJOR_VERSION)
    with _open_folder() as folder, EmbeddedPostgres(folder, "password", major) as server:
        with psycopg.connect(server.url, autocommit=True) as admin:
            admin.execute("ALTER SYSTEM SET fsync = off")
            admin.execute("SELECT pg_reload_conf()")
            admin.execute("CREATE DATABASE migrated")
        engine = open_engine(url := _named(server.url, "migrated"))
        migrate(engine, url)
        engine.dispose()
        yield server


@contextmanager
def new_database(postgres, template):
    name = f"test_{uuid.uuid4().hex}"
    with psycopg.connect(postgres.url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        yield _named(postgres.url, name)
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def database_url(postgres):
    with new_database(postgres, "migrated") as url:
        yield url


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def backend(tmp_path, database_url, clock):
    with open_backend(tmp_path / "server", clock=clock, database_url=database_url) as opened:
        yield opened
