"""Reads all that the rules need to know of one rig. Every query is bounded by an index and a window.

What is dated in the future is passed over: as the newest of its kind, it would hide all that follows.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import ColumnElement, func, literal_column, select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import PENDING, Epoch, Gap, Photo, Reject, Rig, Telemetry, Tip
from rillwatch_server._database.records import SECOND_GAUGE
from rillwatch_server._epochs.measuring import MOST_CRASHES, MOST_INTERRUPTIONS
from rillwatch_server._health.facts import (
    DAY,
    HOUR,
    STORM_KINDS,
    WETTING_WINDOW,
    Erosion,
    Facts,
    Fired,
    Gauge,
    Measured,
)
from rillwatch_server._health.finding import Cause
from rillwatch_server._health.nights import nights_of
from rillwatch_server._health.thresholds import Thresholds, thresholds_of
from rillwatch_server._ingest.records import FAR_AHEAD
from rillwatch_server._ingest.rejects import WRONG_HASH
from rillwatch_server._rigs.weather import weather_of

_DAILY_GRACE = timedelta(minutes=5)
_TRIGGERS, _DAYS_IN_FULL, _DAYS = 30, 8, 30

Which = ColumnElement[bool]


def gather(
    session: Session,
    rig: Rig,
    rigs: Sequence[Rig],
    open_alerts: Mapping[Cause, datetime],
    listening_since: datetime | None,
    now: datetime,
    *,
    erosion_wanted: bool,
) -> Facts:
    limits = thresholds_of(rig)
    report = protocol.Telemetry.model_validate(rig.report) if rig.report else None
    reports, gaps = select(Telemetry).where(Telemetry.rig_id == rig.id), Gap.rig_id == rig.id
    earlier = reports.where(Telemetry.time <= now - 6 * HOUR).order_by(Telemetry.time.desc()).limit(1)
    resets = select(Gap.end).where(
        gaps, Gap.time > now - DAY, Gap.end <= now, Gap.cause == "controller reset"
    )
    rejects = select(Reject.time, Reject.reason).where(Reject.rig_id == rig.id, Reject.time > now - DAY)
    rejects = rejects.where(Reject.time <= now + FAR_AHEAD, ~Reject.reason.endswith(WRONG_HASH))
    own = (Epoch.rig_id == rig.id) & (Epoch.time <= now + FAR_AHEAD)
    nights = nights_of(session, [rig], now)[rig.id]
    return Facts(
        now=now,
        timezone=rig.timezone,
        limits=limits,
        open=open_alerts,
        last_heard=rig.last_heard,
        hearing_since=rig.hearing_since,
        listening_since=listening_since,
        report=report,
        report_time=rig.report_time,
        nightly_lows_v=nights.lows_v,
        photos_waiting_earlier=session.scalar(earlier.with_only_columns(Telemetry.backlog_photos)),
        twins_at=rig.twins_at,
        resets=session.scalars(resets.order_by(Gap.end.desc())).all(),
        rejects=[(time, reason) for time, reason in session.execute(rejects.order_by(Reject.time.desc()))],
        missed_daily=_missed_daily(session, rig, own, report, ("daily missing", "") in open_alerts),
        triggers=_triggers(session, rig, own),
        days=_days(session, own),
        set_aside=_set_aside(session, rig),
        gauge=_gauge(session, rig, _neighbours(rig, rigs, limits), nights.coldest_c, now),
        erosion=_erosion(session, rig, own) if erosion_wanted else None,
    )


def _missed_daily(
    session: Session, rig: Rig, own: Which, report: protocol.Telemetry | None, already: bool
) -> datetime | None:
    """The latest daily time, if the station had that schedule then and no epoch has stood in for it."""
    if not (report and report.schedule and report.schedule.daily and rig.report_time):
        return None
    local = rig.report_time.astimezone(ZoneInfo(rig.timezone))
    days = (local.date() - back * DAY for back in range(3))
    times = (
        datetime.combine(day, at, local.tzinfo).astimezone(UTC)
        for day in days
        for at in report.schedule.daily
    )
    due = max(time for time in times if time + _DAILY_GRACE <= rig.report_time)
    # Maintenance excuses a day, but brings back none that was reported as missing.
    if rig.maintenance_until and due < rig.maintenance_until and not already:
        return None
    stands_in = (Epoch.time <= due + _DAILY_GRACE) | Epoch.kind.not_in(STORM_KINDS)
    if session.scalar(select(Epoch.id).where(own, Epoch.time >= due - HOUR, stands_in).limit(1)):
        return None
    before = select(Telemetry.report["schedule"]).where(Telemetry.rig_id == rig.id, Telemetry.time < due)
    schedule = session.scalar(before.order_by(Telemetry.time.desc()).limit(1))
    return (
        due
        if schedule and protocol.Schedule.model_validate(schedule).daily == report.schedule.daily
        else None
    )


def _triggers(session: Session, rig: Rig, own: Which) -> list[Fired]:
    query = select(Epoch.record_id, Epoch.time, Epoch.kind, Epoch.cameras).where(own)
    rows = session.execute(
        query.where(Epoch.status != "waiting").order_by(Epoch.time.desc()).limit(_TRIGGERS)
    ).all()
    photos = select(Photo.trigger_id, Photo.camera).where(Photo.rig_id == rig.id)
    answered = defaultdict(set)
    for trigger, camera in session.execute(
        photos.where(Photo.trigger_id.in_([row.record_id for row in rows]))
    ):
        answered[trigger].add(camera)
    return [
        Fired(time=time, kind=kind, expected=frozenset(cameras), answered=frozenset(answered[trigger]))
        for trigger, time, kind, cameras in rows
    ]


def _measured(session: Session, which: Which, count: int, in_full: int) -> list[Measured]:
    columns = Epoch.id, Epoch.time, Epoch.result["status"].astext, Epoch.reason, Epoch.median_precision
    query = select(*columns, Epoch.usable, Epoch.flags).where(Epoch.measured_at.is_not(None), which)
    rows = session.execute(query.order_by(Epoch.time.desc()).limit(count)).all()
    full = select(Epoch.id, Epoch.result).where(Epoch.id.in_([row[0] for row in rows[:in_full]]))
    results = {row.id: row.result for row in session.execute(full)} if rows and in_full else {}
    return [
        Measured(
            id=key,
            time=time,
            status=status,
            reason=why,
            median_precision=sigma,
            usable=usable,
            flags=flags,
            result=results.get(key) or {},
        )
        for key, time, status, why, sigma, usable, flags in rows
    ]


def _days(session: Session, own: Which) -> list[Measured]:
    """An epoch that is being measured again counts with its last result, unless that lacked photos."""
    settled = (Epoch.status.not_in(PENDING) & Epoch.wait_until.is_(None)) | Epoch.coverage.is_not(None)
    return _measured(session, own & Epoch.kind.not_in(STORM_KINDS) & settled, _DAYS, _DAYS_IN_FULL)


def _set_aside(session: Session, rig: Rig) -> Measured | None:
    broke = (Epoch.crashes >= MOST_CRASHES) | (Epoch.interruptions >= MOST_INTERRUPTIONS)
    broke &= Epoch.crashes + Epoch.interruptions > literal_column("0")  # as the index words it
    broke &= (Epoch.rig_id == rig.id) & Epoch.status.not_in(PENDING)
    return next(iter(_measured(session, broke, 1, 0)), None)


def _neighbours(rig: Rig, rigs: Sequence[Rig], limits: Thresholds) -> dict[int, str]:
    def near(other: Rig) -> bool:
        if not (rig.place and other.place and rig.place["crs"] == other.place["crs"]):
            return False
        return (
            math.dist(*((one["x"], one["y"]) for one in (rig.place, other.place)))
            < limits.neighbour_km * 1000
        )

    return {
        one.id: one.name for one in rigs if one.id != rig.id and (one.name in limits.neighbours or near(one))
    }


def _gauge(
    session: Session, rig: Rig, neighbours: Mapping[int, str], coldest_c: float | None, now: datetime
) -> Gauge:
    minute, depth = func.date_trunc("minute", Tip.time).label("minute"), func.sum(Tip.depth_mm)
    today = Tip.rig_id == rig.id, Tip.time > now - DAY, Tip.time <= now + FAR_AHEAD, ~Tip.time_uncertain
    soil = select(func.min(Telemetry.soil_moisture)).where(
        Telemetry.rig_id == rig.id, Telemetry.time.between(now - WETTING_WINDOW, now + FAR_AHEAD)
    )
    last_gap = select(Gap.end).where(Gap.rig_id == rig.id, Gap.end <= now + FAR_AHEAD)
    last_gap = last_gap.order_by(Gap.time.desc()).limit(1)
    last_tip, driest, gap_end = session.execute(
        select(
            select(func.max(Tip.time))
            .where(Tip.rig_id == rig.id, Tip.time <= now + FAR_AHEAD)
            .scalar_subquery(),
            soil.scalar_subquery(),
            last_gap.scalar_subquery(),
        )
    ).one()
    worst, too_fast, nearby = None, list[datetime](), {}
    if last_tip and last_tip > now - DAY:
        worst = session.execute(
            select(minute, depth)
            .where(*today, Tip.suspect.is_distinct_from(SECOND_GAUGE))
            .group_by("minute")
            .order_by(depth.desc())
        ).first()
        too_fast += session.scalars(
            select(Tip.time).where(*today, Tip.suspect == "rate").order_by(Tip.time.desc())
        )
    if neighbours:
        rain = select(Tip.rig_id, depth).where(Tip.rig_id.in_(neighbours), Tip.suspect.is_(None))
        window = Tip.time > now - WETTING_WINDOW, Tip.time <= (rig.report_time or now)
        nearby = {
            neighbours[key]: mm for key, mm in session.execute(rain.where(*window).group_by(Tip.rig_id))
        }
    return Gauge(
        last_tip=last_tip,
        worst_minute=(worst[0], worst[1]) if worst else None,
        too_fast=too_fast,
        last_gap=gap_end,
        driest_soil=driest,
        coldest_c=coldest_c,
        neighbours_mm=nearby,
    )


def _erosion(session: Session, rig: Rig, own: Which) -> Erosion | None:
    calm = select(Epoch).where(own, Epoch.status == "ok", Epoch.usable, Epoch.kind != "rain")
    pair = session.scalars(calm.order_by(Epoch.time.desc()).limit(2)).all()
    if len(pair) < 2:
        return None
    after, before = pair
    if after.mean_change is None or after.reference_key not in (before.reference_key, before.result_key):
        return None
    if before.reference_key and before.mean_change is None:
        return None
    rain = weather_of(session, rig, (before.time, after.time)).rain
    ends = np.array([before.time.timestamp(), after.time.timestamp()])
    return Erosion(
        epoch_id=after.id,
        start=before.time,
        rain_mm=float(np.ptp(rain.fallen_mm(ends))) if rain else 0.0,
        lowering=(before.mean_change or 0) - after.mean_change,
        # Both include the reference's error, which cancels in the difference, so this errs on the wide side.
        lowering_95=math.hypot(before.mean_change_95 or 0, after.mean_change_95 or 0),
        flags=tuple(dict.fromkeys((*before.flags, *after.flags))),
    )
