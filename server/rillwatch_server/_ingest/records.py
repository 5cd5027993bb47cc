"""Stores a station's records, each once and in its highest revision, and moves the epochs they touch."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import Epoch, File, Gap, OtherRecord, Photo, Rig, Telemetry, Tip
from rillwatch_server._database.records import Recorded
from rillwatch_server._epochs.measuring import drop_epoch
from rillwatch_server._epochs.queue import set_urgency
from rillwatch_server._epochs.readiness import reconsider
from rillwatch_server._epochs.references import plan, urgency
from rillwatch_server._ingest.gauges import account_for_rain
from rillwatch_server._rigs.commands import record_answer

_TABLES: dict[type[protocol.Record], type[Recorded]] = {
    protocol.Tip: Tip,
    protocol.Gap: Gap,
    protocol.Trigger: Epoch,
    protocol.PhotoFile: Photo,
    protocol.Telemetry: Telemetry,
}
_SERIES = {"battery_v", "panel_v", "temperature_c", "humidity_pct", "soil_moisture"}
FAR_AHEAD = timedelta(hours=1)  # less is a clock's drift, which has its own alert
_STALE = timedelta(minutes=15)  # three reports
_SAME_SHOT = timedelta(seconds=10)


def is_from_the_future(record: protocol.Record, now: datetime) -> bool:
    """Only a report is set aside. Rain and photos are kept, as the clock at fault may be the server's."""
    return isinstance(record, protocol.Telemetry) and record.time > now + FAR_AHEAD


def _must_stand_in(report: protocol.Record, rig: Rig, now: datetime) -> bool:
    """If every report is ahead, they stay out of the history, but the rig must still be watched by them.

    One that is silent on the cameras would only hide what the last sound report said of them.
    """
    hides = (rig.report or {}).get("cameras") and not getattr(report, "cameras", ())
    return not hides and now - max(rig.report_time or rig.created_at, rig.hearing_since or now) > _STALE


def _as_believed(record: protocol.Record, row: Recorded | None, now: datetime) -> protocol.Record | None:
    """A time in the future is uncertain, and an uncertain one does not displace what was known for certain.

    A new spool counts revisions afresh, and has only guesses about what its predecessor witnessed.
    """
    if record.time > now + FAR_AHEAD:
        record = record.model_copy(update={"time_uncertain": True})
    if not (record.time_uncertain and isinstance(row, Tip | Epoch | Photo) and not row.time_uncertain):
        return record
    if isinstance(record, protocol.PhotoFile) and isinstance(row, Photo):
        is_backup = (row.trigger_id or "").startswith("backup-")
        is_loose = row.trigger_id is None and abs(row.time - record.time) <= _SAME_SHOT
        if not (record.trigger and (is_backup or is_loose)):
            return None
        if is_backup:  # its time was only that of its epoch
            return record
    return record.model_copy(update={"time": row.time, "time_uncertain": False})


def store_records(
    session: Session, rig: Rig, records: Iterable[protocol.Record], silent_wait: timedelta, now: datetime
) -> None:
    """The caller holds the rig's lock."""
    by_table: dict[type[Recorded], dict[str, protocol.Record]] = defaultdict(dict)
    for record in sorted(records, key=lambda one: one.revision):
        if not is_from_the_future(record, now):
            by_table[_TABLES.get(type(record), OtherRecord)][record.id] = record
        elif _must_stand_in(record, rig, now):
            rig.report, rig.report_time = _columns(record)["report"], now
    triggers: set[str | None] = set()
    times: list[datetime] = []
    written, last_report = [], rig.report
    for table, by_id in by_table.items():
        known = select(table).where(table.rig_id == rig.id, table.record_id.in_(by_id))
        rows = {row.record_id: row for row in session.scalars(known)}
        for sent in by_id.values():
            row = rows.get(sent.id)
            if (row and row.revision >= sent.revision) or not (believed := _as_believed(sent, row, now)):
                continue
            record = believed
            if isinstance(record, protocol.Trigger) and _is_withdrawn(session, rig, record, now):
                if isinstance(row, Epoch):
                    times.append(row.time)
                    drop_epoch(session, row, now)
                continue
            if isinstance(row, Photo):
                triggers.add(row.trigger_id)
            elif isinstance(row, Epoch):
                times += [row.time, record.time]
            _write(session, rig, row or table(), record, now)
            written.append(record)
            if isinstance(record, protocol.PhotoFile):
                triggers.add(record.trigger)
            elif isinstance(record, protocol.Trigger):
                triggers.add(record.id)
    account_for_rain(session, rig, written, last_report, now)
    if Photo in by_table:
        session.flush()
        arrived = select(File.sha256).where(File.rig_id == rig.id, File.sha256 == Photo.sha256).exists()
        announced = Photo.rig_id == rig.id, Photo.record_id.in_(by_table[Photo])
        session.execute(update(Photo).where(*announced).values(stored=arrived))
    _move_epochs(session, rig, triggers, times, silent_wait, now)


def store_file(
    session: Session, rig: Rig, sha256: str, size: int, silent_wait: timedelta, now: datetime
) -> None:
    """Note that the store has these bytes. The caller holds the rig's lock."""
    row = insert(File).values(rig_id=rig.id, sha256=sha256, size=size, stored_at=now)
    session.execute(row.on_conflict_do_nothing())
    awaited = update(Photo).where(Photo.rig_id == rig.id, Photo.sha256 == sha256, ~Photo.stored)
    triggers = set(session.scalars(awaited.values(stored=True).returning(Photo.trigger_id)))
    _move_epochs(session, rig, triggers, [], silent_wait, now)


def _is_withdrawn(session: Session, rig: Rig, trigger: protocol.Trigger, now: datetime) -> bool:
    """A backup trigger without cameras is taken back. We remember that, as an older revision may follow."""
    if trigger.kind != "backup":
        return False
    note = session.scalar(select(OtherRecord).filter_by(rig_id=rig.id, record_id=trigger.id))
    if note and note.revision >= trigger.revision:
        return True
    if not trigger.cameras:
        note = note or OtherRecord(rig_id=rig.id, record_id=trigger.id, received_at=now, type=trigger.type)
        note.revision, note.time, note.text = trigger.revision, trigger.time, trigger.model_dump_json()
        session.add(note)
    return not trigger.cameras


def _write(session: Session, rig: Rig, row: Recorded, record: protocol.Record, now: datetime) -> None:
    if row.id is None:
        row.rig_id, row.record_id, row.received_at = rig.id, record.id, now
    for name, value in _columns(record).items():
        setattr(row, name, value)
    session.add(row)
    if isinstance(row, Telemetry):
        # A report from a clock that ran ahead, the server's too, must not outrank all that follow it.
        time = min(row.time, row.received_at)
        outranked = rig.report_time is not None and time < rig.report_time <= now
        if not outranked or (rig.report or {}).get("id") == record.id:
            rig.report, rig.report_time = row.report, time
    elif isinstance(record, protocol.Answer):
        record_answer(session, rig, record)
    elif isinstance(row, Epoch) and row.status == "queued" and row.job_id:
        set_urgency(session, row.job_id, urgency(row))


def _columns(record: protocol.Record) -> dict[str, Any]:
    common = record.model_dump(include={"revision", "time", "time_uncertain"})
    match record:
        case protocol.Telemetry():
            whole = {"report": record.model_dump(mode="json", exclude_none=True)}
            return (
                common
                | whole
                | record.model_dump(include=_SERIES)
                | {"backlog_photos": record.backlog.photos}
            )
        case protocol.Trigger():
            cameras = {"cameras": list(record.cameras), "missed": list(record.missed)}
            return common | cameras | {"kind": record.kind, "priority": record.priority}
        case protocol.PhotoFile():
            return record.model_dump(exclude={"type", "id", "trigger"}) | {"trigger_id": record.trigger}
        case protocol.Tip() | protocol.Gap():
            return record.model_dump(exclude={"type", "id"})
        case protocol.UnknownRecord():
            return common | {"type": record.type, "text": record.text}
    return common | {"type": record.type, "text": record.model_dump_json()}


def _move_epochs(
    session: Session,
    rig: Rig,
    triggers: set[str | None],
    times: Sequence[datetime],
    silent_wait: timedelta,
    now: datetime,
) -> None:
    triggers = triggers - {None}
    if not (triggers or times):
        return
    touched = select(Epoch).where(Epoch.rig_id == rig.id, Epoch.record_id.in_(triggers)).order_by(Epoch.time)
    queued = [
        epoch for epoch in session.scalars(touched).all() if reconsider(session, rig, epoch, silent_wait, now)
    ]
    plan(session, rig, [*queued, *times], now)
