"""Adds, extends, dates and removes a plot's surveys. Each is an epoch, and is measured as any other."""

import uuid
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path, PurePosixPath

from sqlalchemy import delete, func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import Epoch, File, Photo, Rig
from rillwatch_server._epochs.inputs import photos_of
from rillwatch_server._epochs.measuring import drop_epoch
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._epochs.references import mark_queued, plan
from rillwatch_server._epochs.site_changes import save_site
from rillwatch_server._epochs.survey_files import MOST_FILES, Shot, by_visit, free_name, sort_files
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._rigs.sites import current_site
from rillwatch_server._store.files import photo_key

_PRIORITY = 0  # with the daily epochs, since somebody is waiting
_EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)
_AHEAD = timedelta(days=1)  # a camera may be set to another zone


@dataclass(frozen=True)
class Uploaded:
    """`left_out` has the cause for each file that was not taken."""

    epoch: Epoch
    added: int
    left_out: dict[str, str]


def add_visits(
    backend: Backend,
    session: Session,
    rig: Rig,
    files: Sequence[Path],
    scratch: Path,
    author: str,
    time: datetime | None = None,
) -> list[Uploaded]:
    """A survey for each visit that the files are of, oldest first."""
    _require_plot(rig)
    visits, left_out = by_visit(files, current_site(session, rig).latest)
    if time and len(visits) > 1:
        raise RefusedError(
            f"by their own times these files are of {len(visits)} visits. "
            "Leave the time empty, or send each visit by itself"
        )
    first, *others = (add_survey(backend, session, rig, one, scratch, author, time=time) for one in visits)
    return [replace(first, left_out=first.left_out | left_out), *others]


def add_survey(
    backend: Backend,
    session: Session,
    rig: Rig,
    files: Sequence[Path],
    scratch: Path,
    author: str,
    *,
    time: datetime | None = None,
    to: Epoch | None = None,
) -> Uploaded:
    """Make an epoch of the files, or add them `to` one. A visit that is sent again joins its epoch."""
    _require_plot(rig)
    now = backend.now()
    if time:
        _check_time(time, now)
    found = sort_files(files, current_site(session, rig).latest, scratch)
    _store(backend, found.shots)
    rig = lock_rig(session, rig.id)
    own_time = found.time if found.time and _EARLIEST <= found.time <= now + _AHEAD else None
    known = to or _holding(session, rig, found.shots)
    copied = _begun_at(session, rig, own_time, found.shots) if own_time and not (known or time) else None
    epoch = known or copied or _new_epoch(session, rig, time or own_time, now)
    photos, left_out = list(photos_of(session, epoch)), dict(found.left_out)
    before, originals = len(photos), {_stem(photo.name): photo for photo in photos} if copied else {}
    for shot in found.shots:
        same = (photo for photo in photos if photo.sha256 == shot.sha256)
        if twin := next(same, originals.get(_stem(shot.path.name))):
            left_out[shot.path.name] = f"the survey has it already, as {twin.name}"
        else:
            photos.append(_new_photo(session, epoch, shot, [photo.name for photo in photos], now))
    if len(photos) > MOST_FILES:
        raise RefusedError(f"a survey has at most {MOST_FILES} files")
    if len(photos) > before:
        claim_marks(session, rig, photos, author, now)
        measure_again(session, epoch, now)
    return Uploaded(epoch, len(photos) - before, left_out)


def set_survey_time(session: Session, rig: Rig, epoch: Epoch, time: datetime, now: datetime) -> None:
    _require_plot(rig)
    _check_time(time, now)
    rig = lock_rig(session, rig.id)
    session.refresh(epoch)
    before = epoch.time
    epoch.time, epoch.time_uncertain = _free_time(session, rig, time, epoch), False
    for photo in photos_of(session, epoch):
        photo.time, photo.time_uncertain = epoch.time, False
    mark_queued(epoch, now)
    plan(session, rig, [before, epoch], now)


def remove_survey(session: Session, rig: Rig, epoch: Epoch, now: datetime) -> None:
    """Its photos' bytes stay in the store, where other surveys may share them."""
    _require_plot(rig)
    rig = lock_rig(session, rig.id)
    session.refresh(epoch)
    session.execute(delete(Photo).where(Photo.rig_id == rig.id, Photo.trigger_id == epoch.record_id))
    drop_epoch(session, epoch, now)
    plan(session, rig, [epoch.time], now)


def remove_photo(session: Session, rig: Rig, epoch: Epoch, sha256: str, now: datetime) -> None:
    """Its bytes stay in the store, as those of a removed survey do."""
    _require_plot(rig)
    lock_rig(session, rig.id)
    session.refresh(epoch)
    photos = photos_of(session, epoch)
    if not (unwanted := [photo for photo in photos if photo.sha256 == sha256]):
        raise RefusedError("the survey has no such photo")
    if len(unwanted) == len(photos):
        raise RefusedError("that is the survey's only file. Remove the survey instead")
    session.execute(delete(Photo).where(Photo.id.in_([photo.id for photo in unwanted])))
    measure_again(session, epoch, now)


def claim_marks(session: Session, rig: Rig, photos: Sequence[Photo], author: str, now: datetime) -> None:
    """Tie marks that name a file to the bytes of the one photo of that name, since names come round again."""

    def short(name: str) -> str:
        return PurePosixPath(name).name.casefold()

    def both(name: str) -> set[str]:
        """A mark may leave the suffix out."""
        return {short(name), PurePosixPath(short(name)).stem}

    site = current_site(session, rig)
    named, marked = (
        Counter(name for one in photos for name in both(one.name)),
        Counter(map(short, site.marks)),
    )
    hashes = {
        name: one.sha256 for one in photos for name in both(one.name) if named[name] == marked[name] == 1
    }
    marks = {key: labels for key, labels in site.marks.items() if short(key) not in hashes}
    for key, labels in site.marks.items():
        if sha256 := hashes.get(short(key)):
            marks[sha256] = {**marks.get(sha256, {}), **labels}
    save_site(session, rig, replace(site, marks=marks), author, now)


def _require_plot(rig: Rig) -> None:
    if not rig.hand_held:
        raise RefusedError(f"'{rig.name}' is a fixed rig. Surveys belong to a hand-held plot: set one up")


def _check_time(time: datetime, now: datetime) -> None:
    if not _EARLIEST <= time <= now + _AHEAD:
        raise RefusedError(f"a survey's time must lie between {_EARLIEST.year} and now")


def _store(backend: Backend, shots: Sequence[Shot]) -> None:
    for shot in shots:
        try:
            if not backend.store.exists(photo_key(shot.sha256)):
                with shot.path.open("rb") as file:
                    backend.store.put(photo_key(shot.sha256), file)
        except OSError as error:
            raise RefusedError(f"{shot.path.name}: cannot be stored ({error.strerror or error})") from None


def _holding(session: Session, rig: Rig, shots: Sequence[Shot]) -> Epoch | None:
    """The survey that has half of these already, or half of whose photos are among them."""
    hashes, own = {shot.sha256 for shot in shots}, Photo.rig_id == rig.id
    shared, whole = func.count().filter(Photo.sha256.in_(hashes)), func.count()
    query = select(Photo.trigger_id).where(own).group_by(Photo.trigger_id).order_by(shared.desc())
    trigger = session.scalar(query.having(2 * shared >= func.least(whole, len(hashes))).limit(1))
    return session.scalar(select(Epoch).where(Epoch.rig_id == rig.id, Epoch.record_id == trigger))


def _begun_at(session: Session, rig: Rig, time: datetime, shots: Sequence[Shot]) -> Epoch | None:
    """The survey with the same first second and half the same names: phones resize what they send."""
    epoch = session.scalar(select(Epoch).where(Epoch.rig_id == rig.id, Epoch.time == time).limit(1))
    theirs = {_stem(photo.name) for photo in photos_of(session, epoch)} if epoch else set()
    ours = {_stem(shot.path.name) for shot in shots}
    return epoch if theirs and 2 * len(theirs & ours) >= min(len(theirs), len(ours)) else None


def _stem(name: str) -> str:
    return PurePosixPath(name).stem.casefold()


def _free_time(session: Session, rig: Rig, time: datetime, own: Epoch | None = None) -> datetime:
    """Results know an epoch by its time."""
    others = select(Epoch.id).where(Epoch.rig_id == rig.id, Epoch.id != (own.id if own else -1))
    while session.scalar(others.where(Epoch.time == time).limit(1)):
        time += timedelta(seconds=1)
    return time


def _new_epoch(session: Session, rig: Rig, time: datetime | None, now: datetime) -> Epoch:
    epoch = Epoch(
        rig_id=rig.id,
        record_id=f"survey-{uuid.uuid4().hex}",
        time=_free_time(session, rig, time or now.replace(microsecond=0)),
        time_uncertain=time is None,
        received_at=now,
        kind="survey",
        priority=_PRIORITY,
        cameras=[],
        missed=[],
    )
    session.add(epoch)
    session.flush()
    return epoch


def _new_photo(session: Session, epoch: Epoch, shot: Shot, taken: Sequence[str], now: datetime) -> Photo:
    size, key = shot.path.stat().st_size, uuid.uuid4().hex
    stored = insert(File).values(rig_id=epoch.rig_id, sha256=shot.sha256, size=size, stored_at=now)
    session.execute(stored.on_conflict_do_nothing())
    photo = Photo(
        rig_id=epoch.rig_id,
        record_id=key,
        time=epoch.time,
        time_uncertain=epoch.time_uncertain,
        received_at=now,
        camera=shot.camera,
        name=free_name(shot.path.name, taken),
        sha256=shot.sha256,
        size=size,
        format=shot.format,
        shot=key,
        trigger_id=epoch.record_id,
        stored=True,
        hand_held=True,
    )
    session.add(photo)
    return photo
