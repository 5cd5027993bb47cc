"""What is done to the whole server: backups, restores, and a database that goes away."""

import secrets
import shutil
from contextlib import ExitStack, contextmanager

import psycopg

from rillwatch_server import open_backend, restore


def _administer(backend, *statements):
    with psycopg.connect(f"{backend.database_url.rpartition('/')[0]}/template1", autocommit=True) as admin:
        for statement in statements:
            admin.execute(statement)


@contextmanager
def restored(backend, backup, folder):
    """A new server from the backup, by the real command, beside `backend` in its PostgreSQL."""
    name = f"restored_{secrets.token_hex(6)}"
    url = f"{backend.database_url.rpartition('/')[0]}/{name}"
    with ExitStack() as stack:
        _administer(backend, f"CREATE DATABASE {name}")
        stack.callback(_administer, backend, f"DROP DATABASE {name} WITH (FORCE)")
        stack.callback(shutil.rmtree, folder := folder / name, ignore_errors=True)
        restore(backup, folder, database_url=url)
        settings = {"database_url": url, "broker_auth_dir": backend.settings.broker_auth_dir}
        yield stack.enter_context(open_backend(folder, clock=backend.now, **settings))


@contextmanager
def database_away(backend):
    """Its connections are cut, and no new one is taken."""
    name = backend.database_url.rpartition("/")[2]
    _administer(
        backend,
        f"ALTER DATABASE {name} ALLOW_CONNECTIONS false",
        f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'",
    )
    try:
        yield
    finally:
        _administer(backend, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
