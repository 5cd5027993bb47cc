"""A rig has one gauge at a time, and a time in which none was followed is a gap.

Each counter is in use for a span. Where spans overlap, as when two stations share a settings file, the one
that was heard first is the rig's. The other's tips are kept and flagged, and so are those that a spare board
brings along from the bench. So are the epochs that it fired.
"""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import CounterSpan, Epoch, Gap, Rig, Telemetry, Tip
from rillwatch_server._database.records import SECOND_GAUGE, SECOND_STATION
from rillwatch_server._ingest.counts import STAND_IN, Count, Span

# The clocks of two stations differ by this much.
_MARGIN = timedelta(seconds=5)
# A tip shows that a counter is still in use. So long after its last report, the next report must.
_BETWEEN_REPORTS = timedelta(hours=2)
# More than a checked clock is corrected by, within a run of the agent or from one to the next.
_CLOCK_SLACK = timedelta(minutes=2)
_LATELY = timedelta(hours=1)
_SHORT_BREAK = timedelta(days=2)
_UNFOLLOWED = "unfollowed-"
_FIRED_BY = re.compile(r"trigger-([0-9a-f]{8})-\d+")


def account_for_rain(
    session: Session, rig: Rig, stored: Sequence[protocol.Record], last_report: object, now: datetime
) -> None:
    """`stored` have just been written, and `last_report` was the rig's before. The caller holds its lock."""
    reports = [one for one in stored if isinstance(one, protocol.Telemetry) and one.mode != "replay"]
    tips = [one for one in stored if isinstance(one, protocol.Tip)]
    previous = protocol.Telemetry.model_validate(last_report) if last_report and reports else None
    if previous and any(_ran_together(previous, report) for report in reports):
        rig.twins_at = now
    reports = [one for one in reports if one.controller and one.controller.counter]
    fired = [one.time for one in stored if _FIRED_BY.fullmatch(one.id)]
    if not (reports or tips or fired):
        return
    gauges = _Gauges(session, rig, now)
    gauges.touched += [(time, time) for time in fired]
    for report in sorted(reports, key=lambda one: one.time):
        gauges.take_report(report)
    for counter in dict.fromkeys(tip.counter for tip in tips):
        own = [tip for tip in tips if tip.counter == counter]
        gauges.take_tips(own)
        gauges.touched += Count(session, rig, counter, own[-1].depth_mm, now).take_tips(own)
    for report in sorted(reports, key=lambda one: one.time):
        board, before = report.controller, previous and previous.controller
        assert board and board.counter
        is_news = not before or (before.counter, before.tip_count) != (board.counter, board.tip_count)
        if is_news and board.tip_count and board.tip_mm:
            count = Count(session, rig, board.counter, board.tip_mm, now)
            gauges.touched += count.take_report(board.tip_count, report)
        previous = report
    gauges.settle()


def _ran_together(one: protocol.Telemetry, other: protocol.Telemetry) -> bool:
    """Whether two runs of an agent overlap. Two older agents, which name none, show only by their tips."""
    if one.time_uncertain or other.time_uncertain or "replay" in (one.mode, other.mode):
        return False
    if one.uptime_s is None or other.uptime_s is None:
        return False
    starts = [report.time.timestamp() - (report.uptime_s or 0) for report in (one, other)]
    overlap = min(one.time, other.time).timestamp() - max(starts)
    return one.run != other.run and overlap > _CLOCK_SLACK.total_seconds()


class _Gauges:
    """`touched` holds the times in which it may have changed whose tips count."""

    def __init__(self, session: Session, rig: Rig, now: datetime) -> None:
        self._session, self._rig, self._now = session, rig, now
        own = select(CounterSpan).where(CounterSpan.rig_id == rig.id)
        self._spans = list(session.scalars(own.order_by(CounterSpan.id)))
        self._breaks_changed = False
        self.touched: list[Span] = []

    def take_report(self, report: protocol.Telemetry) -> None:
        board = report.controller
        if report.time_uncertain or not (board and board.counter and board.state == "ok"):
            return
        time = min(report.time, self._now)
        own = [span for span in self._spans if span.counter == board.counter]
        if board.logged_since:
            since = min(board.logged_since, time)
            span = next((one for one in reversed(own) if one.since <= time and since <= one.until), None)
        else:
            since, span = time, _in_use(own, time)
        self._cover(span, board.counter, since, time, reported=True)

    def take_tips(self, tips: Sequence[protocol.Tip]) -> None:
        counter = tips[0].counter
        for tip in sorted(tips, key=lambda one: one.time):
            self.touched.append((tip.time, tip.time))
            if not tip.time_uncertain and tip.time <= self._now + _CLOCK_SLACK:
                span = _in_use([one for one in self._spans if one.counter == counter], tip.time)
                if not (span and span.reported) or span.since <= tip.time < span.until + _BETWEEN_REPORTS:
                    self._cover(span, counter, tip.time, tip.time, reported=False)

    def settle(self) -> None:
        if self._breaks_changed:
            self._state_breaks()
        if self.touched:
            start, end = min(one[0] for one in self.touched), max(one[1] for one in self.touched)
            self._flag(start - _MARGIN, end + _MARGIN)

    def _cover(
        self, span: CounterSpan | None, counter: str, since: datetime, until: datetime, *, reported: bool
    ) -> None:
        if span is None:
            span = CounterSpan(rig_id=self._rig.id, counter=counter, since=until, until=until, reported=False)
            self._session.add(span)
            self._session.flush()
            self._spans.append(span)
        is_last = all(other is span or other.since <= span.until for other in self._spans)
        self._breaks_changed |= since < span.since or reported > span.reported
        self._breaks_changed |= until > span.until and not is_last
        self.touched += [(since, span.since)] if since < span.since else []
        self.touched.append((min(span.until, until), until))
        span.since, span.until = min(span.since, since), max(span.until, until)
        span.reported |= reported

    def _state_breaks(self) -> None:
        """A new spool cannot know what its predecessor left undelivered, or how long there was none."""
        own = Gap.rig_id == self._rig.id
        self._session.execute(delete(Gap).where(own, Gap.record_id.startswith(_UNFOLLOWED)))
        for span in self._spans:
            start = self._followed_until(span) if span.reported else None
            if start is None or start >= span.since:
                continue
            told = select(Gap.id).where(own, Gap.cause == "controller replaced", Gap.time < span.since)
            if not self._session.scalar(told.where(Gap.end > start, Gap.time < start + _BETWEEN_REPORTS)):
                gap = Gap(rig_id=self._rig.id, record_id=f"{_UNFOLLOWED}{span.id}", received_at=self._now)
                gap.time, gap.end, gap.cause, gap.untimed_tips = start, span.since, "spool lost", 0
                self._session.add(gap)

    def _followed_until(self, span: CounterSpan) -> datetime | None:
        earlier = [one for one in self._spans if one.since < span.since]
        times = [one.until for one in earlier]
        if not any(one.reported for one in earlier):  # an older agent's reports make no span
            reports = select(Telemetry.time).where(
                Telemetry.rig_id == self._rig.id,
                Telemetry.time <= span.since + _BETWEEN_REPORTS,
                ~Telemetry.time_uncertain,
                Telemetry.report["run"].is_(None),
                Telemetry.report["controller"]["state"].astext == "ok",
            )
            times += self._session.scalars(reports.order_by(Telemetry.time.desc()).limit(1))
        return max(times, default=None)

    def _flag(self, start: datetime, end: datetime) -> None:
        if len({span.counter for span in self._spans}) < 2:
            return
        tips = select(Tip).where(Tip.rig_id == self._rig.id, Tip.time.between(start, end))
        for tip in self._session.scalars(tips.where(Tip.suspect.is_distinct_from("rate"))):
            is_placed = not tip.time_uncertain or tip.record_id.startswith(STAND_IN)
            if self._is_second(tip.counter, tip.time, is_placed):
                is_news = tip.suspect != SECOND_GAUGE and self._now - tip.time < _LATELY
                is_reported = any(span.reported for span in self._spans if span.counter == tip.counter)
                if is_news and not is_reported:  # its reports would say more
                    self._rig.twins_at = self._now
                tip.suspect = SECOND_GAUGE
            elif tip.suspect == SECOND_GAUGE:
                tip.suspect = None
        epochs = select(Epoch).where(Epoch.rig_id == self._rig.id, Epoch.time.between(start, end))
        for epoch in self._session.scalars(epochs):
            if fired_by := _FIRED_BY.fullmatch(epoch.record_id):
                is_second = self._is_second(fired_by[1], epoch.time, not epoch.time_uncertain)
                epoch.kind = epoch.kind.removesuffix(SECOND_STATION) + SECOND_STATION * is_second

    def _rank(self, span: CounterSpan) -> int:
        """By when it was first heard. A counter keeps its place through a short break, as for a new spool."""
        own = (one for one in self._spans if one.counter == span.counter and one.id < span.id)
        before = [one for one in own if span.since - one.until < _SHORT_BREAK]
        return min(map(self._rank, before[-1:]), default=span.id)

    def _is_second(self, counter: str, time: datetime, is_placed: bool) -> bool:
        own = [span for span in self._spans if span.counter == counter]
        # A time that may be weeks off shows nothing, so such an event goes with its counter's latest.
        is_placed = is_placed or any(span.since <= time <= span.until for span in own)
        when = time if is_placed else max((span.until for span in own), default=None)
        holder = min((s for s in self._spans if when and _holds(s, when, own)), key=self._rank, default=None)
        return holder is not None and holder.counter != counter


def _in_use(own: Sequence[CounterSpan], time: datetime) -> CounterSpan | None:
    """Of one counter's spans, the last to have begun by then, or else the first."""
    begun = [span for span in own if span.since <= time]
    if begun:
        return max(begun, key=lambda span: span.since)
    return min(own, key=lambda span: span.since, default=None)


def _holds(span: CounterSpan, time: datetime, rivals: Sequence[CounterSpan]) -> bool:
    """A counter that has been succeeded gets no margin, which would take its successor's first tips."""
    overlaps = any(one.since < span.until and span.since < one.until for one in rivals if one is not span)
    margin = _MARGIN if overlaps else timedelta()
    return span.since - margin <= time <= span.until + margin
