"""A rig's weather: what its station recorded, filled from loggers' files and from another rig's gauge."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import reduce
from zoneinfo import ZoneInfo

from sqlalchemy import func, select
from sqlalchemy.orm import Session, undefer

from rillwatch_protocol import Telemetry as Report
from rillwatch_server._database import Gap, GaugeChoice, Rig, Telemetry, Tip, WeatherFile
from rillwatch_surface.formats import load_weather
from rillwatch_surface.formats._weather.record import precedence
from rillwatch_surface.model import Rain, Weather

SENSORS = ("battery_v", "temperature_c", "soil_moisture")
LONGEST_PAUSE = timedelta(hours=2)  # between the reports of a station that is well
_IS_RAIN = Tip.is_rain()
_HOUR = timedelta(hours=1)
_ALL_TIME = datetime(1970, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)
Span = tuple[datetime, datetime]


def weather_of(session: Session, rig: Rig, span: Span | None = None) -> Weather:
    """The station's own, then its files' in the gaps, then that of the rig whose gauge it shares.

    It is whole within `span`, and may reach beyond it.
    """
    shared_id, parts = gauge_choice(session, rig).shared_id, []
    for one in (rig, *([session.get_one(Rig, shared_id)] if shared_id else [])):
        files = logger_files(session, one, span, with_records=True)
        parts += [station_weather(session, one, span), *(load_weather(row.record) for row in files)]
    return reduce(Weather.filled_from, parts).in_zone(ZoneInfo(rig.timezone))


def station_weather(session: Session, rig: Rig, span: Span | None = None) -> Weather:
    """Its gauge's tips, and the hourly means of its thermometer."""
    since, until = span or _ALL_TIME
    hours = since.astimezone(UTC).replace(minute=0, second=0, microsecond=0), until + _HOUR
    hourly = readings(session, rig, "temperature_c", hours, _HOUR)
    return Weather.of(rain_of(session, rig, since, until), [(time, mean) for time, _, mean, _ in hourly])


def gauge_choice(session: Session, rig: Rig) -> GaugeChoice:
    return session.get(GaugeChoice, rig.id) or GaugeChoice(rig_id=rig.id, own=True, shared_id=None)


def logger_files(
    session: Session, rig: Rig, span: Span | None = None, *, with_records: bool = False
) -> list[WeatherFile]:
    """Those that reach into `span`, in the order in which they count."""
    since, until = span or _ALL_TIME
    query = select(WeatherFile).where(
        WeatherFile.rig_id == rig.id, WeatherFile.end >= since, WeatherFile.start <= until
    )
    rows = session.scalars(query.options(undefer(WeatherFile.record)) if with_records else query)
    return sorted(rows, key=lambda row: precedence(row.name))


def rain_of(session: Session, rig: Rig, since: datetime | None = None, until: datetime | None = None) -> Rain:
    """Of its own gauge alone, which is named like the rig."""
    if not gauge_choice(session, rig).own:
        return Rain.from_tips((), (), zone=ZoneInfo(rig.timezone))
    query = select(Tip.time, Tip.depth_mm).where(Tip.rig_id == rig.id, _IS_RAIN)
    query = query.where(Tip.time >= since) if since else query
    tips = session.execute(query.where(Tip.time <= until) if until else query).all()
    spans = [(max(start, since or start), min(end, until or end)) for start, end in _recorded(session, rig)]
    return Rain.from_tips(
        [time for time, _ in tips],
        [depth for _, depth in tips],
        recorded=[(start, end) for start, end in spans if start <= end],
        zone=ZoneInfo(rig.timezone),
    ).of_gauge(rig.name)


def last_days_rain_mm(session: Session, rigs: Sequence[Rig], now: datetime) -> dict[int, float]:
    """By rig's id. One whose gauge is not being heard is left out, since its rain is unknown."""
    ids = [rig.id for rig in rigs if (heard := _gauge_heard(rig)) and now - heard < LONGEST_PAUSE]
    ids = [*set(ids) - set(session.scalars(select(GaugeChoice.rig_id).where(~GaugeChoice.own)))]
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
