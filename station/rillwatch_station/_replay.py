"""A folder of photos that are already grouped, as the agent's source of triggers and photos."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import Any

from pydantic import ValidationError

from rillwatch_protocol import MAX_FILE_BYTES, Command, PhotoFile, Priority, Trigger
from rillwatch_station._cameras.ledger import content_id
from rillwatch_station._exif import photo_format, read_exif
from rillwatch_station._orders import Orders, Outcome
from rillwatch_station._spool import Spool, Stamp
from rillwatch_station._spool.files import file_hash
from rillwatch_station._timekeeper import Timekeeper

log = logging.getLogger(__name__)

# Records run only this far ahead of their files, or the server would tire of waiting for an archive's last.
_FILES_AHEAD = 2000
_REPORT_EVERY_S = 10


@dataclass(frozen=True, kw_only=True)
class ReplayPhoto:
    """`name` is its path within the site. The file is read where it lies, and never changed."""

    camera: str
    name: str
    path: Path


@dataclass(frozen=True, kw_only=True)
class ReplayEpoch:
    """The photos of one trigger. With no `time` they belong to none."""

    time: datetime | None
    photos: tuple[ReplayPhoto, ...]


class Replay:
    """Everything is offered on every run, and ids follow from content.

    So the server alone says what it has: a second run sends no photo again, even from a new spool, and a
    run against a new server sends them all.
    """

    def __init__(self, epochs: Iterable[ReplayEpoch], spool: Spool, time: Timekeeper) -> None:
        self._epochs = deque(
            part
            for epoch in epochs
            for part in (
                [epoch] if epoch.time else [ReplayEpoch(time=None, photos=(p,)) for p in epoch.photos]
            )
        )
        self._spool = spool
        self._time = time
        self._orders = Orders(spool, time)
        self._total = self._left = sum(len(epoch.photos) for epoch in self._epochs)
        self._skipped: list[str] = []
        self._beat = 0.0
        self._used: set[str] = set()
        # What an earlier run could not read is tried afresh, if the site still has it.
        spool.db.run("DELETE FROM files WHERE source IS NOT NULL")

    @property
    def tasks(self) -> list[Callable[[], None]]:
        return [self._feed]

    @property
    def is_working(self) -> bool:
        return bool(self._epochs) and self._waiting() < _FILES_AHEAD

    @property
    def is_done(self) -> bool:
        return not self._epochs

    @property
    def progress(self) -> tuple[int, int]:
        """How many photos have their receipt, of how many."""
        return self._total - self._left - self._waiting(), self._total

    def descriptors(self) -> list[int]:
        return []

    def obey(self, command: Command) -> None:
        self._orders.obey(
            command, lambda _: Outcome("refused", "The station is replaying a folder of photos.")
        )

    def mood(self) -> object:
        # Someone is watching the backlog shrink. While the link is down, reports need not pile up.
        if not self._spool.db.value("SELECT 1 FROM records WHERE state = 'waiting' AND type = 'telemetry'"):
            self._beat = self._time.monotonic() // _REPORT_EVERY_S
        return self._beat

    def health(self) -> dict[str, Any]:
        return {"mode": "replay"}

    def problems(self) -> list[str]:
        return self._skipped

    def _waiting(self) -> int:
        return int(
            self._spool.db.value("SELECT count(*) FROM files WHERE source IS NOT NULL AND refusal IS NULL")
        )

    def _feed(self) -> None:
        if not self.is_working:
            return
        epoch = self._epochs[0]
        try:
            self._enter(epoch)
        except ValidationError as error:
            fault = error.errors()[0]
            log.warning(
                "%s: its epoch's %s is wrong: %s", epoch.photos[0].path, fault["loc"][0], fault["msg"]
            )
            if epoch.time:  # The photos are sent all the same, with no trigger.
                self._epochs.extend(ReplayEpoch(time=None, photos=(photo,)) for photo in epoch.photos)
                self._left += len(epoch.photos)
        self._left -= len(self._epochs.popleft().photos)

    def _enter(self, epoch: ReplayEpoch) -> None:
        with self._spool.db.transaction():
            photos = [(photo, record) for photo in epoch.photos if (record := self._describe(photo, epoch))]
            trigger = (
                self._trigger(epoch.time, [record for _, record in photos]) if epoch.time and photos else None
            )
            for photo, record in photos:
                self._put(record.model_copy(update={"trigger": trigger}), "time", "time_uncertain", "trigger")
                priority = Priority.DAILY if trigger else Priority.SPARE
                self._spool.files.add(
                    record.sha256, record.size, priority, record.time.timestamp(), photo.path
                )

    def _describe(self, photo: ReplayPhoto, epoch: ReplayEpoch) -> PhotoFile | None:
        try:
            facts = photo.path.stat()
            if not 0 < facts.st_size <= MAX_FILE_BYTES:
                raise OSError("it is empty" if facts.st_size == 0 else f"it is over {MAX_FILE_BYTES} bytes")
            sha256 = self._hash(photo.path, facts)
        except OSError as error:
            self._skipped.append(f"{photo.path} was not sent: {error.strerror or error}.")
            log.warning("%s", self._skipped[-1])
            return None
        guess = Stamp(min(max(facts.st_mtime, 0), self._time.now()), uncertain=True)
        return PhotoFile(
            id=content_id("photo", photo.camera, photo.name, sha256),
            **(Stamp(epoch.time.timestamp()) if epoch.time else guess).fields,
            camera=_camera_name(photo.camera),
            name=photo.name,
            sha256=sha256,
            size=facts.st_size,
            format=photo_format(photo.name) or "jpeg",
            shot=content_id("shot", photo.camera, str(PurePosixPath(photo.name).with_suffix("")), epoch.time),
            camera_time=read_exif(photo.path).time,
        )

    def _hash(self, path: Path, facts: os.stat_result) -> str:
        key = os.fsencode(path), facts.st_size, facts.st_mtime_ns
        query = "SELECT sha256 FROM hashes WHERE source = ? AND size = ? AND mtime = ?"
        if (sha256 := self._spool.db.value(query, *key)) is None:
            sha256 = file_hash(path)
            self._spool.db.run("INSERT OR REPLACE INTO hashes VALUES (?, ?, ?, ?)", *key, sha256)
        return str(sha256)

    def _trigger(self, time: datetime, photos: list[PhotoFile]) -> str:
        """Only the cameras that have a photo are expected, so that none is taken for dead."""
        outbox = self._spool.outbox
        # More photos in the site can move an epoch's time a little. It is still the same epoch.
        earlier = (old.trigger for photo in photos if (old := outbox.get(PhotoFile, photo.id)))
        trigger_id = next((one for one in earlier if one and one not in self._used), None)
        trigger_id = trigger_id or content_id("trigger", min(photo.id for photo in photos))
        self._used.add(trigger_id)
        cameras = tuple(sorted({photo.camera for photo in photos}))
        self._put(Trigger(id=trigger_id, time=time, kind="replay", cameras=cameras), "time", "cameras")
        return trigger_id

    def _put(self, record: PhotoFile | Trigger, *changeable: str) -> None:
        if not self._spool.outbox.add(record):
            self._spool.outbox.revise(record.id, **{name: getattr(record, name) for name in changeable})
            self._spool.outbox.send_again(record.id)


def _camera_name(folder: str) -> str:
    return "".join(letter if letter.isprintable() else "?" for letter in folder)
