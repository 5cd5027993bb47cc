"""The file store: a local folder, an S3 bucket, or any other URL that fsspec opens."""

import errno
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import fsspec
from fsspec.implementations.local import LocalFileSystem

from rillwatch_server._disk import move_whole, replacing
from rillwatch_server._errors import RefusedError

PHOTOS, RESULTS, PREVIEWS = "photos", "results", "previews"
# Other machines write to the bucket too, so no listing of it may be remembered.
_S3_OPTIONS = {"use_listings_cache": False, "skip_instance_cache": True}


def photo_key(sha256: str) -> str:
    return f"{PHOTOS}/{sha256[:2]}/{sha256[2:4]}/{sha256}"


class Store:
    """Files by key. A key is a relative path that the server made, never text from outside.

    Whatever the kind of store, an absent file raises `FileNotFoundError` and other trouble an `OSError`.
    """

    def __init__(self, url: str | Path, options: Mapping[str, Any] | None = None) -> None:
        options = dict(options or {})
        if isinstance(url, str) and url.startswith(("s3://", "s3a://")):
            options = _S3_OPTIONS | options
            # Without credentials the client would ask the cloud's metadata address for some.
            os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        try:
            if isinstance(url, Path):  # never read as a URL, whatever characters it holds
                self._files, root = LocalFileSystem(), str(url)
            else:
                self._files, root = fsspec.url_to_fs(url, **options)
        except (ImportError, ValueError, TypeError) as error:
            raise RefusedError(f"store_url: {error}") from None
        self._root = root.rstrip("/")
        self._folder = Path(root) if isinstance(self._files, LocalFileSystem) else None

    def put(self, key: str, source: BinaryIO) -> None:
        """Store a file whole or not at all. It is durable when this returns."""
        if self._folder:
            with replacing(self._folder / key, 0o644) as file:
                shutil.copyfileobj(source, file)
        else:
            with _as_os_errors():
                self._files.pipe_file(self._path(key), source.read())

    def put_file(self, key: str, path: Path, *, may_move: bool = False) -> None:
        """As `put`. With `may_move`, the file itself goes into the store if that spares a copy."""
        if may_move and self._folder:
            try:
                return move_whole(path, self._folder / key)
            except OSError as error:
                if error.errno != errno.EXDEV:
                    raise
        with path.open("rb") as file:
            return self.put(key, file)

    def open(self, key: str) -> BinaryIO:
        with _as_os_errors():
            return self._files.open(self._path(key), "rb")

    def read(self, key: str) -> bytes:
        with _as_os_errors():
            return self._files.cat_file(self._path(key))

    def exists(self, key: str) -> bool:
        with _as_os_errors(), suppress(FileNotFoundError):
            return bool(self._files.info(self._path(key)))
        return False

    def local(self, key: str, cache: Path) -> Path:
        """The file on this machine, to read only: where it lies, or else a copy at `cache / key`."""
        if self._folder:
            (self._folder / key).stat()
            return self._folder / key
        if not (cache / key).exists():
            with _as_os_errors(), self.open(key) as source, replacing(cache / key) as copy:
                shutil.copyfileobj(source, copy)
        return cache / key

    def remove(self, key: str) -> None:
        """Remove a file, or a folder with all in it."""
        with _as_os_errors(), suppress(FileNotFoundError):
            if self._folder and (self._folder / key).is_dir():
                shutil.rmtree(self._folder / key)
            elif self._folder:
                (self._folder / key).unlink()
            else:
                self._files.rm(self._path(key), recursive=True)

    def space(self) -> tuple[int, int] | None:
        """Free and total bytes, where the store can tell."""
        if self._folder is None:
            return None
        self._folder.mkdir(parents=True, exist_ok=True)
        usage = shutil.disk_usage(self._folder)
        return usage.free, usage.total

    def _path(self, key: str) -> str:
        return f"{self._root}/{key}"


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """A remote store's client has errors of its own, some of which would pass for a fault in an epoch."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        raise ConnectionError(f"{type(error).__name__}: {error}") from error
