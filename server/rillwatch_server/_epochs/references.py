"""Keeps each epoch compared with its period's reference, in whatever order epochs arrive.

The reference is the period's earliest usable epoch. Whether one is usable shows only once it is measured,
so the epochs before the present reference are tried one at a time, earliest first. An epoch of uncertain
time counts as later than all others: a wrong clock must not decide what years are compared with.

An epoch that the engine calls a better reference is promoted: it takes the place of the one that it was
compared with, and all from that place on follow it. A usable epoch that arrives for a time before that place
still comes first, since the ground may have changed in between.

A period starts at a tillage, at a chosen reference, and at an epoch that nothing linked to its reference.
In the last two no epoch is promoted.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, and_, func, or_, select, tuple_
from sqlalchemy.orm import Session

from rillwatch_server._database import IN_WORK, PENDING, Epoch, Rig
from rillwatch_server._database.epochs import IS_REFERENCE
from rillwatch_server._epochs.queue import defer_measurements, set_urgency

_ORDER = Epoch.time_uncertain, Epoch.time, Epoch.id
_SECOND_TIME = 1000  # an epoch that has a surface already yields to all that have none


@dataclass(frozen=True)
class Period:
    where: ColumnElement[bool]
    reference: Epoch | None
    candidate: Epoch | None  # the next that might become the reference
    start: tuple[Any, ...]  # the place in `_ORDER` from which epochs follow the reference

    def follows_reference(self, epoch: Epoch) -> bool:
        return self.reference not in (None, epoch) and _place(epoch) >= self.start

    def fits(self, epoch: Epoch) -> bool:
        """Whether the epoch's result is compared with what it should be, as far as that is settled."""
        if self.candidate:
            return epoch is not self.candidate
        return self.reference is None or epoch.reference_key == (
            self.reference.result_key if self.follows_reference(epoch) else None
        )


class _Span(NamedTuple):
    start: datetime | None
    end: datetime | None
    is_pinned: bool  # its first usable epoch stays the reference


class _Periods:
    def __init__(self, session: Session, rig: Rig) -> None:
        starting = select(Epoch).where(Epoch.rig_id == rig.id, Epoch.starts_period).order_by(Epoch.time)
        self.unlinked = session.scalars(starting).all()
        self._pinned = {*rig.chosen_references, *(epoch.time for epoch in self.unlinked)}
        self._starts = sorted({*rig.tillage, *self._pinned})
        self.all = [
            _Span(start, end, start in self._pinned) for start, end in pairwise([None, *self._starts, None])
        ]

    def at(self, time: datetime) -> _Span:
        return self.all[bisect_right(self._starts, time)]

    def before(self, start: datetime) -> _Span:
        return self.all[bisect_left(self._starts, start)]


def period_of(session: Session, rig: Rig, time: datetime) -> Period:
    return _period(session, rig, _Periods(session, rig).at(time))


def mark_queued(epoch: Epoch, now: datetime) -> None:
    epoch.status, epoch.reason, epoch.queued_at = "queued", None, now
    epoch.job_id, epoch.crashes, epoch.interruptions, epoch.starts_period = None, 0, 0, False


def plan(session: Session, rig: Rig, changed: Iterable[Epoch | datetime], now: datetime) -> None:
    """Make the jobs that are due in the periods of these epochs or times."""
    periods, by_period = _Periods(session, rig), defaultdict(list)
    for one in changed:
        by_period[periods.at(one if isinstance(one, datetime) else one.time)].append(one)
    for span in (span for span in periods.all if span in by_period):
        period, own = _after_promotion(session, rig, span), by_period[span]
        # An epoch that only follows the reference changes nothing for any other, so no other is read.
        followers = [one.id for one in own if isinstance(one, Epoch) and period.follows_reference(one)]
        _plan(session, period, now, followers if len(followers) == len(own) else None)
    _link_again(session, rig, periods, now)


def plan_all(session: Session, rig: Rig, now: datetime) -> None:
    periods = _Periods(session, rig)
    for span in periods.all:
        _plan(session, _after_promotion(session, rig, span), now)
    _link_again(session, rig, periods, now)


def due_epochs(session: Session, rig: Rig) -> set[int]:
    """The measured epochs that are queued, or will be once their period's reference is settled."""
    due = (Epoch.rig_id == rig.id) & Epoch.status.in_(IN_WORK)
    for period in (_period(session, rig, span) for span in _Periods(session, rig).all):
        if first := period.candidate:
            is_later = tuple_(*_ORDER) >= tuple_(*min(_place(first), period.start or _place(first)))
            due |= period.where & is_later & (Epoch.status != "waiting")
    return set(session.scalars(select(Epoch.id).where(due, Epoch.measured_at.is_not(None))))


def _link_again(session: Session, rig: Rig, periods: _Periods, now: datetime) -> None:
    """An epoch starts a period only while the reference that it failed to link to would be its own."""
    for epoch in (epoch for epoch in periods.unlinked if epoch.starts_period):
        before = _period(session, rig, periods.before(epoch.time))
        is_same = before.reference and before.reference.result_key == epoch.reference_key
        if epoch.time in (*rig.tillage, *rig.chosen_references) or not (before.candidate or is_same):
            mark_queued(epoch, now)
            plan(session, rig, [epoch], now)
            return


def urgency(epoch: Epoch) -> int:
    """The job's priority, highest first."""
    had_surface = "dem.tif" in epoch.result_files or epoch.coverage is not None  # the latter if thinned
    return -min(epoch.priority, 10**6) - (_SECOND_TIME if had_surface else 0)


def _place(epoch: Epoch) -> tuple[Any, ...]:
    return epoch.time_uncertain, epoch.time, epoch.id


def _period(session: Session, rig: Rig, span: _Span) -> Period:
    where = Epoch.rig_id == rig.id
    if span.start:
        where &= Epoch.time >= span.start
    if span.end:
        where &= Epoch.time < span.end

    def earliest(which: ColumnElement[bool], before: tuple[Any, ...] = ()) -> Epoch | None:
        for uncertain in (False, True):  # one at a time, so that an index gives the order
            query = select(Epoch).where(where, which, Epoch.time_uncertain == uncertain)
            is_last = before[:1] == (uncertain,)
            if is_last:
                query = query.where(tuple_(Epoch.time, Epoch.id) < tuple_(*before[1:]))
            if (found := session.scalar(query.order_by(Epoch.time, Epoch.id).limit(1))) or is_last:
                return found
        return None

    reference = earliest(IS_REFERENCE)
    start = _place(reference) if reference else ()
    untried = or_(Epoch.status.in_(IN_WORK), Epoch.reference_key.is_not(None))
    promoted = select(Epoch).where(
        where,
        Epoch.promotion > 0,
        ~Epoch.time_uncertain,
        Epoch.stands_from <= Epoch.time,
        IS_REFERENCE | untried,
    )
    if span.start:  # a tillage that was entered since may lie between it and its place
        promoted = promoted.where(Epoch.stands_from >= span.start)
    promoted = promoted.order_by(Epoch.stands_from, Epoch.promotion.desc())
    best = None if span.is_pinned else session.scalar(promoted.limit(1))
    if best is None or (reference and start < (False, best.stands_from, 0)):
        return Period(where, reference, earliest(untried, before=start), start)
    start = False, best.stands_from, 0
    if best.status == "ok" and best.is_reference:
        return Period(where, best, earliest(untried, before=start), start)
    return Period(where, None, earliest(untried, before=start) or best, start)


def _after_promotion(session: Session, rig: Rig, span: _Span) -> Period:
    """The period, once its earliest better reference is promoted. Each is tried once for a place."""
    period = _period(session, rig, span)
    if span.is_pinned or period.reference is None or period.candidate or period.reference.time_uncertain:
        return period
    since = period.start[1]
    offers = select(Epoch).where(
        period.where,
        Epoch.better_reference,
        Epoch.status == "ok",
        Epoch.reference_key == period.reference.result_key,
        ~Epoch.time_uncertain,
        Epoch.time >= since,
        Epoch.stands_from.is_distinct_from(since),
    )
    if (better := session.scalar(offers.order_by(Epoch.time, Epoch.id).limit(1))) is None:
        return period
    better.stands_from, better.promotion = since, period.reference.promotion + 1
    return _period(session, rig, span)


def _plan(session: Session, period: Period, now: datetime, only: list[int] | None = None) -> None:
    jobless = and_(Epoch.status == "queued", Epoch.job_id.is_(None))
    if reference := period.reference:
        due = jobless
        if period.candidate is None:  # or else the reference may be about to change again
            due |= and_(
                Epoch.status.not_in(PENDING), Epoch.reference_key.is_distinct_from(reference.result_key)
            )
        after = and_(period.where, tuple_(*_ORDER) >= tuple_(*period.start), Epoch.id != reference.id)
        later = select(Epoch).where(after if only is None else Epoch.id == func.any(only), due)
        _start(session, [(epoch, urgency(epoch)) for epoch in session.scalars(later.order_by(*_ORDER))], now)
    if (candidate := period.candidate) and candidate.status != "running":
        # It is as urgent as the most urgent new epoch that waits for it.
        held = select(func.min(Epoch.priority)).where(period.where, jobless, Epoch.measured_at.is_(None))
        keenest = session.scalar(held)
        pressing = urgency(candidate) if keenest is None else max(urgency(candidate), -keenest)
        if candidate.status == "queued" and candidate.job_id:
            set_urgency(session, candidate.job_id, pressing)
        else:
            _start(session, [(candidate, pressing)], now)


def _start(session: Session, jobs: list[tuple[Epoch, int]], now: datetime) -> None:
    for epoch, _ in jobs:
        if epoch.status != "queued":
            mark_queued(epoch, now)
    defer_measurements(session, jobs)
