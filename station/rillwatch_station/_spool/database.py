"""The spool's SQLite file, set up to survive a power cut at any moment."""

import json
import logging
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from rillwatch_station._errors import StationError

log = logging.getLogger(__name__)

FORMAT = 1
NAME = "spool.sqlite"
# `boot` is set while a row's time rests on that boot's unchecked clock, and may yet be corrected.
# `unchecked` marks what was worked out from a card while the station did not know the time.
_SCHEMA = f"""
BEGIN;
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE records (
    id TEXT PRIMARY KEY, type TEXT NOT NULL, revision INTEGER NOT NULL, time REAL NOT NULL, boot TEXT,
    state TEXT NOT NULL, body TEXT NOT NULL, refusal TEXT);
CREATE INDEX records_to_send ON records (state, type, time);
CREATE INDEX records_by_time ON records (type, time);
CREATE TABLE files (
    sha256 TEXT PRIMARY KEY, size INTEGER NOT NULL, priority INTEGER NOT NULL, time REAL NOT NULL,
    source BLOB, refusal TEXT);
CREATE INDEX files_to_send ON files (priority, time) WHERE refusal IS NULL;
CREATE TABLE cards (
    body TEXT NOT NULL, path TEXT NOT NULL, size INTEGER NOT NULL, mtime REAL NOT NULL,
    camera TEXT NOT NULL, shot TEXT NOT NULL, time REAL NOT NULL, uncertain INTEGER NOT NULL, boot TEXT,
    trigger TEXT, priority INTEGER NOT NULL, record TEXT, sha256 TEXT, stored INTEGER NOT NULL DEFAULT 0,
    tries INTEGER NOT NULL DEFAULT 0, present INTEGER NOT NULL DEFAULT 1,
    unchecked INTEGER NOT NULL DEFAULT 0, other REAL, PRIMARY KEY (body, path, size, mtime));
CREATE INDEX cards_by_shot ON cards (shot);
CREATE INDEX cards_by_trigger ON cards (trigger, time);
CREATE INDEX cards_by_hash ON cards (sha256);
CREATE TABLE camera_clocks (
    body TEXT NOT NULL, unchecked INTEGER NOT NULL, listed REAL NOT NULL, at REAL, ahead REAL, bias REAL,
    boot TEXT, PRIMARY KEY (body, unchecked));
CREATE TABLE expected (
    trigger TEXT NOT NULL, camera TEXT NOT NULL, state TEXT NOT NULL, PRIMARY KEY (trigger, camera));
CREATE INDEX expected_by_state ON expected (state, camera);
CREATE TABLE hashes (source BLOB PRIMARY KEY, size INTEGER NOT NULL, mtime INTEGER NOT NULL, sha256 TEXT);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# The server's mark for each record and photo that has its receipt. An older agent passes these over.
_RECEIPTS = """
CREATE TABLE IF NOT EXISTS receipts (id TEXT PRIMARY KEY, mark INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS kept (
    sha256 TEXT PRIMARY KEY, size INTEGER NOT NULL, priority INTEGER NOT NULL, time REAL NOT NULL,
    mark INTEGER NOT NULL, held INTEGER NOT NULL);
CREATE INDEX IF NOT EXISTS kept_by_age ON kept (mark) WHERE held;
"""
# The ledger is not among them: the cards are read again, and ids made from content keep out repeats.
_SALVAGED = ("records", "files", "expected", "notes", "receipts", "kept")


class Database:
    """One connection, with nested transactions and a table of small JSON notes."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        connection.row_factory = sqlite3.Row

    def run(self, statement: str, *values: object) -> sqlite3.Cursor:
        return self._connection.execute(statement, values)

    def rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        return self.run(query, *values).fetchall()

    def value(self, query: str, *values: object) -> Any:
        rows = self.rows(query, *values)
        return rows[0][0] if rows else None

    def recall(self, key: str, default: Any = None) -> Any:
        text = self.value("SELECT value FROM notes WHERE key = ?", key)
        return default if text is None else json.loads(text)

    def note(self, key: str, value: object) -> None:
        # An unchanged note costs the memory card no write.
        if self.value("SELECT value FROM notes WHERE key = ?", key) != (text := json.dumps(value)):
            self.run("INSERT OR REPLACE INTO notes VALUES (?, ?)", key, text)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        if self._connection.in_transaction:
            yield
            return
        self.run("BEGIN IMMEDIATE")
        try:
            yield
            self._connection.commit()
        except BaseException:
            self._connection.rollback()
            raise

    def close(self) -> None:
        self._connection.close()


def is_damage(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def open_database(folder: Path) -> Database:
    """For the agent. A damaged file is set aside, and what can be read of it is kept."""
    path = folder / NAME
    if not path.exists() or _is_sound(path):
        return _connect(path)
    aside = folder / f"damaged-{secrets.token_hex(4)}.sqlite"
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    log.warning("%s was damaged. It is kept as %s, and the cards will be read again.", path, aside.name)
    database = _connect(path)
    _salvage(aside, database)
    return database


def join_database(folder: Path) -> Database:
    """For writing beside a running agent."""
    return _connect(_existing(folder))


def _existing(folder: Path) -> Path:
    if not (folder / NAME).is_file():
        raise StationError(f"{folder}: not a spool, since it has no {NAME}")
    return folder / NAME


def read_database(folder: Path) -> Database:
    """For looking at a spool that an agent may be using, or that lies on a write-protected stick."""
    path = _existing(folder)
    try:
        try:
            return _checked(path, sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True))
        except sqlite3.OperationalError:
            if Path(f"{path}-wal").exists():
                raise
            return _checked(path, sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True))
    except sqlite3.Error as error:
        raise StationError(f"{path}: {error}. Copy the whole folder to a disk that can be written.") from None


def _checked(path: Path, connection: sqlite3.Connection) -> Database:
    try:
        if (found := connection.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise StationError(f"{path}: written in format {found} by a newer Rillwatch. Update this one.")
    except BaseException:
        connection.close()
        raise
    return Database(connection)


def _connect(path: Path) -> Database:
    connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    database = _checked(path, connection)
    database.run("PRAGMA journal_mode = WAL")
    database.run("PRAGMA synchronous = FULL")
    if database.value("PRAGMA user_version") == 0:
        connection.executescript(_SCHEMA)
    connection.executescript(_RECEIPTS)
    return database


def _is_sound(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(path)) as connection:
            return bool(connection.execute("PRAGMA integrity_check(1)").fetchone()[0] == "ok")
    except sqlite3.DatabaseError as error:
        if is_damage(error):
            return False
        raise


def _salvage(damaged: Path, database: Database) -> None:
    with closing(sqlite3.connect(damaged)) as old, database.transaction():
        for table in _SALVAGED:
            # From both ends, since a scan stops at the first bad page.
            for order in ("ASC", "DESC"):
                with suppress(sqlite3.DatabaseError):
                    for row in old.execute(f"SELECT * FROM {table} ORDER BY rowid {order}"):
                        marks = ", ".join("?" * len(row))
                        database.run(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", *row)
        # Without its cursor the controller hands its whole log over again, which may fill in what was lost.
        database.run("DELETE FROM notes WHERE key GLOB 'controller*'")
        database.run("DELETE FROM expected WHERE trigger NOT IN (SELECT id FROM records)")
        database.run("UPDATE expected SET state = 'open'")
