"""Loads a site folder's photos into a rig, by the same steps as if its station had sent them."""

import hashlib
import shutil
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from pydantic import ValidationError
from sqlalchemy import select

import rillwatch_protocol as protocol
import rillwatch_surface as surface
from rillwatch_server._backend import Backend
from rillwatch_server._database import Epoch, Photo, Rig
from rillwatch_server._disk import file_hash, scratch_folder
from rillwatch_server._epochs.inputs import photos_of
from rillwatch_server._epochs.queue import set_urgency
from rillwatch_server._epochs.references import urgency
from rillwatch_server._epochs.survey_files import file_format
from rillwatch_server._epochs.surveys import add_survey
from rillwatch_server._errors import RefusedError
from rillwatch_server._ingest.handler import Ingest
from rillwatch_server._outcome import Outcome, Progress, reporting
from rillwatch_server._rigs.lookup import find_rig

_KIND = "import"
_PRIORITY = 100  # behind every epoch that a station sends
_NO_CAMERA = "unknown"


def import_site(backend: Backend, name: str, site: Path, progress: Progress | None = None) -> Outcome:
    """Store the photos of the folder `site` in the rig `name`. The outcome counts epochs and photos.

    It works while `serve` runs. Run again, it carries on, and reads no photo that it has stored.
    """
    with backend.transaction() as session:
        if (rig := find_rig(session, name)) is None:
            raise RefusedError(f"there is no rig named {name!r}. `rillwatch rig add` makes one.")
    try:
        grouping = surface.group_photos(site)
    except surface.InputError as error:
        raise RefusedError(str(error)) from None
    archive = _Archive(backend, rig.id)
    for epoch in reporting(grouping.epochs, "Importing epochs", progress):
        if epoch.hand_held != rig.hand_held:
            kind = "a hand-held plot" if rig.hand_held else "a fixed rig"
            archive.outcome.problems.append(
                f"{epoch.photos[0].path}: its epoch is not of {kind}, as '{name}' is"
            )
        elif epoch.hand_held:
            _enter_survey(backend, rig, epoch, archive.outcome)
        else:
            archive.enter(epoch.photos, epoch.time)
    for photo in reporting(
        () if rig.hand_held else grouping.unassigned, "Importing photos of no epoch", progress
    ):
        archive.enter([photo], None)
    return archive.outcome


def _enter_survey(backend: Backend, rig: Rig, survey: surface.Epoch, outcome: Outcome) -> None:
    folder = survey.photos[0].path.parent
    try:
        with scratch_folder(backend.folder.scratch) as scratch, backend.transaction() as session:
            copies = []  # because taking them in moves them
            for number, photo in enumerate(survey.photos):
                (scratch / str(number)).mkdir()
                copies.append(Path(shutil.copy2(photo.path, scratch / str(number))))
            taken = add_survey(backend, session, rig, copies, scratch, _KIND, time=survey.time)
            taken.epoch.priority = _PRIORITY
            if taken.epoch.job_id:
                set_urgency(session, taken.epoch.job_id, urgency(taken.epoch))
            outcome.files += len(photos_of(session, taken.epoch))
    except (RefusedError, OSError) as error:
        outcome.problems.append(f"{folder}: {error}")
        return
    outcome.records += 1
    if taken.added:  # or else it was all there already
        outcome.problems += [f"{folder / name}: {cause}" for name, cause in taken.left_out.items()]


class _Archive:
    """Files go first and an epoch's records after them, so a break leaves no epoch waiting."""

    def __init__(self, backend: Backend, rig_id: int) -> None:
        self._backend, self._rig_id, self._ingest = backend, rig_id, Ingest(backend)
        self.outcome = Outcome()
        with backend.transaction() as session:
            photos = session.scalars(select(Photo).where(Photo.rig_id == rig_id)).all()
            self._epochs = {
                row.record_id: row for row in session.scalars(select(Epoch).where(Epoch.rig_id == rig_id))
            }
        self._by_id = {photo.record_id: photo for photo in photos if photo.stored}
        self._by_content = {(photo.camera, photo.sha256): photo for photo in photos}
        self._used: set[str] = set()

    def enter(self, photos: Sequence[surface.Photo], time: datetime | None) -> None:
        stored = [found for photo in photos if (found := self._store(photo, time))]
        records: list[protocol.Record] = []
        trigger_id = None
        if time and stored:
            trigger_id = self._trigger_id(stored)
            records += self._trigger(trigger_id, time, stored)
            self.outcome.records += 1
        for record, row in stored:
            # What a station has placed stays as it is. More photos may regroup what was imported.
            movable = (
                row and trigger_id and row.trigger_id != trigger_id and not self._is_live(row.trigger_id)
            )
            if row is None:
                records.append(record.model_copy(update={"trigger": trigger_id}))
            elif movable:
                same = {"id": row.record_id, "revision": row.revision + 1, "trigger": trigger_id}
                records.append(record.model_copy(update=same))
        for start in range(0, len(records), protocol.MAX_BATCH_RECORDS):
            batch = protocol.Batch(records=tuple(records[start : start + protocol.MAX_BATCH_RECORDS]))
            receipt = self._ingest.store_batch(self._rig_id, "an imported site", batch)
            self.outcome.problems += [
                f"{photos[0].path}: {one.refusal}" for one in receipt.records if one.refusal
            ]
        self.outcome.files += len(stored)

    def _store(
        self, photo: surface.Photo, time: datetime | None
    ) -> tuple[protocol.PhotoFile, Photo | None] | None:
        """Its record, and its row if the rig has it already. None for a photo that cannot be taken."""
        try:
            record = self._describe(photo, time)
        except OSError as error:
            self.outcome.problems.append(f"{photo.path}: {error.strerror or error}")
            return None
        except ValidationError as error:
            fault = error.errors()[0]
            self.outcome.problems.append(f"{photo.path}: its {fault['loc'][0]} is wrong: {fault['msg']}")
            return None
        try:
            if not self._ingest.take_file(self._rig_id, record.sha256, photo.path):
                self.outcome.problems.append(f"{photo.path}: it changed while it was read")
                return None
        except OSError as error:
            raise RefusedError(f"{photo.path}: cannot be stored: {error}. Run again to carry on.") from None
        return record, self._by_content.get((record.camera, record.sha256))

    def _describe(self, photo: surface.Photo, time: datetime | None) -> protocol.PhotoFile:
        facts, limit_mb = photo.path.stat(), self._backend.settings.max_photo_mb
        if facts.st_size > limit_mb * 1e6:
            raise OSError(f"it has {facts.st_size / 1e6:.1f} MB, and max_photo_mb is {limit_mb:g}")
        record_id = _id(photo.name, facts.st_size, facts.st_mtime_ns)
        known = self._by_id.get(record_id)
        sha256 = known.sha256 if known else file_hash(photo.path)
        written = datetime.fromtimestamp(min(max(facts.st_mtime, 0), self._backend.now().timestamp()), UTC)
        return protocol.PhotoFile(
            id=record_id,
            time=time or written,
            time_uncertain=time is None,
            camera=photo.camera or _NO_CAMERA,
            name=photo.name,
            sha256=sha256,
            size=facts.st_size,
            format=file_format(photo.path),
            shot=record_id,
        )

    def _is_live(self, trigger_id: str | None) -> bool:
        epoch = self._epochs.get(trigger_id or "")
        return trigger_id is not None and (epoch is None or epoch.kind != _KIND)

    def _trigger_id(self, stored: Sequence[tuple[protocol.PhotoFile, Photo | None]]) -> str:
        """That of the epoch which has one of the photos already, or else a new one."""
        earlier = (row.trigger_id for _, row in stored if row and row.trigger_id)
        found = next((one for one in earlier if one not in self._used), None)
        self._used.add(found := found or _id(*sorted(record.sha256 for record, _ in stored)))
        return found

    def _trigger(
        self, trigger_id: str, time: datetime, stored: Sequence[tuple[protocol.PhotoFile, Photo | None]]
    ) -> list[protocol.Trigger]:
        """Its record, unless the rig has it as it is."""
        cameras = sorted({record.camera for record, _ in stored})[: protocol.MAX_CAMERAS]
        row = self._epochs.get(trigger_id)
        if row and (row.kind != _KIND or (row.time, row.cameras) == (time, cameras)):
            return []
        revision = row.revision + 1 if row else 0
        fields = {"kind": _KIND, "priority": _PRIORITY, "cameras": cameras, "revision": revision}
        return [protocol.Trigger.model_validate({"id": trigger_id, "time": time, **fields})]


def _id(*parts: object) -> str:
    return f"{_KIND}-{hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]}"
