"""The spool's folder as a whole."""

import fcntl
import secrets
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from rillwatch_protocol import MAX_FILE_BYTES, Backlog, LimitSettings, Received
from rillwatch_station._errors import StationError

from .database import Database, open_database, read_database
from .files import Files
from .outbox import Outbox

MEGABYTE = 1_000_000
# Given up when something else fills the disk. It holds weeks of tips and telemetry.
_BALLAST_BYTES = 16 * MEGABYTE
# Longer than a camera stays out of reach between two visits by a technician.
KEPT_S = 120 * 86400
# Reports are most of the database, and the least missed.
_TELEMETRY_KEPT_S = 30 * 86400
# Photos that have their receipt leave this share of the disk free, well clear of the server's alert.
_LEFT_FREE = 0.25


class Spool:
    def __init__(self, folder: Path, database: Database) -> None:
        self.folder = folder
        self.db = database
        self.outbox = Outbox(database)
        self.files = Files(database, folder)
        self._ballast = folder / "ballast"

    @staticmethod
    def new_id(kind: str) -> str:
        """Random, so that neither a lost database nor a copied one can repeat an id."""
        return f"{kind}-{secrets.token_hex(12)}"

    @property
    def is_empty(self) -> bool:
        """Whether nothing waits to be sent."""
        waiting = self.db.value("SELECT 1 FROM records WHERE state = 'waiting' LIMIT 1")
        return not waiting and self.files.next() is None

    @property
    def mark(self) -> int:
        """The highest that the server has given."""
        return int(self.db.recall("mark", 0))

    def belong_to(self, user: str) -> None:
        """What one rig has had its receipt for is never sent to another."""
        with self.db.transaction():
            if self.db.recall("user", user) != user:
                self.db.run("DELETE FROM receipts")
                self.db.run("UPDATE kept SET mark = 0")
                self.db.note("mark", 0)
            self.db.note("user", user)

    def settle(self, records: Iterable[Received], mark: int | None) -> None:
        with self.db.transaction():
            # A second station's receipts come here too, and their marks vouch for nothing of ours.
            if self.outbox.settle(records, max(self.mark, mark or 0)):
                self._raise_mark(mark)

    def stored(self, sha256: str, mark: int | None) -> None:
        self.files.stored(sha256, self._raise_mark(mark))

    def rewind(self, mark: int) -> tuple[int, int]:
        """The server has gone back to this mark. Returns how many records and photos wait again."""
        with self.db.transaction():
            self.db.note("mark", mark)
            return self.outbox.rewind(mark), self.files.rewind(mark)

    def _raise_mark(self, mark: int | None) -> int:
        self.db.note("mark", highest := max(self.mark, mark or 0))
        return highest

    def backlog(self) -> Backlog:
        records, first_record = self.db.rows(
            "SELECT count(*), min(time) FROM records WHERE state = 'waiting'"
        )[0]
        photos, size, first_photo = self.db.rows(
            "SELECT count(*), total(size), min(time) FROM "
            "(SELECT size, time FROM files WHERE refusal IS NULL "
            "UNION ALL SELECT size, time FROM cards WHERE sha256 IS NULL AND present)"
        )[0]
        oldest = min((time for time in (first_record, first_photo) if time is not None), default=None)
        return Backlog(
            records=records,
            photos=photos,
            photo_bytes=int(size),
            oldest=None if oldest is None else datetime.fromtimestamp(oldest, UTC),
            set_aside=len(self.refusals()),
        )

    def refusals(self) -> list[str]:
        rows = self.db.rows(
            "SELECT id, refusal FROM records WHERE state = 'refused' "
            "UNION ALL SELECT 'file ' || substr(sha256, 1, 12), refusal FROM files WHERE refusal IS NOT NULL"
        )
        return [f"{name}: {reason}" for name, reason in rows]

    def disk(self) -> tuple[int, int]:
        """Its free and its total bytes."""
        usage = shutil.disk_usage(self.folder)
        return usage.free, usage.total

    def room(self, limits: LimitSettings) -> float:
        """How many more bytes of photos may be taken in, leaving the reserve for tips and health."""
        self.make_room(limits)
        room = self.disk()[0] - limits.disk_reserve_mb * MEGABYTE
        if limits.spool_mb is None:
            return room
        held = self.db.value("SELECT total(size) FROM files WHERE source IS NULL")
        return float(min(room, limits.spool_mb * MEGABYTE - held))

    def make_room(self, limits: LimitSettings) -> None:
        """Photos that have their receipt stay only while nothing else needs the room."""
        free, total = self.disk()
        excess = max(_LEFT_FREE * total, limits.disk_reserve_mb * MEGABYTE + MAX_FILE_BYTES) - free
        if limits.spool_mb is not None:
            held = self.db.value(
                "SELECT (SELECT total(size) FROM files WHERE source IS NULL) "
                "+ (SELECT total(size) FROM kept WHERE held)"
            )
            excess = max(excess, held - limits.spool_mb * MEGABYTE)
        self.files.give_way(excess)

    def lay_ballast(self) -> None:
        if not self._ballast.exists() and self.disk()[0] > 4 * _BALLAST_BYTES:
            with suppress(OSError), self._ballast.open("wb") as file:
                for _ in range(_BALLAST_BYTES // MEGABYTE):
                    file.write(bytes(MEGABYTE))

    def drop_ballast(self) -> None:
        with suppress(OSError):
            self._ballast.unlink()

    def prune(self, now: float, boot: str) -> None:
        """Forgets what has its receipt and can no longer be revised. Gaps stay, as no count shows one."""
        with self.db.transaction():
            self.db.run("UPDATE records SET boot = NULL WHERE instr(boot, ?) != 1", boot)
            self.db.run(
                "DELETE FROM records WHERE state = 'received' AND boot IS NULL "
                "AND time < CASE type WHEN 'telemetry' THEN ? ELSE ? END AND type != 'gap'",
                *(now - _TELEMETRY_KEPT_S, now - KEPT_S),
            )
            self.db.run("DELETE FROM receipts WHERE id NOT IN (SELECT id FROM records)")
            forgotten = self.db.value("SELECT total(size) FROM kept WHERE held AND time < ?", now - KEPT_S)
            self.files.give_way(forgotten)
            self.db.run("DELETE FROM kept WHERE NOT held AND time < ?", now - KEPT_S)
            self.db.run("DELETE FROM cards WHERE stored AND NOT present AND time < ?", now - KEPT_S)
            self.db.run("DELETE FROM expected WHERE trigger NOT IN (SELECT id FROM records)")
            self.db.run("UPDATE cards SET tries = 0 WHERE tries > 0")


@contextmanager
def open_spool(folder: Path) -> Iterator[Spool]:
    """Opens or makes a spool, for one agent at a time."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
            if shutil.disk_usage(folder).free < MEGABYTE:
                (folder / "ballast").unlink(missing_ok=True)
            spool = Spool(folder, stack.enter_context(closing(open_database(folder))))
            spool.files.tidy()
        except BlockingIOError:
            raise StationError(f"{folder}: another agent is using this spool. Stop it first.") from None
        except (OSError, sqlite3.Error) as error:
            raise StationError(f"{folder}: cannot keep the spool here: {error}") from None
        yield spool


@contextmanager
def read_spool(folder: Path) -> Iterator[Spool]:
    """Opens a spool without changing it."""
    with closing(read_database(folder)) as database:
        try:
            yield Spool(folder, database)
        except sqlite3.DatabaseError as error:
            raise StationError(f"{folder}: the spool cannot be read: {error}") from None
