"""Turns the controller's events into tips, gaps and triggers, in one commit with its cursor."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace

from rillwatch_protocol import Tip
from rillwatch_station import _controller as board
from rillwatch_station._spool import Spool, Stamp

from .book import kind_of
from .dating import Dating, is_firm, reading
from .gaps import Gaps
from .leftovers import Leftovers, Pulse

# Above the heaviest minute of rain ever measured, about 38 mm.
_IMPOSSIBLE_MM_PER_S = 40 / 60
_RATE_TIPS = 10
# After these the board is counting again at once. After a loss of power nobody knows how long it was off.
_BRIEF_RESETS = ("watchdog", "reset pin")


@dataclass(frozen=True)
class Listener:
    """Called inside the commit."""

    fired: Callable[[str, Stamp, tuple[str, ...]], None]  # the trigger's id, its time and its reasons
    fired_undated: Callable[[str, tuple[str, ...]], None]
    tipped: Callable[[Stamp], None]


@dataclass(frozen=True)
class _Between:
    """An event lies from `before` to `after`. `last` is the firm time before it, if there is one."""

    before: float
    after: Stamp
    last: Stamp | None


class RainLog:
    def __init__(self, spool: Spool, tip_mm: float, leftovers: Leftovers, listener: Listener) -> None:
        self._spool = spool
        self.tip_mm = tip_mm
        self._gaps = Gaps(spool)
        self._leftovers = leftovers
        self._listener = listener
        self._recent_tips: list[float] = []

    @property
    def cursor(self) -> board.Cursor | None:
        """Of the last event that is committed."""
        noted = self._spool.db.recall("controller")
        return board.Cursor(*noted) if noted else None

    def record(self, events: Sequence[board.Event], dating: Dating) -> None:
        stamps, now, last = dating.stamps(events), dating.now.seconds, None
        firm = [stamp if stamp and is_firm(stamp) else None for stamp in stamps]
        known = [stamp.seconds for stamp in firm if stamp]
        before = min(now, *known[:1], now if dating.since is None else dating.since)
        with self._spool.db.transaction():
            previous = self.cursor
            if dating.now.uncertain and self._spool.db.recall("doubt") is None:
                self._spool.db.note("doubt", dating.since or before)
            for index, (event, stamp) in enumerate(zip(events, stamps, strict=True)):
                # An event without a firm time lies between its neighbours that have one.
                after = next(filter(None, firm[index:]), dating.now)
                after = Stamp(after.seconds, uncertain=True) if stamp and not firm[index] else after
                between = _Between(before, replace(after, seconds=max(after.seconds, before)), last)
                if previous and previous.log != event.cursor.log:
                    self._gap(f"new-{event.cursor.key}", between, "controller replaced", dating)
                    # The old board took with it the pulses that it had not handed over.
                    self._leftovers.note_blind_spell(min(dating.since or before, now), now)
                    previous = None
                self._record(event, stamp, between, previous, dating)
                last, previous = firm[index] or last, event.cursor
                before = max(last.seconds, before) if last else before
            self._spool.db.note("controller", astuple(events[-1].cursor))

    def end_doubt(self, now: float) -> None:
        """The time is known again. Triggers dated while it was not may be far from their photos."""
        if (start := self._spool.db.recall("doubt")) is not None:
            with self._spool.db.transaction():
                self._leftovers.note_blind_spell(min(start, now), now)
                self._gaps.mend(now)
                self._spool.db.note("doubt", None)

    def _record(
        self,
        event: board.Event,
        stamp: Stamp | None,
        between: _Between,
        previous: board.Cursor | None,
        dating: Dating,
    ) -> None:
        key, before, after = event.cursor.key, between.before, between.after.seconds
        match event:
            case board.Tip():
                when = stamp or Stamp((before + after) / 2, uncertain=True)
                suspect = "rate" if stamp and self._is_too_fast(stamp.seconds) else None
                self._tip(event.cursor, event.cursor.tips, when, "relay" if event.near_relay else suspect)
                self._listener.tipped(when)
            case board.Fired() if stamp and is_firm(stamp):
                self._listener.fired(f"trigger-{key}", stamp, event.reasons)
            case board.Fired():
                # Its photos know better when it was.
                self._leftovers.note_blind_spell(dating.since or before, dating.now.seconds)
                times = dating.either_side(reading(event.time)) if event.time else []
                self._leftovers.note_undated(Pulse(f"trigger-{key}", kind_of(event.reasons), times))
                self._listener.fired_undated(f"trigger-{key}", event.reasons)
            case board.Reset() if previous:
                self._spool.db.note("resets", self._spool.db.recall("resets", 0) + 1)
                if stamp and is_firm(stamp) and event.cause in _BRIEF_RESETS:
                    self._gaps.add_brief(key, stamp, "controller reset", dating)
                else:
                    self._gap(key, between, "controller reset", dating)
            # Without `previous` these are the tips of another board's earlier life.
            case board.Lost() if previous:
                self._spool.db.note("resets", self._spool.db.recall("resets", 0) + event.resets)
                self._gap(key, between, "log overflow", dating, event.tips)
                self._leftovers.note_blind_spell(before, after)
                for number in range(1, event.tips + 1):
                    when = Stamp(before + (after - before) * number / (event.tips + 1), uncertain=True)
                    self._tip(event.cursor, event.cursor.tips - event.tips + number, when, None)

    def _tip(self, cursor: board.Cursor, count: int, stamp: Stamp, suspect: str | None) -> None:
        counter = cursor.counter
        tip = Tip(
            id=f"tip-{counter}-{count}",
            **stamp.fields,
            counter=counter,
            count=count,
            depth_mm=self.tip_mm,
            suspect=suspect,
        )
        self._spool.outbox.add(tip, stamp.boot)

    def _gap(self, key: str, between: _Between, cause: str, dating: Dating, tips: int = 0) -> None:
        self._gaps.add(key, between.last, between.after, cause, dating, tips)

    def _is_too_fast(self, time: float) -> bool:
        self._recent_tips = [*self._recent_tips[-_RATE_TIPS:], time]
        if len(self._recent_tips) <= _RATE_TIPS:
            return False
        return 0 <= time - self._recent_tips[0] < _RATE_TIPS * self.tip_mm / _IMPOSSIBLE_MM_PER_S
