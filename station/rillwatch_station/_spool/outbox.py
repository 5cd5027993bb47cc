"""The records that wait for a receipt, and those that may yet be revised or asked for again."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

from rillwatch_protocol import MAX_BATCH_RECORDS, Gap, Received, Record, decode_record

from .database import Database

SomeRecord = TypeVar("SomeRecord", bound=Record)
# After the newest telemetry. What an epoch needs goes before a backlog of old health.
_ORDER = ("answer", "preview", "tip", "gap", "trigger", "photo", "telemetry")


@dataclass(frozen=True)
class Stamp:
    """A Unix time. `boot` is set if it rests on a clock that may yet be corrected during that boot."""

    seconds: float
    uncertain: bool = False
    boot: str | None = None

    @property
    def time(self) -> datetime:
        return datetime.fromtimestamp(self.seconds, UTC)

    @property
    def fields(self) -> dict[str, Any]:
        """A record's fields for this time."""
        return {"time": self.time, "time_uncertain": self.uncertain}


class Outbox:
    """A record is "waiting", "received" or "refused". Each change makes it wait again, as a new revision."""

    def __init__(self, database: Database) -> None:
        self._db = database

    def add(self, record: Record, boot: str | None = None) -> bool:
        """False, and no change, if the id is already there."""
        values = record.id, record.type, record.revision, _filed_under(record), boot
        statement = "INSERT OR IGNORE INTO records VALUES (?, ?, ?, ?, ?, 'waiting', ?, NULL)"
        return self._db.run(statement, *values, record.model_dump_json(exclude_none=True)).rowcount == 1

    def get(self, kind: type[SomeRecord], record_id: str) -> SomeRecord | None:
        return next(self.select(kind, "id = ?", record_id), None)

    def select(self, kind: type[SomeRecord], condition: str, *values: object) -> Iterator[SomeRecord]:
        for row in self._db.run(f"SELECT body FROM records WHERE {condition}", *values):
            if isinstance(record := decode_record(json.loads(row["body"])), kind):
                yield record

    def between(self, kind: type[SomeRecord], start: float, end: float) -> list[SomeRecord]:
        condition = "type = ? AND time >= ? AND time < ? ORDER BY time"
        return list(self.select(kind, condition, kind.model_fields["type"].default, start, end))

    def stamp(self, record: Record) -> Stamp:
        boot = self._db.value("SELECT boot FROM records WHERE id = ?", record.id)
        return Stamp(record.time.timestamp(), record.time_uncertain, boot)

    def revise(self, record_id: str, stamp: Stamp | None = None, **changes: object) -> None:
        if (old := self.get(Record, record_id)) is None:
            return
        if stamp:
            changes |= stamp.fields
            self._db.run("UPDATE records SET boot = ? WHERE id = ?", stamp.boot, record_id)
        if old.model_copy(update=changes) != old:
            new = old.model_copy(update=changes | {"revision": old.revision + 1})
            values = new.revision, _filed_under(new), new.model_dump_json(exclude_none=True), record_id
            statement = "UPDATE records SET revision = ?, time = ?, body = ?, state = 'waiting' WHERE id = ?"
            self._db.run(statement, *values)

    def send_again(self, record_id: str) -> None:
        self._db.run("UPDATE records SET state = 'waiting', refusal = NULL WHERE id = ?", record_id)

    def correct(self, boot: str, seconds: float, settled: bool) -> None:
        """Shifts the times taken on this boot's unchecked clock. Once `settled`, they are never again."""
        shift = timedelta(seconds=seconds)
        for row in self._db.rows("SELECT id FROM records WHERE boot = ?", boot):
            if record := self.get(Record, row["id"]):
                stamp = Stamp((record.time + shift).timestamp(), not settled, None if settled else boot)
                self.revise(
                    record.id, stamp, **({"end": record.end + shift} if isinstance(record, Gap) else {})
                )

    def next_batch(self, most_bytes: int) -> list[Record]:
        """The most urgent records that fit, and always at least one if any wait."""
        if not self._db.value("SELECT 1 FROM records WHERE state = 'waiting' LIMIT 1"):
            return []
        batch: dict[str, Record] = {}
        for row in self._by_urgency():
            most_bytes -= len(row["body"])
            if batch and (most_bytes < 0 or len(batch) == MAX_BATCH_RECORDS):
                break
            if record := _readable(row["body"]):
                batch[record.id] = record
            else:
                self.settle([Received(id=row["id"], revision=row["revision"], refusal="damaged on the disk")])
        return list(batch.values())

    def _by_urgency(self) -> Iterator[Any]:
        query = "SELECT id, revision, body FROM records WHERE state = 'waiting' AND type = ? ORDER BY time"
        yield from self._db.rows(f"{query} DESC LIMIT 1", "telemetry")
        for kind in _ORDER:
            yield from self._db.rows(f"{query} LIMIT {MAX_BATCH_RECORDS}", kind)

    def settle(self, receipts: Iterable[Received], mark: int = 0) -> bool:
        """True if any was for a record as it now is. One for an earlier revision changes nothing."""
        is_ours = False
        with self._db.transaction():
            for one in receipts:
                state = "received" if one.refusal is None else "refused"
                statement = "UPDATE records SET state = ?, refusal = ? WHERE id = ? AND revision = ?"
                if self._db.run(statement, state, one.refusal, one.id, one.revision).rowcount:
                    is_ours = True
                    if mark:
                        self._db.run("INSERT OR REPLACE INTO receipts VALUES (?, ?)", one.id, mark)
        return is_ours

    def rewind(self, mark: int) -> int:
        """The records that got a higher mark wait again. Returns how many."""
        statement = (
            "UPDATE records SET state = 'waiting' WHERE state = 'received' "
            "AND id IN (SELECT id FROM receipts WHERE mark > ?)"
        )
        return self._db.run(statement, mark).rowcount


def _filed_under(record: Record) -> float:
    """A gap's end is the moment that was stamped, so it says which clock the gap rests on."""
    return (record.end if isinstance(record, Gap) else record.time).timestamp()


def _readable(body: str) -> Record | None:
    try:
        record = decode_record(json.loads(body))
    except ValueError:
        return None
    return record if isinstance(record, Record) else None
