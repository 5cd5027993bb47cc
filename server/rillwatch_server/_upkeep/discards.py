"""Removes from the store what the database has stopped naming."""

import logging
from datetime import timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_server._backend import Backend
from rillwatch_server._database import Discard, File
from rillwatch_server._database.connect import Lock
from rillwatch_server._store.files import PHOTOS

_A_TRANSACTION = 200
_A_SWEEP = 25  # transactions
_TRY_AGAIN = timedelta(days=1)

log = logging.getLogger(__name__)


def remove_discarded(backend: Backend) -> None:
    for _ in range(_A_SWEEP):
        with backend.transaction() as session:
            if not session.scalar(select(func.pg_try_advisory_xact_lock(Lock.FILES_IN_USE.value, 0))):
                return  # a backup may still want them
            due = select(Discard).where(Discard.remove_at <= backend.now()).limit(_A_TRANSACTION)
            if not (discards := session.scalars(due).all()):
                return
            for discard in discards:
                try:
                    if not _is_a_photo_in_use(session, discard.key):
                        backend.store.remove(discard.key)
                    session.delete(discard)
                except PermissionError as error:  # of this file alone, so the others need not wait
                    log.warning("%s cannot be removed from the store: %s", discard.key, error)
                    discard.remove_at = backend.now() + _TRY_AGAIN


def _is_a_photo_in_use(session: Session, key: str) -> bool:
    """Another rig may have the same bytes, or they may have been imported again."""
    named = select(File.sha256).where(File.sha256 == key.rpartition("/")[2])
    return key.startswith(f"{PHOTOS}/") and session.scalar(named.limit(1)) is not None
