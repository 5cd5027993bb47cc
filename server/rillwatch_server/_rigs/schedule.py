"""When a rig's station photographs, as far as the server knows."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from rillwatch_protocol import Schedule
from rillwatch_server._database import Command, Rig


@dataclass(frozen=True)
class KnownSchedule:
    """What the station had `as_of` that time, or without one the defaults. `sent` awaits its answer."""

    held: Schedule
    as_of: datetime | None
    sent: Schedule | None


def station_schedule(session: Session, rig: Rig) -> KnownSchedule:
    """From its last report, or from a schedule that it has accepted since."""
    own = select(Command).where(Command.rig_id == rig.id, Command.action == "schedule")
    own = own.order_by(Command.created_at.desc()).limit(1)
    accepted, awaited = (session.scalar(own.where(Command.outcome == outcome)) for outcome in ("done", None))
    said = [(rig.report_time, (rig.report or {}).get("schedule"))]
    said += [(accepted.answered_at, accepted.schedule)] if accepted else []
    known = {time: schedule for time, schedule in said if time and schedule}
    as_of, sent = max(known, default=None), Schedule.model_validate(awaited.schedule) if awaited else None
    return KnownSchedule(Schedule.model_validate(known[as_of] if as_of else {}), as_of, sent)
