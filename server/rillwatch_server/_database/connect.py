"""Connections, and locks that PostgreSQL frees when their holder dies."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import psycopg
from sqlalchemy import Engine, create_engine

# A vanished peer frees its locks within about a minute, at either end. Keepalives cover only an idle
# connection: without `tcp_user_timeout`, one with unacknowledged bytes hangs for a quarter of an hour.
CONNECT_OPTIONS: dict[str, Any] = {
    "connect_timeout": 10,
    "keepalives_idle": 30,
    "keepalives_interval": 10,
    "keepalives_count": 3,
    "tcp_user_timeout": 60_000,
}
_SESSION = (
    "SET timezone = 'UTC'; SET tcp_keepalives_idle = 30; "
    "SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3; SET tcp_user_timeout = 60000"
)


class Lock(IntEnum):
    """The first halves of our advisory locks' keys."""

    MIGRATION = 0x52570001
    LEADER = 0x52570002
    EPOCH = 0x52570003
    RIG_NAMES = 0x52570004
    HEALTH = 0x52570005
    FILES_IN_USE = 0x52570006  # nothing is removed from the store meanwhile


def connect(url: str) -> psycopg.Connection[Any]:
    connection = psycopg.connect(url, autocommit=True, client_encoding="utf8", **CONNECT_OPTIONS)
    connection.execute(_SESSION)
    connection.autocommit = False
    return connection


def open_engine(url: str) -> Engine:
    return create_engine(
        "postgresql+psycopg://",
        creator=lambda: connect(url),
        pool_pre_ping=True,
        pool_size=10,
        max_overflow=30,
        hide_parameters=True,
        json_serializer=lambda value: json.dumps(_storable(value)),
    )


def _storable(value: Any) -> Any:
    """JSONB holds neither NaN nor the null character."""
    if isinstance(value, dict):
        return {_storable(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    if isinstance(value, str):
        return value.replace("\0", "\ufffd").encode(errors="replace").decode()
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def holding(
    url: str, lock: Lock, key: int = 0, *, wait: bool = True
) -> Iterator[psycopg.Connection[Any] | None]:
    """The connection that holds the lock, or None if another has it and `wait` is off."""
    connection = connect(url)
    try:
        connection.autocommit = True
        function = "pg_advisory_lock" if wait else "pg_try_advisory_lock"
        got = connection.execute(f"SELECT {function}(%s::int, %s::int)", (lock.value, key)).fetchone()
        yield connection if wait or got == (True,) else None
    finally:
        connection.close()
