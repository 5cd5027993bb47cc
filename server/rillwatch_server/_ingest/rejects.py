"""Keeps aside what cannot be used, with the cause."""

import hashlib
import logging
from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from rillwatch_server._database import Reject

# The station sends the file again, so this cause alone needs no person.
WRONG_HASH = "the bytes that arrived do not have this hash"
_MOST_A_DAY = 1000  # for each rig, so that a station gone mad cannot fill the database
_KEPT_BYTES = 512 * 1024

log = logging.getLogger(__name__)


def keep_aside(
    session: Session, rig_id: int | None, topic: str, payload: bytes, reason: str, now: datetime
) -> None:
    topic, reason = (
        ascii(text[:1000])[1:-1] if not text.isprintable() else text[:1000] for text in (topic, reason)
    )
    today = select(func.count()).where(Reject.rig_id == rig_id, Reject.time > now - timedelta(days=1))
    if (session.scalar(today) or 0) >= _MOST_A_DAY:
        return
    digest = hashlib.sha256(f"{topic}\0{reason}\0".encode() + payload).hexdigest()
    row = insert(Reject).values(
        rig_id=rig_id, time=now, digest=digest, topic=topic, reason=reason, payload=payload[:_KEPT_BYTES]
    )
    if session.scalar(row.on_conflict_do_nothing().returning(Reject.id)):
        log.warning("Kept aside from %s: %s", topic, reason)
