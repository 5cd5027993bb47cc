"""The files that the database names, and whether a store has them unharmed."""

import errno
import hashlib
import io
from collections.abc import Iterator
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import Epoch, File
from rillwatch_server._errors import RefusedError
from rillwatch_server._outcome import Outcome, Progress, reporting
from rillwatch_server._store.files import Store, photo_key
from rillwatch_server._store.mark import StoreMark


class Holding(NamedTuple):
    key: str
    sha256: str | None


class UnsoundFileError(Exception):
    """A file is missing or damaged. The message names it."""


def holdings(session: Session) -> Iterator[Holding]:
    for sha256 in session.scalars(select(File.sha256).distinct().order_by(File.sha256)):
        yield Holding(photo_key(sha256), sha256)
    results = select(Epoch.result_key, Epoch.result_files, Epoch.result_hashes)
    for key, names, hashes in session.execute(results.where(Epoch.result_key.is_not(None))):
        yield from (Holding(f"{key}/{name}", (hashes or {}).get(name)) for name in names)


def checked_bytes(store: Store, file: Holding) -> bytes:
    try:
        data = store.read(file.key)
    except FileNotFoundError:
        raise UnsoundFileError(f"{file.key}: it is missing") from None
    except OSError as error:
        if error.errno != errno.EIO:  # the whole store is away, which says nothing of this file
            raise
        raise UnsoundFileError(f"{file.key}: it cannot be read: {error.strerror}") from None
    if file.sha256 and hashlib.sha256(data).hexdigest() != file.sha256:
        raise UnsoundFileError(f"{file.key}: it is damaged: its hash has changed")
    return data


def copy_checked(file: Holding, source: Store, target: Store) -> None:
    target.put(file.key, io.BytesIO(checked_bytes(source, file)))


def check_files(
    files: list[Holding], store: Store, spare: Store | None = None, progress: Progress | None = None
) -> Outcome:
    """Read every file. One that is unsound is replaced if `spare` has a sound copy."""
    outcome = Outcome()
    for file in reporting(files, "Checking files", progress):
        try:
            checked_bytes(store, file)
        except UnsoundFileError as fault:
            try:
                if spare is None:
                    raise
                copy_checked(file, spare, store)
            except UnsoundFileError:
                outcome.problems.append(f"{fault}, and the backup has no sound copy" if spare else str(fault))
                continue
        outcome.files += 1
    return outcome


def check_store(backend: Backend) -> None:
    """Refuse a store that is not the server's."""
    try:
        StoreMark(backend.engine, backend.store).confirm(writing=False, may_be_new=False)
    except OSError as error:
        raise RefusedError(f"store_url: the store cannot be used: {error.strerror or error}") from None
