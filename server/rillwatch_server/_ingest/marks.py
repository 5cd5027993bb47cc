"""Lets a station see that the server has gone back to a backup, however that came about.

Each receipt carries a mark, which is committed with what it confirms. Marks are the server's time in
microseconds, so that those given after a restore lie above all that were given before it.
"""

from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ARRAY, Text, any_, func, literal, select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import File, Gap, Rig

_REMEMBERED = timedelta(days=30)  # not for ever, since an older agent's probe names no mark


def first_mark(created_at: datetime) -> int:
    """Before its first receipt a rig asks for nothing that is older than itself."""
    return _microseconds(created_at)


def mark_of(rig: Any) -> int:
    """Of a rig, or of a row with its `mark`, `created_at` and `lost_marks`."""
    return first_mark(rig.created_at) if rig.mark is None else rig.mark


def mark_for(rig: Any, claimed: int | None, now: datetime) -> int:
    """The highest mark that holds for a station whose own highest is `claimed`.

    With two stations, one may raise the rig's mark after a restore before the other has asked.
    """
    recent = (span for span in _lost(rig) if span[1] and span[1] > _microseconds(now - _REMEMBERED))
    return min((kept for kept, last in recent if kept < (claimed or 0) < last), default=mark_of(rig))


def next_mark(rig: Rig, claimed: int | None, now: datetime) -> int | None:
    """The caller holds the rig's lock. `claimed` is the highest that the sender has had.

    While that is above ours, ours must stay where it is: the next probe shows the station what is lost.
    """
    if claimed is None or claimed > mark_for(rig, claimed, now):
        return None
    rig.mark = max(mark_of(rig) + 1, _microseconds(now))
    if not all(last for _, last in _lost(rig)):
        rig.lost_marks = {"spans": [[kept, last or rig.mark] for kept, last in _lost(rig)]}
    return rig.mark


def _lost(rig: Any) -> list[list[int]]:
    """For each restore, the backup's mark and the first that was given after it, or 0 until then."""
    return (rig.lost_marks or {}).get("spans", [])


def note_restore(session: Session, rig: Rig, unsound: Collection[str], now: datetime) -> None:
    """`unsound` are the hashes of the photos that the backup could not give back."""
    oldest = select(func.min(File.stored_at)).where(
        File.rig_id == rig.id, File.sha256 == any_(literal(list(unsound), ARRAY(Text)))
    )
    if unsound and (stored_at := session.scalar(oldest)):
        rig.mark = min(mark_of(rig), _microseconds(stored_at - timedelta(seconds=1)))
    rig.lost_marks = {"spans": [*_lost(rig), [mark_of(rig), 0]]}
    report = protocol.Telemetry.model_validate(rig.report) if rig.report else None
    has_gauge = report and report.controller and report.controller.state != "none"
    # An agent from before the marks has kept nothing, so what it delivered since the backup is unknown.
    if report and has_gauge and report.run is None and rig.report_time and rig.report_time < now:
        gap = Gap(rig_id=rig.id, record_id=f"restored-{_microseconds(now)}", received_at=now)
        gap.time, gap.end, gap.cause, gap.untimed_tips = rig.report_time, now, "server restored", 0
        session.add(gap)


def _microseconds(time: datetime) -> int:
    return round(time.timestamp() * 1e6)
