"""Keeps as many tips as the controller has counted, whatever became of their records.

Where its count jumps, each missing tip gets a stand-in of uncertain time, inside a gap that says so. Both go
when the real records come.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from sqlalchemy import ColumnElement, delete, func, insert, select
from sqlalchemy.orm import Session

import rillwatch_protocol as protocol
from rillwatch_server._database import Gap, Rig, Telemetry, Tip

STAND_IN = "counted-"
# Ten metres of rain. A larger jump is a count gone wrong, and leaves only its gap.
_MOST_STAND_INS = 50_000
# The count in a report can be this much older than the report.
_STALE = timedelta(seconds=90)
_CONTROLLER = Telemetry.report["controller"]
_REPORTED = _CONTROLLER["tip_count"].as_float()

Span = tuple[datetime, datetime]


@dataclass(frozen=True)
class Count:
    """One counter of one rig. `depth_mm` is what its tips hold. The caller holds the rig's lock."""

    session: Session
    rig: Rig
    counter: str
    depth_mm: float
    now: datetime

    def take_tips(self, tips: Sequence[protocol.Tip]) -> list[Span]:
        """These have just been stored. Returns the gaps that were made."""
        counts = [tip.count for tip in tips]
        first, last = min(counts), max(counts)
        latest = self.now
        for gap, (low, high) in self._gaps_around(first, last):
            if any(low <= count <= high for count in counts):
                stand_ins = Tip.count.between(low, high), Tip.record_id.startswith(STAND_IN)
                self.session.execute(delete(Tip).where(self._own, *stand_ins))
                self.session.execute(delete(Gap).where(Gap.id == gap.id))
                first, latest, last = min(first, low), gap.end if high > last else latest, max(last, high)
        following = self.session.scalar(select(func.min(Tip.count)).where(self._own, Tip.count > last))
        earliest = min(tip.time for tip in tips)
        return self._fill(first, following or last, earliest, latest if following is None else self.now)

    def take_report(self, count: int, report: protocol.Telemetry) -> list[Span]:
        time = self.now if report.time_uncertain else min(report.time, self.now)
        return self._fill(count + 1, count, time, time)

    @property
    def _own(self) -> ColumnElement[bool]:
        return (Tip.rig_id == self.rig.id) & (Tip.counter == self.counter)

    def _gaps_around(self, first: int, last: int) -> Iterator[tuple[Gap, tuple[int, int]]]:
        stand_in = select(Tip.id).where(
            self._own, Tip.count.between(first, last), Tip.record_id.startswith(STAND_IN)
        )
        if self.session.scalar(stand_in.limit(1)):
            named = Gap.record_id.startswith(f"{STAND_IN}{self.counter}/", autoescape=True)
            for gap in self.session.scalars(select(Gap).where(Gap.rig_id == self.rig.id, named)).all():
                low, high = gap.record_id.split("/")[1:]
                yield gap, (int(low), int(high))

    def _fill(self, first: int, last: int, earliest: datetime, latest: datetime) -> list[Span]:
        """Looks for jumps from the last count that is known below `first`, up to and with `last`."""
        floor = self.session.scalar(select(func.max(Tip.count)).where(self._own, Tip.count < first))
        floor = self._first_reported(earliest) if floor is None else floor
        floor = first - 1 if floor is None else min(floor, first - 1)
        if floor >= last:
            return []
        known = select(Tip.count).where(self._own, Tip.count > floor, Tip.count <= last)
        counts = [floor, *sorted(set(self.session.scalars(known))), last + 1]
        is_credible = last - floor - (len(counts) - 2) <= _MOST_STAND_INS
        jumps = [(low + 1, high - 1) for low, high in pairwise(counts) if high - low > 1]
        return [self._bridge(low, high, high - low + 1 if is_credible else 0, latest) for low, high in jumps]

    def _first_reported(self, before: datetime) -> int | None:
        """Before its first tip, reports say where it stood. What it counted earlier is not this rig's."""
        query = select(_CONTROLLER).where(*self._reports, Telemetry.time < before)
        last = self.session.scalar(query.order_by(Telemetry.time.desc()).limit(1))
        if last is None or last.get("counter", self.counter) != self.counter:
            return None
        if "counter" not in last:  # an older agent does not say whose count it reports
            others = select(Tip.id).where(Tip.rig_id == self.rig.id, Tip.counter != self.counter)
            changes = select(Gap.id).where(Gap.rig_id == self.rig.id, Gap.cause == "controller replaced")
            if self.rig.twins_at or self.session.scalar(select(others.exists() | changes.exists())):
                return None
        return int(last["tip_count"])

    @property
    def _reports(self) -> tuple[ColumnElement[bool], ...]:
        is_heard = _CONTROLLER["state"].astext == "ok"
        return Telemetry.rig_id == self.rig.id, ~Telemetry.time_uncertain, is_heard, _REPORTED.is_not(None)

    def _bridge(self, low: int, high: int, missing: int, latest: datetime) -> Span:
        start, end = self._bounds(low, high, latest)
        common = {"rig_id": self.rig.id, "received_at": self.now}
        name = f"{STAND_IN}{self.counter}"
        gap = insert(Gap).values(
            **common, record_id=f"{name}/{low}/{high}", time=start, end=end, cause="tips missing"
        )
        if not self._is_stated(name, low):
            self.session.execute(gap.values(untimed_tips=missing))
        common |= {"counter": self.counter, "depth_mm": self.depth_mm, "time_uncertain": True}
        step = (end - start) / (missing + 1)
        rows = [
            common | {"record_id": f"{name}/{count}", "count": count, "time": start + step * number}
            for number, count in enumerate(range(low, low + missing), 1)
        ]
        if rows:
            self.session.execute(insert(Tip), rows)
        return start, end

    def _is_stated(self, name: str, low: int) -> bool:
        named = Gap.record_id.startswith(f"{name}/{low}/", autoescape=True)
        return self.session.scalar(select(Gap.id).where(Gap.rig_id == self.rig.id, named)) is not None

    def _bounds(self, low: int, high: int, latest: datetime) -> Span:
        """From when the count was last known to be below `low` until it was known to have reached `high`."""
        timed = select(Tip.time).where(self._own, ~Tip.time_uncertain).limit(1)
        before = self.session.scalar(timed.where(Tip.count < low).order_by(Tip.count.desc()))
        after = self.session.scalar(timed.where(Tip.count > high).order_by(Tip.count))
        end = min(after or latest, latest)
        start = min(before or self.rig.created_at, end)
        own = func.coalesce(_CONTROLLER["counter"].astext, self.counter) == self.counter
        reports = select(Telemetry.time).where(*self._reports, own).limit(1)
        below = reports.where(Telemetry.time.between(start, end), low > _REPORTED)
        if time := self.session.scalar(below.order_by(Telemetry.time.desc())):
            start = max(start, time - _STALE)
        reached = reports.where(Telemetry.time.between(start, end), high <= _REPORTED)
        end = self.session.scalar(reached.order_by(Telemetry.time)) or end
        following = select(Tip.time).where(self._own, Tip.count == high + 1, Tip.time.between(start, end))
        end = self.session.scalar(following) or end  # a guess at its time is still the best bound
        return min(start, end - timedelta(seconds=1)), end
