"""Thins the epochs in the middle of old storms, which are most of what a rig stores.

Daily epochs, a storm's first and last, and references are never touched.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session, undefer

from rillwatch_protocol import Priority
from rillwatch_server._backend import Backend
from rillwatch_server._database import PENDING, Epoch, File, Photo, Rig
from rillwatch_server._database.epochs import IS_REFERENCE
from rillwatch_server._epochs.measuring import discard, drop_epoch
from rillwatch_server._outcome import Outcome
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._store.files import PREVIEWS, photo_key

_A_TRANSACTION = 200  # ingest waits for the rig's lock meanwhile
_IN_THE_DATABASE = "precision.tif"


def thin(backend: Backend, older_than: timedelta, *, photos: bool = False, dry_run: bool = False) -> Outcome:
    """Drop those epochs' maps, which measuring again brings back. Their figures stay.

    With `photos`, drop the epochs and their photos for good. The outcome counts epochs and files.
    """
    now, outcome = backend.now(), Outcome()
    old = select(Epoch).where(
        Epoch.time < now - older_than,
        ~Epoch.time_uncertain,
        Epoch.kind == "rain",
        Epoch.priority >= Priority.STORM.value,
        Epoch.status.not_in(PENDING),
        ~IS_REFERENCE,
    )
    if not photos:
        old = old.where(Epoch.status == "ok", Epoch.result_key.is_not(None))
    with backend.transaction() as session:
        rig_ids = session.scalars(select(Rig.id)).all()
    for rig_id in rig_ids:
        last = 0
        while True:
            with backend.transaction() as session:
                lock_rig(session, rig_id)
                batch = old.where(Epoch.rig_id == rig_id, Epoch.id > last).options(undefer(Epoch.result))
                if not (epochs := session.scalars(batch.order_by(Epoch.id).limit(_A_TRANSACTION)).all()):
                    break
                last = epochs[-1].id
                outcome.records += len(epochs)
                outcome.files += sum(len(epoch.result_files) for epoch in epochs)
                if photos:
                    outcome.files += _drop_with_photos(session, epochs, now)
                else:
                    _drop_maps(session, epochs, now)
                if dry_run:
                    session.rollback()
    return outcome


def _drop_maps(session: Session, epochs: Sequence[Epoch], now: datetime) -> None:
    for epoch in epochs:
        discard(session, epoch.result_key, now)
        gone = [name for name in epoch.result_files if name != _IN_THE_DATABASE]
        epoch.result = {
            name: None if value in gone else value for name, value in (epoch.result or {}).items()
        }
        epoch.result_key, epoch.result_files, epoch.result_hashes = None, [], None


def _drop_with_photos(session: Session, epochs: Sequence[Epoch], now: datetime) -> int:
    """The number of photo files that go."""
    rig_id, triggers = epochs[0].rig_id, [epoch.record_id for epoch in epochs]
    theirs = delete(Photo).where(Photo.rig_id == rig_id, Photo.trigger_id.in_(triggers))
    hashes = set(session.scalars(theirs.returning(Photo.sha256)))
    hashes -= set(
        session.scalars(select(Photo.sha256).where(Photo.rig_id == rig_id, Photo.sha256.in_(hashes)))
    )
    session.execute(delete(File).where(File.rig_id == rig_id, File.sha256.in_(hashes)))
    for key in [*map(photo_key, hashes), PREVIEWS]:  # previews are made again when they are looked at
        discard(session, key, now)
    for epoch in epochs:
        drop_epoch(session, epoch, now)
    return len(hashes)
