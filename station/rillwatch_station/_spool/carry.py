"""A spool carried home on a USB stick, and its receipt carried back."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from rillwatch_protocol import Received, Record
from rillwatch_station._errors import StationError

from .database import NAME, Database, join_database
from .files import sync_to_disk
from .spool import Spool, read_spool

# In a copy that `export_spool` made. The second appears once the server has all of it.
_EXPORTED, _RECEIPT = "exported", "receipt"


@dataclass(frozen=True)
class Carried:
    """What a spool has not yet had a receipt for. `user` is its rig's name at the broker."""

    user: str
    records: Iterator[Record]
    files: list[tuple[str, Path]]


@dataclass(frozen=True)
class Exported:
    """What was copied, and how many photos the last copy's receipt `freed` from the spool."""

    records: int
    photos: int
    freed: int  # photos whose receipt came back on the stick


@contextmanager
def read_carried(folder: Path) -> Iterator[Carried]:
    """Reads an export, or a plain copy of a spool's folder, without changing it."""
    with read_spool(folder) as spool:
        if (user := spool.db.recall("user")) is None:
            raise StationError(f"{folder}: no agent has ever run on this spool")
        files = {file.sha256: file.path for file in spool.files.all()}
        # A copy made while the agent ran may hold photos that its database does not yet name.
        files |= {path.name: path for path in spool.files.folder.glob("[0-9a-f]" * 64)}
        yield Carried(
            user, spool.outbox.select(Record, "state != 'received' ORDER BY time"), list(files.items())
        )


def leave_receipt(folder: Path) -> bool:
    """Marks an export as wholly stored by the server. False for any other folder, or a locked stick."""
    if not (folder / _EXPORTED).exists():
        return False
    try:
        (folder / _RECEIPT).touch()
    except OSError:
        return False
    return True


def export_spool(folder: Path, stick: Path) -> Exported:
    """Copies all that waits, while the agent runs on. A receipt on the stick is taken in first."""
    if stick.is_dir() and any(stick.iterdir()) and not (stick / _EXPORTED).exists():
        raise StationError(f"{stick}: holds other files. Name a new folder on the stick.")
    try:
        with closing(join_database(folder)) as database:
            spool = Spool(folder, database)
            freed = _take_receipt(spool, stick) if (stick / NAME).exists() else 0
            (stick / "photos").mkdir(parents=True, exist_ok=True)
            (stick / _EXPORTED).touch()
            return _copy(database, spool, stick, freed)
    except (OSError, sqlite3.Error) as error:
        raise StationError(f"{stick}: the spool cannot be copied there: {error}") from None


def _take_receipt(spool: Spool, stick: Path) -> int:
    with read_spool(stick) as old:
        if old.db.recall("user") != spool.db.recall("user"):
            raise StationError(f"{stick}: holds the spool of another rig. Name a new folder on the stick.")
        if not (stick / _RECEIPT).exists():
            return 0
        records = old.db.rows("SELECT id, revision FROM records WHERE state != 'received'")
        # A mark that the server has not given, so that it is asked about all this when it is next reached.
        mark = spool.mark + 1
        spool.settle((Received(id=row["id"], revision=row["revision"]) for row in records), mark)
        files = old.files.all()
    for file in files:
        spool.stored(file.sha256, mark)
    # First the receipt, so that it can never vouch for the next copy.
    (stick / _RECEIPT).unlink()
    sync_to_disk(stick)
    shutil.rmtree(stick / "photos", ignore_errors=True)
    return len(files)


def _copy(database: Database, spool: Spool, stick: Path, freed: int) -> Exported:
    unfinished = stick / "unfinished"
    unfinished.unlink(missing_ok=True)
    database.run("VACUUM INTO ?", str(unfinished))
    with closing(Database(sqlite3.connect(unfinished, isolation_level=None))) as snapshot:
        for file in Spool(spool.folder, snapshot).files.all():
            try:
                _copy_whole(file.path, stick / "photos" / file.sha256)
            except FileNotFoundError:  # The agent has sent it meanwhile.
                snapshot.run("DELETE FROM files WHERE sha256 = ?", file.sha256)
        snapshot.run("UPDATE files SET source = NULL")
        records = snapshot.value("SELECT count(*) FROM records WHERE state != 'received'")
        photos = snapshot.value("SELECT count(*) FROM files")
    sync_to_disk(unfinished)
    unfinished.replace(stick / NAME)
    sync_to_disk(stick)
    return Exported(records, photos, freed)


def _copy_whole(source: Path, target: Path) -> None:
    if not target.exists() or target.stat().st_size != source.stat().st_size:
        shutil.copyfile(source, target)
        sync_to_disk(target)
