"""Files that are still arriving, kept by rig and hash so that a transfer carries on after any break."""

import os
import time
from contextlib import suppress
from pathlib import Path

_MOST_FOR_A_RIG = 256  # a station sends a few at a time; more are leftovers or mischief
_ABANDONED_S = 30 * 86400


class Uploads:
    """Nothing here is synced to disk: the hash is checked, and a station sends from where it is told.

    `held` and `append` run for every chunk, so they make few system calls and no `Path`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def path(self, rig_id: int, sha256: str) -> Path:
        return self._folder / str(rig_id) / sha256

    def held(self, rig_id: int, sha256: str) -> int:
        try:
            return os.stat(f"{self._folder}/{rig_id}/{sha256}").st_size  # noqa: PTH116
        except FileNotFoundError:
            return 0

    def append(self, rig_id: int, sha256: str, offset: int, data: bytes) -> int:
        """The number of bytes held afterwards."""
        if offset == 0:
            path = self.path(rig_id, sha256)
            path.parent.mkdir(parents=True, exist_ok=True)
            for leftover in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-_MOST_FOR_A_RIG]:
                leftover.unlink()
        file = os.open(f"{self._folder}/{rig_id}/{sha256}", os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
        try:
            written = 0
            while written < len(data):  # a full disk first takes a part, and then raises
                written += os.write(file, data[written:])
        finally:
            os.close(file)
        return offset + written

    def remove_abandoned(self) -> None:
        for path in self._folder.glob("*/*"):
            with suppress(FileNotFoundError):
                if time.time() - path.stat().st_mtime > _ABANDONED_S:
                    path.unlink()
