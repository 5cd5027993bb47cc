"""Files that are still arriving, kept by rig and hash so that a transfer carries on after any break."""

import hashlib
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from rillwatch_protocol import Chunk, Message
from rillwatch_server._disk import file_hash

_MOST_FOR_A_RIG = 256  # a station sends a few at a time; more are leftovers or mischief
_ABANDONED_S = 30 * 86400


def in_runs(messages: Sequence[Message | Chunk]) -> Iterator[Message | list[Chunk]]:
    """The messages in their order, with each unbroken run of a file's chunks as one list."""
    run: list[Chunk] = []
    for message in [*messages, None]:
        if run and not (isinstance(message, Chunk) and _follows(message, run[-1])):
            yield run
            run = []
        if isinstance(message, Chunk):
            run.append(message)
        elif message is not None:
            yield message


def _follows(chunk: Chunk, last: Chunk) -> bool:
    return (chunk.sha256, chunk.size, chunk.offset) == (last.sha256, last.size, last.offset + len(last.data))


@dataclass
class _Hashed:
    """The start of a file, hashed as it was written."""

    name: str
    length: int = 0
    state: "hashlib._Hash" = field(default_factory=hashlib.sha256)


class Uploads:
    """Nothing here is synced to disk: the hash is checked, and a station sends from where it is told.

    `held` and `append` run for every chunk, so they make few system calls and no `Path`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._hashed: dict[int, _Hashed] = {}  # for each rig, the file that it began last

    def path(self, rig_id: int, sha256: str) -> Path:
        return self._folder / str(rig_id) / sha256

    def held(self, rig_id: int, sha256: str) -> int:
        try:
            return os.stat(f"{self._folder}/{rig_id}/{sha256}").st_size  # noqa: PTH116
        except FileNotFoundError:
            return 0

    def append(self, rig_id: int, sha256: str, offset: int, pieces: Sequence[bytes]) -> int:
        """The number of bytes held afterwards."""
        if offset == 0:
            path = self.path(rig_id, sha256)
            path.parent.mkdir(parents=True, exist_ok=True)
            for leftover in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST_FOR_A_RIG]:
                leftover.unlink()
            self._hashed[rig_id] = _Hashed(sha256)
        file = os.open(f"{self._folder}/{rig_id}/{sha256}", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
        try:
            written, length = os.writev(file, pieces), sum(map(len, pieces))
            while written < length:  # a full disk first takes a part, and then raises
                written += os.write(file, b"".join(pieces)[written:])
            if hasattr(os, "posix_fadvise"):  # starts the write to disk, so that the final sync is short
                os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
        finally:
            os.close(file)
        if hashed := self._hashed_to(rig_id, sha256, offset):
            for piece in pieces:
                hashed.state.update(piece)
            hashed.length += length
        return offset + length

    def is_whole(self, rig_id: int, sha256: str, held: int) -> bool:
        """Whether the bytes held have this hash. A file that came with a break is read again for that."""
        hashed = self._hashed_to(rig_id, sha256, held)
        self._hashed.pop(rig_id, None)
        return sha256 == (hashed.state.hexdigest() if hashed else file_hash(self.path(rig_id, sha256)))

    def remove_abandoned(self) -> None:
        for path in self._folder.glob("*/*"):
            with suppress(FileNotFoundError):
                if time.time() - path.stat().st_mtime > _ABANDONED_S:
                    path.unlink()

    def _hashed_to(self, rig_id: int, sha256: str, length: int) -> _Hashed | None:
        hashed = self._hashed.get(rig_id)
        return hashed if hashed and (hashed.name, hashed.length) == (sha256, length) else None
