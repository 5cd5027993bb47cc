"""Lets a station see that the server has gone back to a backup, however that came about.

Each receipt carries a mark, which is committed with what it confirms. Marks are the server's time in
microseconds, so that those given after a restore lie above all that were given before it.
"""

from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import ARRAY, Text, any_, func, literal, select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import File, Gap, Rig


def first_mark(created_at: datetime) -> int:
    """Before its first receipt a rig asks for nothing that is older than itself."""
    return _microseconds(created_at)


def mark_of(rig: Rig) -> int:
    return first_mark(rig.created_at) if rig.mark is None else rig.mark


def next_mark(rig: Rig, claimed: int | None, now: datetime) -> int | None:
    """The caller holds the rig's lock. `claimed` is the highest that the sender has had.

    While that is above ours, ours must stay where it is: the next probe shows the station what is lost.
    """
    if claimed is None or claimed > mark_of(rig):
        return None
    rig.mark = max(mark_of(rig) + 1, _microseconds(now))
    return rig.mark


def note_restore(session: Session, rig: Rig, unsound: Collection[str], now: datetime) -> None:
    """`unsound` are the hashes of the photos that the backup could not give back."""
    oldest = select(func.min(File.stored_at)).where(
        File.rig_id == rig.id, File.sha256 == any_(literal(list(unsound), ARRAY(Text)))
    )
    if unsound and (stored_at := session.scalar(oldest)):
        rig.mark = min(mark_of(rig), _microseconds(stored_at - timedelta(seconds=1)))
    report = protocol.Telemetry.model_validate(rig.report) if rig.report else None
    has_gauge = report and report.controller and report.controller.state != "none"
    # An agent from before the marks has kept nothing, so what it delivered since the backup is unknown.
    if report and has_gauge and report.run is None and rig.report_time and rig.report_time < now:
        gap = Gap(rig_id=rig.id, record_id=f"restored-{_microseconds(now)}", received_at=now)
        gap.time, gap.end, gap.cause, gap.untimed_tips = rig.report_time, now, "server restored", 0
        session.add(gap)


def _microseconds(time: datetime) -> int:
    return round(time.timestamp() * 1e6)
