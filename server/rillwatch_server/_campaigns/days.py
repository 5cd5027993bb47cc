"""Which days gave a usable surface, and why the others did not."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sqlalchemy import BigInteger, DateTime, case, cast, column, func, select, true, values
from sqlalchemy.dialects.postgresql import ARRAY, distinct_on
from sqlalchemy.orm import Session

from rillwatch_protocol import Telemetry as Report
from rillwatch_server._database import PENDING, Epoch, Rig, Telemetry
from rillwatch_surface.analysis import cause_of_loss

_DAY = timedelta(days=1)
_NOT_USABLE = "It was measured, but its change cannot be read as the soil's own."


@dataclass(frozen=True)
class Day:
    """A day is "blank" if it is before the rig's first epoch, or not yet over.

    The `status` of a day that was measured is its epoch's flags. The `cause` of a lost one is "rig broken",
    "photos unusable" or "surface unusable", and its `reason` says what is known.
    """

    date: date
    state: Literal["usable", "pending", "lost", "blank"]
    status: str = ""
    reason: str = ""
    epoch_id: int | None = None
    cause: str = ""


def local_date(moment: datetime, rig: Rig) -> date:
    return moment.astimezone(ZoneInfo(rig.timezone)).date()


def at_site(moment: datetime, rig: Rig) -> datetime:
    """A time that was typed without a zone means the site's."""
    return moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(rig.timezone))


def days_of(
    session: Session, rigs: Sequence[Rig], first: date, last: date, now: datetime
) -> dict[int, list[Day]]:
    """By rig's id, each day from `first` to `last` in that rig's zone."""
    ids = [rig.id for rig in rigs]
    earliest = select(func.min(Epoch.time)).where(Epoch.rig_id == Rig.id).scalar_subquery()
    began = dict(session.execute(select(Rig.id, earliest).where(Rig.id.in_(ids))).all())
    dates = [first + number * _DAY for number in range((last - first).days + 1)]
    best: dict[tuple[int, date], Day] = {}
    reports: dict[tuple[int, date], Any] = {}

    def has_passed(rig: Rig, day: date) -> bool:
        return bool(began[rig.id]) and local_date(began[rig.id], rig) <= day < local_date(now, rig)

    for zone in {rig.timezone for rig in rigs} if dates else ():
        own = [rig for rig in rigs if rig.timezone == zone]
        best |= _by_best_epoch(session, [rig.id for rig in own], dates, zone)
        lacking = [
            (rig.id, day)
            for rig in own
            for day in dates
            if has_passed(rig, day) and (rig.id, day) not in best
        ]
        reports |= _last_reports(session, lacking, zone)

    def judged(rig: Rig, day: date) -> Day:
        if found := best.get((rig.id, day)):
            return found
        if has_passed(rig, day):
            reason = _why_no_epoch(rig, day, reports.get((rig.id, day)))
            return Day(day, "lost", "no photos", reason, cause=cause_of_loss("no photos", 0))
        return Day(day, "blank")

    return {rig.id: [judged(rig, day) for day in dates] for rig in rigs}


def _by_best_epoch(
    session: Session, rig_ids: Sequence[int], dates: Sequence[date], zone: str
) -> dict[tuple[int, date], Day]:
    """A storm has hundreds of epochs, so the database chooses. It need not know the zone's name."""
    midnights = [datetime.combine(day, time(), ZoneInfo(zone)) for day in [*dates, dates[-1] + _DAY]]
    number = func.width_bucket(Epoch.time, cast(midnights, ARRAY(DateTime(timezone=True)))).label("number")
    is_ok = Epoch.status == "ok"
    rank = ~(is_ok & Epoch.usable), Epoch.status.not_in(PENDING), ~is_ok, Epoch.kind != "daily", Epoch.time
    photos = case((~is_ok, func.jsonb_array_length(Epoch.result["images"]))).label("photos")
    warning = case((is_ok & ~Epoch.usable, Epoch.result["warnings"][0].astext)).label("warning")
    query = select(Epoch.rig_id, number, Epoch.id, Epoch.status, Epoch.reason, Epoch.usable, Epoch.flags)
    query = query.add_columns(photos, warning)
    query = query.where(Epoch.rig_id.in_(rig_ids), Epoch.time >= midnights[0], Epoch.time < midnights[-1])
    query = query.ext(distinct_on(Epoch.rig_id, number)).order_by(Epoch.rig_id, number, *rank)
    days = ((row, dates[row.number - 1]) for row in session.execute(query))
    return {(row.rig_id, day): _as_day(day, row) for row, day in days}


def _as_day(day: date, epoch: Any) -> Day:
    if epoch.status in PENDING:
        return Day(day, "pending", epoch.status, epoch.reason or "", epoch.id)
    cause = cause_of_loss(epoch.status, epoch.photos or 0)
    if epoch.status != "ok":
        return Day(day, "lost", epoch.status, epoch.reason or "", epoch.id, cause)
    if epoch.usable:
        return Day(day, "usable", ", ".join(epoch.flags), epoch_id=epoch.id)
    reason = f"{_NOT_USABLE} {epoch.warning}" if "excluded" in epoch.flags and epoch.warning else _NOT_USABLE
    return Day(day, "lost", ", ".join(epoch.flags) or "not usable", reason, epoch.id, cause)


def _last_reports(
    session: Session, days: Sequence[tuple[int, date]], zone: str
) -> dict[tuple[int, date], Any]:
    """The station's last report on each of these days of a rig, if it made one. An old one may be empty."""
    if not days:
        return {}
    spans = [
        (key, *(datetime.combine(day + n * _DAY, time(), ZoneInfo(zone)) for n in (0, 1)))
        for key, day in days
    ]
    moment = DateTime(timezone=True)
    wanted = values(
        column("rig_id", BigInteger), column("start", moment), column("end", moment), name="days"
    ).data(spans)
    own = Telemetry.rig_id == wanted.c.rig_id, Telemetry.time >= wanted.c.start, Telemetry.time < wanted.c.end
    last = select(Telemetry.report).where(*own).order_by(Telemetry.time.desc()).limit(1).lateral()
    rows = session.execute(
        select(wanted.c.rig_id, wanted.c.start, last.c.report).join_from(wanted, last, true())
    )
    return {(key, start.astimezone(ZoneInfo(zone)).date()): report or {} for key, start, report in rows}


def _why_no_epoch(rig: Rig, day: date, sent: Any) -> str:
    if rig.last_heard is None:
        return "No photos were sent or imported for this day."
    if sent is None:
        if local_date(rig.last_heard, rig) < day:
            since = local_date(rig.last_heard, rig)
            return f"The station has been silent since {since}. What it kept will come when it is back."
        return (
            "Nothing has arrived for this day, not even a report: the station was off, or has yet to send it."
        )
    said = ["The station reported, but no trigger fired its cameras."]
    if report := sent and Report.model_validate(sent):
        if report.controller and report.controller.state == "silent":
            said.append("Its controller did not answer.")
        if report.schedule and not report.schedule.daily:
            said.append("Its schedule had no daily time.")
        if lost := [one.name for one in report.cameras if one.state in ("failed", "missing")]:
            said.append(f"It could not reach {', '.join(lost)}.")
        if report.backlog.records:
            said.append("It had records waiting, so a trigger may still come.")
    return " ".join(said)
