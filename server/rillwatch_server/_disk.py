"""Local files that survive a power cut, and locks that die with their process."""

import errno
import fcntl
import hashlib
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path, mode: int = 0o600) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all of it is on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    _sync(path.parent)


def move_whole(source: Path, path: Path) -> None:
    """Like `replacing`, for a file that is written already. Across file systems it raises EXDEV."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if source.stat().st_dev != path.parent.stat().st_dev:  # before the sync, which would be in vain
        raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
    _sync(source)
    source.replace(path)
    _sync(path.parent)


def try_writing(folder: Path) -> None:
    """Raise, naming the folder, if it takes no new file."""
    try:
        with tempfile.TemporaryFile(dir=folder, prefix=".", buffering=0) as file:
            file.write(b"probe")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_whole(path: Path, data: bytes, mode: int = 0o600) -> None:
    with replacing(path, mode) as file:
        file.write(data)


@contextmanager
def locked(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Hold `path` against all other holders. Without `wait`, a taken lock raises BlockingIOError."""
    with path.open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield


@contextmanager
def scratch_folder(parent: Path) -> Iterator[Path]:
    """An empty folder that goes afterwards, or with `clear_scratch` if this process is killed."""
    parent.mkdir(exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as name,
        locked(Path(name, "lock")),
    ):
        (folder := Path(name, "files")).mkdir()
        yield folder


def clear_scratch(parent: Path) -> None:
    """Remove what killed processes left. A live one holds its folder's lock."""
    for lock in parent.glob("*/lock"):
        with suppress(OSError), locked(lock, wait=False):
            shutil.rmtree(lock.parent)
