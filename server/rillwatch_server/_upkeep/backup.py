"""A backup is a folder: a dump of the database, the files that it names, and the server's key and settings.

Stored files never change, so each run copies only the new ones. The dump takes its place last, so a run that
breaks off leaves the one before it whole.
"""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Engine, inspect, select, text, update
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend, connected
from rillwatch_server._database import IN_WORK, Epoch, Rig, Token, User
from rillwatch_server._database.connect import Lock, holding
from rillwatch_server._database.migrate import check_revision, migrate
from rillwatch_server._disk import replacing, write_whole
from rillwatch_server._epochs.references import plan_all
from rillwatch_server._errors import RefusedError
from rillwatch_server._ingest.marks import note_restore
from rillwatch_server._outcome import Outcome, Progress, reporting
from rillwatch_server._settings.folder import ADDRESSES_FILE, KEY_FILE, SETTINGS_FILE, DataFolder
from rillwatch_server._settings.values import read_settings
from rillwatch_server._store.files import RESULTS, Store
from rillwatch_server._store.mark import StoreMark
from rillwatch_server._upkeep.dump import Dump, write_dump
from rillwatch_server._upkeep.holdings import Holding, UnsoundFileError, check_files, copy_checked, holdings

_DUMP_FILE, _STORE = "database.zip", "store"
_NEW_DISK = {"lost+found"}


def back_up(backend: Backend, backup: Path, progress: Progress | None = None) -> Outcome:
    """Bring the folder `backup` up to date. The server may be running."""
    backup = Path(backup).absolute()
    with _naming_trouble(), holding(backend.database_url, Lock.FILES_IN_USE):
        _claim(backup, backend.folder)
        StoreMark(backend.engine, backend.store).confirm(writing=False)
        for leftover in backup.glob(".*.draft"):
            leftover.unlink()
        with replacing(backup / _DUMP_FILE) as dump:
            files = write_dump(backend.engine, dump, backend.now())
            outcome = _copy_new(files, backend.store, Store(backup / _STORE), progress)
        for name in (SETTINGS_FILE, ADDRESSES_FILE):
            if (backend.folder.path / name).exists():
                write_whole(backup / name, (backend.folder.path / name).read_bytes())
        _remove_replaced_results(backup / _STORE, files)
    return outcome


def restore(backup: Path, data: Path, progress: Progress | None = None, **flags: Any) -> Outcome:
    """Fill the server in the folder `data`, which must hold nothing yet. After a break, run it again."""
    backup, dump = Path(backup).absolute(), Dump(Path(backup) / _DUMP_FILE)
    check_revision(dump.revision)
    with _naming_trouble(), ExitStack() as stack:
        key, folder = (backup / KEY_FILE).read_bytes(), DataFolder(Path(data))
        stack.enter_context(folder.alone())
        settings = read_settings(folder.settings_file, flags, folder.recorded_settings())
        if settings.database_url is None:  # the embedded database's password follows from the key
            if folder.postgres.exists() and not folder.has_key(key):
                raise RefusedError(f"{data}: holds another server's database. Restore into a new folder.")
            folder.adopt_key(key)
        backend = stack.enter_context(connected(folder, settings, migrated=False))
        _check_empty(backend.engine, data)
        migrate(backend.engine, backend.database_url, dump.revision)
        outcome = _copy_new(dump.files, Store(backup / _STORE), backend.store.guarded_by(), progress)
        folder.adopt_key(key)
        if (backup / ADDRESSES_FILE).exists():  # stations call the port that they were given
            write_whole(folder.path / ADDRESSES_FILE, (backup / ADDRESSES_FILE).read_bytes(), 0o644)
        with backend.transaction() as session:
            dump.load(session)
            # No job has this id, so even after a break here the next sweep makes new ones.
            session.execute(text("UPDATE epochs SET job_id = 0 WHERE job_id IS NOT NULL"))
            session.execute(text("ANALYZE"))
        migrate(backend.engine, backend.database_url)
        StoreMark(backend.engine, backend.store).make()
        lacking = [
            file.sha256
            for file in (dump.files if outcome.problems else ())
            if file.sha256 and not backend.store.exists(file.key)
        ]
        _resume(backend, lacking)
    return outcome


def verify(backend: Backend, repair_from: Path | None = None, progress: Progress | None = None) -> Outcome:
    """Check the hash of every photo and result. With a backup, replace those that are unsound."""
    if repair_from and not (Path(repair_from) / _STORE).is_dir():
        raise RefusedError(f"{repair_from}: this is no backup")
    spare = Store(Path(repair_from).absolute() / _STORE) if repair_from else None
    with _naming_trouble(), holding(backend.database_url, Lock.FILES_IN_USE):
        with backend.transaction() as session:
            files = list(holdings(session))
        outcome = check_files(files, backend.store.guarded_by(), spare, progress)
        if spare:  # it may have filled a new disk
            StoreMark(backend.engine, backend.store).make()
    return outcome


def verify_backup(backup: Path, progress: Progress | None = None) -> Outcome:
    """Check a backup's dump and every file that it names. It needs no server."""
    files = Dump(Path(backup) / _DUMP_FILE).files
    with _naming_trouble():
        outcome = check_files(files, Store(Path(backup).absolute() / _STORE), None, progress)
    if not (Path(backup) / KEY_FILE).is_file():
        outcome.problems.append(f"{KEY_FILE}: it is missing")
    return outcome


def _claim(backup: Path, folder: DataFolder) -> None:
    """The key marks a backup as this server's, so that a slip in either path overwrites nothing."""
    if backup.resolve() == folder.path.resolve():
        raise RefusedError(f"{backup}: this is the server's own folder. Name another.")
    if (backup / KEY_FILE).exists():
        if not folder.has_key((backup / KEY_FILE).read_bytes()):
            raise RefusedError(f"{backup}: holds the backup of another server. Name another folder.")
        if (backup / "secret.lock").exists():
            raise RefusedError(f"{backup}: a server has run in this folder. Name another.")
        return
    backup.mkdir(mode=0o700, parents=True, exist_ok=True)
    if {path.name for path in backup.iterdir() if not path.name.startswith(".")} - _NEW_DISK:
        raise RefusedError(f"{backup}: holds other files. Name a new or empty folder.")
    write_whole(backup / KEY_FILE, (folder.path / KEY_FILE).read_bytes())


def _copy_new(files: list[Holding], source: Store, target: Store, progress: Progress | None) -> Outcome:
    outcome = Outcome()
    for file in reporting(files, "Copying files", progress):
        try:
            if not target.exists(file.key):
                copy_checked(file, source, target)
            outcome.files += 1
        except UnsoundFileError as fault:
            outcome.problems.append(str(fault))
    return outcome


def _remove_replaced_results(store: Path, files: list[Holding]) -> None:
    """Photos stay in a backup for good, even once the server has let them go."""
    named = {tuple(file.key.split("/")[:4]) for file in files}
    for folder in store.glob(f"{RESULTS}/*/*/*/"):
        if folder.relative_to(store).parts not in named:
            shutil.rmtree(folder)


def _check_empty(engine: Engine, data: Path) -> None:
    with Session(engine) as session:
        for table in (Rig, User, Token):
            if inspect(engine).has_table(table.__tablename__) and session.scalar(select(table.id).limit(1)):
                raise RefusedError(
                    f"{data}: its database has {table.__tablename__} already. Restore into an empty one."
                )


def _resume(backend: Backend, lacking: list[str]) -> None:
    with backend.transaction() as session:
        unfinished = update(Epoch).where(Epoch.status.in_(IN_WORK))
        session.execute(unfinished.values(status="queued", job_id=None))
        for rig in session.scalars(select(Rig)).all():
            note_restore(session, rig, lacking, backend.now())
            plan_all(session, rig, backend.now())


@contextmanager
def _naming_trouble() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RefusedError(f"{error.filename or 'a file store'}: {error.strerror or error}") from None
