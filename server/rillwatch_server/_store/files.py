"""The file store: a local folder or an S3 bucket. Others that fsspec can write to are used with care."""

import copy
import errno
import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import fsspec
from fsspec.implementations.local import LocalFileSystem

from rillwatch_server._disk import move_whole, replacing, try_writing
from rillwatch_server._errors import RefusedError

PHOTOS, RESULTS, PREVIEWS = "photos", "results", "previews"
# Other machines write to the bucket too, so no listing of it may be remembered.
_S3_OPTIONS: dict[str, Any] = {"use_listings_cache": False, "skip_instance_cache": True}
# By default botocore sends checksums in a trailer, which many servers but AWS refuse or store as content.
_S3_CONFIG = dict.fromkeys(("request_checksum_calculation", "response_checksum_validation"), "when_required")


class StoreError(OSError):
    """The store is not there or takes no writes. It says nothing of any one file."""


def photo_key(sha256: str) -> str:
    return f"{PHOTOS}/{sha256[:2]}/{sha256[2:4]}/{sha256}"


class Store:
    """Files by key. A key is a relative path that the server made, never text from outside.

    Whatever the kind of store, an absent file raises `FileNotFoundError` and other trouble an `OSError`.
    """

    def __init__(self, url: str | Path, options: Mapping[str, Any] | None = None) -> None:
        given: dict[str, Any] = dict(options or {})
        self._is_s3 = isinstance(url, str) and url.startswith(("s3://", "s3a://"))
        try:
            if self._is_s3:
                given = _S3_OPTIONS | given
                given["config_kwargs"] = _S3_CONFIG | given.get("config_kwargs", {})
                # Without credentials the client would ask the cloud's metadata address for some.
                os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
            if isinstance(url, Path):  # never read as a URL, whatever characters it holds
                self._files, root = LocalFileSystem(), str(url)
            else:
                self._files, root = fsspec.url_to_fs(url, **given)
        except (ImportError, ValueError, TypeError, OSError) as error:
            raise RefusedError(f"store_url: {error}") from None
        self.root: str = root.rstrip("/")
        self._folder = Path(root) if isinstance(self._files, LocalFileSystem) else None
        self._guard: Callable[[bool], None] = lambda _writing: None
        self._failed_key: str | None = "probe"  # of the last write, unless that worked

    def guarded_by(self, guard: Callable[[bool], None] = lambda _writing: None) -> "Store":
        """The same store. It calls `guard(True)` before a change and `guard(False)` if a file is absent."""
        store = copy.copy(self)
        store._guard = guard
        return store

    def put(self, key: str, source: BinaryIO) -> None:
        """Store a file whole or not at all. It is durable when this returns."""
        with self._writing(key):
            if self._folder:
                with replacing(self._folder / key, 0o644) as file:
                    shutil.copyfileobj(source, file)
            else:
                self._send(self._path(key), source.read())

    def put_file(self, key: str, path: Path, *, may_move: bool = False) -> None:
        """As `put`. With `may_move`, the file itself goes into the store if that spares a copy."""
        if may_move and self._folder:
            with self._writing(key):
                try:
                    return move_whole(path, self._folder / key)
                except OSError as error:
                    if error.errno != errno.EXDEV:
                        raise
        with path.open("rb") as file:
            return self.put(key, file)

    def open(self, key: str) -> BinaryIO:
        with self._reading():
            return self._files.open(self._path(key), "rb")

    def read(self, key: str) -> bytes:
        with self._reading():
            return self._files.cat_file(self._path(key))

    def exists(self, key: str) -> bool:
        with suppress(FileNotFoundError), self._reading():
            return bool(self._files.info(self._path(key)))
        return False

    def local(self, key: str, cache: Path) -> Path:
        """The file on this machine, to read only: where it lies, or else a copy at `cache / key`."""
        if self._folder:
            with self._reading():
                (self._folder / key).stat()
            return self._folder / key
        if not (cache / key).exists():
            with _as_os_errors(), self.open(key) as source, replacing(cache / key) as copy:
                shutil.copyfileobj(source, copy)
        return cache / key

    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all in it."""
        self._guard(True)
        with _as_os_errors(), suppress(FileNotFoundError):
            if self._folder and (self._folder / key).is_dir():
                shutil.rmtree(self._folder / key)
            elif self._folder:
                (self._folder / key).unlink()
            elif self._is_s3:  # a bulk delete reports its failures in a body that s3fs does not read
                for path in self._files.find(self._path(key)):
                    self._files.rm_file(path)
            else:
                self._files.rm(self._path(key), recursive=True)

    def probe(self) -> None:
        """Raise if a file could not be stored now. A remote store is written to only while in doubt."""
        self._guard(True)
        if self._folder:  # one folder alone may have the wrong owner or lie on another disk
            for key in {f"{PHOTOS}/probe", f"{RESULTS}/probe", self._failed_key or "probe"}:
                try_writing(next(one for one in (self._folder / key).parents if one.exists()))
        elif self._failed_key:
            key = f"{self._failed_key.rpartition('/')[0]}/.probe".lstrip("/")
            with _as_os_errors():
                self._send(self._path(key), b"probe")
            with suppress(OSError):  # the right to delete is not needed to take photos in
                self.remove(key)
        self._failed_key = None

    def space(self) -> tuple[int, int] | None:
        """Free and total bytes, where the store can tell."""
        with suppress(OSError):
            if self._folder:
                usage = shutil.disk_usage(self._folder)
                return usage.free, usage.total
        return None

    def _path(self, key: str) -> str:
        return f"{self.root}/{key}"

    def _send(self, path: str, data: bytes) -> None:
        if self._is_s3:  # an object appears whole, and needs no folder
            self._files.pipe_file(path, data)
            return
        folder = path.rpartition("/")[0]
        draft = f"{folder}/.{secrets.token_hex(8)}.draft"
        self._files.makedirs(folder, exist_ok=True)
        self._files.pipe_file(draft, data)
        self._files.mv(draft, path)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with _as_os_errors():
                yield
        except FileNotFoundError:
            self._guard(False)
            raise

    @contextmanager
    def _writing(self, key: str) -> Iterator[None]:
        self._guard(True)
        try:
            with _as_os_errors():
                yield
        except OSError as error:  # a missing bucket, too, must not pass for a missing file
            self._failed_key = key
            raise StoreError(error.errno, error.strerror or str(error), error.filename) from error


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """A remote store's client has errors of its own, some of which would pass for a fault in an epoch."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise ConnectionError(f"{type(error).__name__}: {error}") from error


def made_once(store: Store, key: str, make: Callable[[], bytes]) -> bytes:
    """What can be made again, kept in the store."""
    with suppress(FileNotFoundError):
        return store.read(key)
    data = make()
    with suppress(OSError):  # a full store is just when the pages are needed
        store.put(key, io.BytesIO(data))
    return data
