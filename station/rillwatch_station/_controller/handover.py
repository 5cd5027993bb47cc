"""Puts the controller's reports in order, so that each event is handed over once and none is skipped."""

from dataclasses import replace
from datetime import UTC, datetime

from .events import CAUSES, REASONS, Cursor, Event, Fired, Lost, Reset, Tip
from .lines import Report

# Two of the controller's logs: more than that waits on the controller while the agent cannot commit.
MOST_WAITING = 320
# Ten metres of rain. Each becomes a record, so a count that is garbage must not fill the disk.
MOST_LOST_TIPS = 50_000


class Handover:
    """A report is taken only if it is the very next one. After a garbled line the rest is asked for again."""

    def __init__(self, committed: Cursor | None) -> None:
        self._taken = committed
        self._waiting: list[Report | Lost] = []
        self._newest: Cursor | None = None
        self._booted: tuple[int, int, float] | None = None

    @property
    def after(self) -> int:
        """The sequence number after which events are wanted."""
        return self._taken.sequence if self._taken else 0

    @property
    def behind(self) -> bool:
        return (
            self._newest is not None
            and self._newest.sequence > self.after
            and len(self._waiting) < MOST_WAITING
        )

    def hear(self, report: Report, now: float) -> None:
        at = report.cursor
        present = report.kind in ("STATUS", "SENSORS", "ANSWER")
        if self._taken and (at.log != self._taken.log or (present and at.sequence < self.after)):
            self._taken = Cursor(at.log, 0, 0, 0)  # Another board, or an erased one.
        if present or not self._newest or at.log != self._newest.log or at.sequence > self._newest.sequence:
            self._newest = at
        if report.kind == "STATUS":
            self._booted = (at.log, at.boots, now - report.values[0])
        if present or len(self._waiting) >= MOST_WAITING:
            return
        if report.kind == "LOST":
            if report.values[0] <= self.after + 1 <= at.sequence:
                self._take_lost(self._never_fewer(at))
        elif at.sequence == self.after + 1:
            self._taken = self._never_fewer(at, new_tips=report.kind == "TIP")
            self._waiting.append(replace(report, cursor=self._taken))

    def _never_fewer(self, at: Cursor, new_tips: int = 0) -> Cursor:
        """A damaged slot drops out of the controller's count, which must not give two tips one number."""
        return replace(at, tips=max(at.tips, self._taken.tips + new_tips)) if self._taken else at

    def _take_lost(self, at: Cursor) -> None:
        # An agent with no cursor cannot tell whether that history was stored before, so it claims none.
        if before := self._taken:
            tips, resets = min(at.tips - before.tips, MOST_LOST_TIPS), max(at.boots - before.boots, 0)
            self._waiting.append(Lost(at, at.sequence - before.sequence, tips, resets))
        self._taken = at

    def events(self, now: float) -> list[Event]:
        return [item if isinstance(item, Lost) else self._event(item, now) for item in self._waiting]

    def acknowledge(self, cursor: Cursor) -> None:
        cursors = [item.cursor for item in self._waiting]
        if cursor in cursors:
            del self._waiting[: cursors.index(cursor) + 1]

    def _event(self, report: Report, now: float) -> Event:
        at = report.cursor
        seconds, clock_set, detail = report.values[:3]
        time = datetime.fromtimestamp(seconds, UTC) if clock_set else None
        event: Tip | Fired | Reset
        if report.kind == "TIP":
            event = Tip(at, time, None, near_relay=bool(detail & 1))
        elif report.kind == "FIRED":
            reasons = tuple(reason for bit, reason in enumerate(REASONS) if detail >> bit & 1)
            event = Fired(at, time, None, reasons or ("command",))
        else:
            causes = [cause for bit, cause in enumerate(CAUSES) if detail >> bit & 1]
            event = Reset(at, time, None, causes[0] if causes else "unknown")
        if time is None and self._booted and self._booted[:2] == (at.log, at.boots):
            return replace(event, age=max(now - self._booted[2] - seconds, 0.0))
        return event
