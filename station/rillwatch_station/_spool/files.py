"""The photos that wait for a receipt, each named by its SHA-256."""

import hashlib
import os
import re
import secrets
import shutil
import sqlite3
from dataclasses import dataclass
from pathlib import Path

from rillwatch_protocol import Priority

from .database import Database


@dataclass(frozen=True)
class WaitingFile:
    sha256: str
    size: int
    priority: int
    path: Path


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync_to_disk(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Files:
    """A file with a `source` is read where it lies, and is never moved, changed or deleted."""

    def __init__(self, database: Database, folder: Path) -> None:
        self._db = database
        self.folder = folder / "photos"
        self._incoming = folder / "incoming"

    def tidy(self) -> None:
        """Clears up after a crash. A photo that the database does not know is sent all the same."""
        shutil.rmtree(self._incoming, ignore_errors=True)
        self._incoming.mkdir(exist_ok=True)
        self.folder.mkdir(exist_ok=True)
        with self._db.transaction():
            for path in self.folder.iterdir():
                if re.fullmatch("[0-9a-f]{64}", path.name) and (facts := path.stat()).st_size:
                    self.add(path.name, facts.st_size, Priority.SPARE, facts.st_mtime)

    def temporary(self) -> Path:
        return self._incoming / secrets.token_hex(8)

    def take(self, temporary: Path, sha256: str) -> None:
        """Gives a file that is already flushed to disk its final name. `add` must follow."""
        temporary.replace(self.folder / sha256)
        sync_to_disk(self.folder)

    def add(self, sha256: str, size: int, priority: int, time: float, source: Path | None = None) -> None:
        self._db.run(
            "INSERT INTO files VALUES (?, ?, ?, ?, ?, NULL) ON CONFLICT DO UPDATE SET "
            "priority = min(priority, excluded.priority), refusal = NULL, "
            "source = CASE WHEN source IS NULL THEN NULL ELSE excluded.source END",
            *(sha256, size, int(priority), time, os.fsencode(source) if source else None),
        )

    def next(self) -> WaitingFile | None:
        rows = self._db.rows("SELECT * FROM files WHERE refusal IS NULL ORDER BY priority, time LIMIT 1")
        return self._waiting(rows[0]) if rows else None

    def all(self) -> list[WaitingFile]:
        return [self._waiting(row) for row in self._db.rows("SELECT * FROM files ORDER BY priority, time")]

    def stored(self, sha256: str) -> None:
        """The server's receipt has come."""
        self._drop(sha256, "UPDATE cards SET stored = 1 WHERE sha256 = ?")

    def refused(self, sha256: str, reason: str) -> None:
        self._db.run("UPDATE files SET refusal = ? WHERE sha256 = ?", reason, sha256)

    def spoilt(self, file: WaitingFile, reason: str) -> None:
        """Our copy is not what was hashed. It is fetched again if its card still has it."""
        if self._db.value("SELECT 1 FROM cards WHERE sha256 = ? AND present", file.sha256):
            self._drop(file.sha256, "UPDATE cards SET sha256 = NULL, tries = tries + 1 WHERE sha256 = ?")
        else:
            self.refused(file.sha256, f"{file.path}: {reason}")

    def _drop(self, sha256: str, in_ledger: str) -> None:
        with self._db.transaction():
            self._db.run("DELETE FROM files WHERE sha256 = ?", sha256)
            self._db.run(in_ledger, sha256)
        (self.folder / sha256).unlink(missing_ok=True)

    def _waiting(self, row: sqlite3.Row) -> WaitingFile:
        path = Path(os.fsdecode(row["source"])) if row["source"] else self.folder / row["sha256"]
        return WaitingFile(row["sha256"], row["size"], row["priority"], path)
