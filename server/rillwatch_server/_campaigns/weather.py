"""A rig's own record of rain and of what its sensors read."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rillwatch_protocol import Telemetry as Report
from rillwatch_server._database import Gap, Rig, Telemetry, Tip
from rillwatch_surface import Rain

SENSORS = ("battery_v", "temperature_c", "soil_moisture")
LONGEST_PAUSE = timedelta(hours=2)  # between the reports of a station that is well
_IS_RAIN = Tip.is_rain()
Span = tuple[datetime, datetime]


def rain_of(session: Session, rig: Rig, since: datetime | None = None, until: datetime | None = None) -> Rain:
    query = select(Tip.time, Tip.depth_mm).where(Tip.rig_id == rig.id, _IS_RAIN)
    query = query.where(Tip.time >= since) if since else query
    tips = session.execute(query.where(Tip.time <= until) if until else query).all()
    spans = [(max(start, since or start), min(end, until or end)) for start, end in _recorded(session, rig)]
    return Rain.from_tips(
        [time for time, _ in tips],
        [depth for _, depth in tips],
        recorded=[(start, end) for start, end in spans if start <= end],
        zone=ZoneInfo(rig.timezone),
    )


def last_days_rain_mm(session: Session, rigs: Sequence[Rig], now: datetime) -> dict[int, float]:
    """By rig's id. One whose gauge is not being heard is left out, since its rain is unknown."""
    ids = [rig.id for rig in rigs if (heard := _gauge_heard(rig)) and now - heard < LONGEST_PAUSE]
    own = Tip.rig_id.in_(ids), Tip.time > now - timedelta(days=1), _IS_RAIN
    sums = session.execute(select(Tip.rig_id, func.sum(Tip.depth_mm)).where(*own).group_by(Tip.rig_id))
    return dict.fromkeys(ids, 0.0) | dict(sums.all())


def first_report_time(session: Session, rig: Rig) -> datetime | None:
    return session.scalar(select(func.min(Telemetry.time)).where(Telemetry.rig_id == rig.id))


def readings(
    session: Session, rig: Rig, sensor: str, span: Span, step: timedelta
) -> list[tuple[datetime, float, float, float]]:
    """For each step that has any: the mean time, and the lowest, mean and highest reading."""
    value = getattr(Telemetry, sensor)
    when = func.to_timestamp(func.avg(func.date_part("epoch", Telemetry.time)))
    query = select(when, func.min(value), func.avg(value), func.max(value))
    query = query.where(Telemetry.rig_id == rig.id, Telemetry.time.between(*span), value.is_not(None))
    return [*session.execute(query.group_by(func.date_bin(step, Telemetry.time, span[0])).order_by(when))]


def _gauge_heard(rig: Rig) -> datetime | None:
    controller = Report.model_validate(rig.report).controller if rig.report else None
    if controller is None:
        return None
    return rig.report_time if controller.state == "ok" else controller.last_seen


def _recorded(session: Session, rig: Rig) -> list[Span]:
    """From the station's first word until its gauge was last heard, less the gaps that it reported."""
    own = Tip.rig_id == rig.id
    first_tip, last_tip = session.execute(select(func.min(Tip.time), func.max(Tip.time)).where(own)).one()
    first_report = first_report_time(session, rig)
    ends = [time for time in (last_tip, _gauge_heard(rig)) if time]
    if not ends:
        return []
    start, end, spans = min(time for time in (first_tip, first_report, *ends) if time), max(ends), []
    for opened, closed in session.execute(
        select(Gap.time, Gap.end).where(Gap.rig_id == rig.id).order_by(Gap.time)
    ):
        spans.append((start, min(opened, end)))
        start = max(start, closed)
    return [(start, end) for start, end in [*spans, (start, end)] if start <= end]
