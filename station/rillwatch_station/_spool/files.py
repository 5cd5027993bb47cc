"""The photos that wait for a receipt, and those kept after it, each named by its SHA-256."""

import hashlib
import os
import re
import secrets
import shutil
import sqlite3
from contextlib import suppress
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
        self._kept = folder / "kept"

    def tidy(self) -> None:
        """Clears up after a crash. A photo that the database does not know is sent all the same."""
        shutil.rmtree(self._incoming, ignore_errors=True)
        self._incoming.mkdir(exist_ok=True)
        self.folder.mkdir(exist_ok=True)
        self._kept.mkdir(exist_ok=True)
        held = {row[0] for row in self._db.run("SELECT sha256 FROM kept WHERE held")}
        with os.scandir(self._kept) as entries:
            for name in {entry.name for entry in entries if entry.is_file()} - held:
                (self._kept / name).unlink()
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

    def stored(self, sha256: str, mark: int) -> None:
        """The server's receipt has come. The bytes stay until `give_way` needs their room."""
        with self._db.transaction():
            self._db.run(
                "INSERT OR REPLACE INTO kept SELECT sha256, size, priority, time, ?, ? FROM files "
                "WHERE sha256 = ? AND source IS NULL",
                *(mark, (self.folder / sha256).exists(), sha256),
            )
            self._db.run("DELETE FROM files WHERE sha256 = ?", sha256)
            self._db.run("UPDATE cards SET stored = 1 WHERE sha256 = ?", sha256)
        with suppress(FileNotFoundError):
            self._kept.mkdir(exist_ok=True)
            (self.folder / sha256).replace(self._kept / sha256)

    def give_way(self, size: float) -> None:
        """Deletes so many bytes of the photos that have their receipt, the oldest first."""
        query = "SELECT sha256, size FROM kept WHERE held ORDER BY mark LIMIT 100"
        while size > 0 and (oldest := self._db.rows(query)):
            gone = []
            # The files go first, since a full disk takes no commit.
            for row in oldest:
                if size > 0:
                    (self._kept / row["sha256"]).unlink(missing_ok=True)
                    gone.append(row["sha256"])
                    size -= row["size"]
            with self._db.transaction():
                for sha256 in gone:
                    self._db.run("UPDATE kept SET held = 0 WHERE sha256 = ?", sha256)

    def rewind(self, mark: int) -> int:
        """The photos that got a higher mark wait again. Returns how many.

        So do those whose bytes are gone: if the server does lack one, `spoilt` turns to its card.
        """
        rows = self._db.rows("SELECT * FROM kept WHERE mark > ?", mark)
        for row in rows:
            with suppress(FileNotFoundError):
                (self._kept / row["sha256"]).replace(self.folder / row["sha256"])
            self.add(row["sha256"], row["size"], row["priority"], row["time"])
            self._db.run("UPDATE cards SET stored = 0 WHERE sha256 = ?", row["sha256"])
        self._db.run("DELETE FROM kept WHERE mark > ?", mark)
        return len(rows)

    def refused(self, sha256: str, reason: str) -> None:
        self._db.run("UPDATE files SET refusal = ? WHERE sha256 = ?", reason, sha256)

    def spoilt(self, file: WaitingFile, reason: str) -> bool:
        """Our copy is not what was hashed. True if its card still has it, and it will be fetched again."""
        if not self._db.value("SELECT 1 FROM cards WHERE sha256 = ? AND present", file.sha256):
            self.refused(file.sha256, f"{file.path}: {reason}")
            return False
        with self._db.transaction():
            self._db.run("DELETE FROM files WHERE sha256 = ?", file.sha256)
            self._db.run("UPDATE cards SET sha256 = NULL, tries = tries + 1 WHERE sha256 = ?", file.sha256)
        (self.folder / file.sha256).unlink(missing_ok=True)
        return True

    def _waiting(self, row: sqlite3.Row) -> WaitingFile:
        path = Path(os.fsdecode(row["source"])) if row["source"] else self.folder / row["sha256"]
        return WaitingFile(row["sha256"], row["size"], row["priority"], path)
