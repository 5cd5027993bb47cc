"""What the server does with each message, and what it replies. It knows nothing of MQTT."""

import logging
from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import dropwhile
from pathlib import Path

from sqlalchemy import bindparam, case, or_, select, update
from sqlalchemy.exc import DataError, DBAPIError
from sqlalchemy.orm import Session

from rillwatch_protocol import (
    BadRecord,
    Batch,
    Chunk,
    Message,
    Offer,
    Probe,
    ProbeReply,
    Progress,
    ProtocolError,
    Receipt,
    Record,
    Topics,
    decode_up,
)
from rillwatch_server._backend import Backend
from rillwatch_server._database import Command, File, Rig
from rillwatch_server._disk import file_hash
from rillwatch_server._ingest.marks import mark_for, next_mark
from rillwatch_server._ingest.records import is_from_the_future, store_file, store_records
from rillwatch_server._ingest.rejects import WRONG_HASH, keep_aside
from rillwatch_server._ingest.uploads import Uploads, in_runs
from rillwatch_server._rigs.commands import take_commands
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._store.files import photo_key

topics_of = lru_cache(maxsize=8192)(Topics.of)  # asked twice for every chunk

_NOTE_LIFE_EVERY = timedelta(seconds=30)  # so that chunks need no commit
_LONG_SILENCE = timedelta(hours=1)
_HAS_FILE = select(File.size).where(File.rig_id == bindparam("rig"), File.sha256 == bindparam("sha256"))
# Built once, since every rig probes every minute.
_OWN, _NOW = Rig.id == bindparam("rig"), bindparam("now", type_=Rig.last_heard.type)
_WAS_SILENT = or_(Rig.last_heard.is_(None), Rig.last_heard < bindparam("lately"))
_NOTE_LIFE = (
    update(Rig)
    .where(_OWN)
    .values(last_heard=_NOW, hearing_since=case((_WAS_SILENT, _NOW), else_=Rig.hearing_since))
)
_HAS_COMMANDS = select(Command.id).where(Command.rig_id == Rig.id, Command.outcome.is_(None)).exists()
_FOR_A_PROBE = select(Rig.mark, Rig.created_at, Rig.lost_marks, _HAS_COMMANDS.label("has_commands")).where(
    _OWN
)

log = logging.getLogger(__name__)


class Ingest:
    """One rig's messages must come one at a time; those of different rigs may come from several threads."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._uploads = Uploads(backend.folder.incoming)
        self._wait = timedelta(seconds=backend.settings.epoch_wait_s)
        self._rig_ids: dict[str, int] = {}
        self._heard: dict[int, datetime] = {}

    def handle(self, topic: str, *payloads: bytes) -> list[Message]:
        """The replies, for `Topics.of(topic).replies`. Whatever they confirm is committed.

        Chunks that follow on from one another get one reply. It raises if the database is away; the
        station then repeats its messages.
        """
        rig_id, messages = None, []
        for payload in payloads:
            try:
                rig_id = self._rig_id(topics_of(topic).user)
                self._note_life(rig_id)
                messages.append(decode_up(topic, payload))
            except ProtocolError as error:
                with self._backend.transaction() as session:
                    keep_aside(session, rig_id, topic, payload, str(error), self._backend.now())
        if rig_id is None:
            return []
        return [reply for message in in_runs(messages) for reply in self._answer(rig_id, topic, message)]

    def _answer(self, rig_id: int, topic: str, message: Message | list[Chunk]) -> list[Message]:
        match message:
            case Probe():
                return self._answer_probe(rig_id, message)
            case Batch():
                return [self.store_batch(rig_id, topic, message)]
            case Offer():
                return [self._progress(rig_id, topic, message, [])]
            case list():
                return [self._progress(rig_id, topic, message[0], message)]
        return []

    def _answer_probe(self, rig_id: int, probe: Probe) -> list[Message]:
        with self._backend.engine.connect() as connection:
            rig, commands = connection.execute(_FOR_A_PROBE, {"rig": rig_id}).one(), []
        if rig.has_commands:
            with self._backend.transaction() as session:
                commands = [command for _, command in take_commands(session, self._backend.now(), rig_id)]
        mark = mark_for(rig, probe.mark, self._backend.now())
        return [ProbeReply(id=probe.id, time=self._backend.now(), mark=mark), *commands]

    def store_batch(self, rig_id: int, source: str, batch: Batch) -> Receipt:
        good, bad, now = list(batch.records), list(batch.bad), self._backend.now()

        def refuse(record: Record, reason: str) -> None:
            good.remove(record)
            bad.append(BadRecord(id=record.id, revision=record.revision, reason=reason, text=ascii(record)))

        mark = None
        try:
            mark = self._store_records(rig_id, good, batch.mark, now)
        except (DataError, ValueError, OverflowError):  # one record that cannot be stored stops no other
            for record in batch.records:
                try:
                    mark = self._store_records(rig_id, [record], batch.mark, now)
                except (DataError, ValueError, OverflowError) as error:
                    refuse(record, f"it cannot be stored: {getattr(error, 'orig', error)}")
        for record in [one for one in good if is_from_the_future(one, now)]:
            refuse(record, f"it is dated {record.time:%Y-%m-%d %H:%M} UTC, in the future. Check both clocks")
        for one in bad:
            with self._backend.transaction() as session:
                reason = f"record {one.id or 'without an id'}: {one.reason}"
                keep_aside(
                    session, rig_id, source, one.text.encode(errors="replace"), reason, self._backend.now()
                )
        return Receipt.of(Batch(records=tuple(good), bad=tuple(bad))).model_copy(update={"mark": mark})

    def take_file(self, rig_id: int, sha256: str, path: Path) -> bool:
        """Store a file unless the rig has it already. False if it does not have this hash."""
        if not self.has_file(rig_id, sha256):
            if file_hash(path) != sha256:
                return False
            self._store_file(rig_id, sha256, path, None, may_move=False)
        return True

    def has_file(self, rig_id: int, sha256: str) -> bool:
        with self._backend.engine.connect() as connection:
            return connection.scalar(_HAS_FILE, {"rig": rig_id, "sha256": sha256}) is not None

    def _store_file(
        self, rig_id: int, sha256: str, path: Path, claimed: int | None, *, may_move: bool
    ) -> int | None:
        size = path.stat().st_size
        self._backend.store.put_file(photo_key(sha256), path, may_move=may_move)
        with self._backend.transaction() as session:
            rig, now = lock_rig(session, rig_id), self._backend.now()
            store_file(session, rig, sha256, size, self._wait, now)
            return next_mark(rig, claimed, now)

    def _store_records(
        self, rig_id: int, records: Iterable[Record], claimed: int | None, now: datetime
    ) -> int | None:
        with self._backend.transaction() as session:
            rig = lock_rig(session, rig_id)
            store_records(session, rig, records, self._wait, now)
            return next_mark(rig, claimed, now)

    def _confirm(self, rig_id: int, message: Offer | Chunk) -> Progress | None:
        """For a file that the database has. A station that keeps its photos may mend the store, too."""
        mark = None
        if message.mark is not None:
            if not self._backend.store.exists(photo_key(message.sha256)):
                return None
            with self._backend.transaction() as session:
                mark = next_mark(lock_rig(session, rig_id), message.mark, self._backend.now())
        return Progress(sha256=message.sha256, state="stored", offset=message.size, mark=mark)

    def _progress(self, rig_id: int, topic: str, message: Offer | Chunk, run: list[Chunk]) -> Progress:
        sha256, limit_mb = message.sha256, self._backend.settings.max_photo_mb
        try:
            held = self._uploads.held(rig_id, sha256)
            if not held and self.has_file(rig_id, sha256) and (known := self._confirm(rig_id, message)):
                return known
            if message.size > limit_mb * 1e6:
                reason = f"it has {message.size / 1e6:.1f} MB, and the server's max_photo_mb is {limit_mb:g}"
                return self._turn_down(rig_id, topic, Progress(sha256=sha256, state="refused", reason=reason))
            if pieces := [chunk.data for chunk in dropwhile(lambda chunk: chunk.offset != held, run)]:
                held = self._uploads.append(rig_id, sha256, held, pieces)
            if held < message.size:
                return Progress(sha256=sha256, state="partial", offset=held)
            path = self._uploads.path(rig_id, sha256)
            if whole := self._uploads.is_whole(rig_id, sha256, held):
                mark = self._store_file(rig_id, sha256, path, message.mark, may_move=True)
            path.unlink(missing_ok=True)
        except DBAPIError:
            raise
        except Exception as error:  # each kind of store fails in its own way
            log.error("A photo from %s cannot be stored now: %s", topic, error)
            return Progress(sha256=sha256, state="later", reason="the server's store is full or away")
        if whole:
            return Progress(sha256=sha256, state="stored", offset=message.size, mark=mark)
        return self._turn_down(rig_id, topic, Progress(sha256=sha256, state="corrupt", reason=WRONG_HASH))

    def _turn_down(self, rig_id: int, topic: str, reply: Progress) -> Progress:
        with self._backend.transaction() as session:
            keep_aside(
                session, rig_id, topic, b"", f"file {reply.sha256}: {reply.reason}", self._backend.now()
            )
        return reply

    def _rig_id(self, user: str) -> int:
        if user not in self._rig_ids:
            with self._backend.transaction() as session:
                rig_id = rig_id_of(session, user)
            if rig_id is None:
                raise ProtocolError(f"no rig has the broker user {user!r}")
            self._rig_ids[user] = rig_id
        return self._rig_ids[user]

    def _note_life(self, rig_id: int) -> None:
        now = self._backend.now()
        if rig_id not in self._heard or abs(now - self._heard[rig_id]) >= _NOTE_LIFE_EVERY:
            with self._backend.engine.begin() as connection:
                connection.execute(_NOTE_LIFE, {"rig": rig_id, "now": now, "lately": now - _LONG_SILENCE})
            self._heard[rig_id] = now


def rig_id_of(session: Session, user: str) -> int | None:
    return session.scalar(select(Rig.id).where(Rig.broker_user == user))
