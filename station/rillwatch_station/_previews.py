"""Small copies of one trigger's photos, sent ahead of all else, for someone who stands at the rig and waits.

libjpeg-turbo's programs make them, so the agent decodes nothing. They are a courtesy: if the programs are
missing, or the agent restarts, the photos themselves still go.
"""

import logging
import sqlite3
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rillwatch_protocol import Preview, Priority
from rillwatch_station._exif import photo_format
from rillwatch_station._spool import Spool
from rillwatch_station._spool.files import file_hash, sync_to_disk
from rillwatch_station._timekeeper import Timekeeper

log = logging.getLogger(__name__)

_SHRINK = 'djpeg -scale "1/$1" "$2" | cjpeg -quality 60 -optimize > "$3"'
_QUARTER_FROM_BYTES = 4_000_000  # about 12 MP; a smaller photo is halved
_WANTED_S = 600.0


@dataclass(frozen=True)
class _Job:
    camera: str
    trigger: str
    path: Path
    process: "subprocess.Popen[bytes]"


class Previews:
    def __init__(self, spool: Spool, time: Timekeeper) -> None:
        self._spool, self._time = spool, time
        self._until: float | None = None
        self._trigger: str | None = None
        self._begun: set[str] = set()
        self._job: _Job | None = None

    @property
    def is_busy(self) -> bool:
        return self._job is not None

    def want(self) -> None:
        """Of the next trigger that a command makes."""
        self._until, self._trigger = self._time.monotonic() + _WANTED_S, None

    def photographed(self, trigger: str) -> None:
        if self._trigger is None:
            self._trigger, self._begun = trigger, set()

    def step(self) -> None:
        if (job := self._job) and job.process.poll() is not None:
            self._job = None
            self._send(job)
        if self._job or not (self._trigger and self._until and self._time.monotonic() < self._until):
            return
        query = "SELECT * FROM cards WHERE trigger = ? AND sha256 IS NOT NULL AND NOT stored"
        for file in self._spool.db.rows(query, self._trigger):
            if file["camera"] not in self._begun and photo_format(file["path"]) == "jpeg":
                self._begin(file)
                break

    def _begin(self, file: sqlite3.Row) -> None:
        self._begun.add(file["camera"])
        source, path = self._spool.files.folder / file["sha256"], self._spool.files.temporary()
        divisor = "4" if file["size"] >= _QUARTER_FROM_BYTES else "2"
        command = ["/bin/sh", "-c", _SHRINK, "preview", divisor, str(source), str(path)]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self._job = _Job(file["camera"], file["trigger"], path, process)

    def _send(self, job: _Job) -> None:
        if job.process.returncode:
            job.path.unlink(missing_ok=True)
            log.warning("No preview could be made for %s. Is libjpeg-turbo-progs installed?", job.camera)
            return
        sync_to_disk(job.path)
        sha256, size, stamp = file_hash(job.path), job.path.stat().st_size, self._time.stamp()
        fields: dict[str, Any] = {
            "camera": job.camera,
            "trigger": job.trigger,
            "sha256": sha256,
            "size": size,
        }
        self._spool.files.take(job.path, sha256)
        with self._spool.db.transaction():
            self._spool.outbox.add(
                Preview(id=self._spool.new_id("preview"), **stamp.fields | fields), stamp.boot
            )
            self._spool.files.add(sha256, size, Priority.PREVIEW, stamp.seconds)
