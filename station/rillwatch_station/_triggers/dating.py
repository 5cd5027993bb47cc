"""When the events that the controller stamped truly happened. Pure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise

from rillwatch_station import _controller as board
from rillwatch_station._spool import Stamp
from rillwatch_station._timekeeper import DRIFT, unwitnessed

_SLACK_S = 3.0
# A clock that is no further off has crept, and has not jumped or lost the time.
CREEP_S = 120.0
# Further back than a controller's log goes.
_OLDEST_S = 366 * 86400
# In place of a boot, for events from before this spool. Their times are likely right, but nothing can show
# that the RTC was never wrong for a while and set again by an earlier agent.
INHERITED = "inherited"


def reading(shown: datetime) -> float:
    """The RTC shows whole seconds, so on average it is half a second further."""
    return shown.timestamp() + 0.5


def is_firm(stamp: Stamp) -> bool:
    """Whether it is a clock's reading that nothing contradicts, and not a guess."""
    return not stamp.uncertain or stamp.boot is not None


@dataclass(frozen=True, kw_only=True)
class Dating:
    """Events being handed over happened between `since` (None if unknown) and `now`.

    `errors` says how far the RTC was ahead at each of those two times.
    """

    since: float | None
    now: Stamp
    errors: tuple[float, float]
    is_rtc_read: bool  # or else its present error is only assumed
    is_followed: bool  # whether `since` and its error were measured in this run of the agent
    last_checked: float | None  # the last contact before this run that was timed by a checked clock

    def stamps(self, events: Sequence[board.Event]) -> list[Stamp | None]:
        """If the times do not fit the log's order, the RTC has run in more ways than we know of."""
        stamps = [self._stamp(event) for event in events]
        rtc = [None if isinstance(one, board.Lost) or not one.time else reading(one.time) for one in events]
        firm = [stamp.seconds for stamp in stamps if stamp and is_firm(stamp)]
        is_in_order = all(first <= second + _SLACK_S for first, second in pairwise(firm))
        if self.since is None or (is_in_order and all(self._possible(one) for one in rtc if one)):
            return stamps
        is_present = True
        for index in reversed(range(len(stamps))):
            if (stamp := stamps[index]) and rtc[index]:
                is_present &= is_firm(stamp) and self._is_present(stamp.seconds)
                stamps[index] = stamp if is_present else Stamp(stamp.seconds, uncertain=True)
        return stamps

    def either_side(self, rtc: float) -> list[float]:
        """An event's time if the RTC jumped before it, and if after."""
        return [rtc - error for error in reversed(self.errors)]

    def _stamp(self, event: board.Event) -> Stamp | None:
        if isinstance(event, board.Lost):
            return None
        if event.time is not None:
            return self._of_rtc(reading(event.time))
        return None if event.age is None else replace(self.now, seconds=self.now.seconds - event.age)

    def _of_rtc(self, rtc: float) -> Stamp:
        now, boot = self.now.seconds, self.now.boot
        if self.since is None:
            return self._inherited(rtc)
        possible = self._possible(rtc)
        if not possible:
            guess = rtc - self.errors[1]
            return Stamp(guess if self.now.uncertain else min(max(guess, self.since), now), uncertain=True)
        time = min(possible[0], now)
        # What the clock as it now runs puts at this very moment has just happened.
        if self._is_present(time):
            return replace(self.now, seconds=time)
        # An RTC that has stopped may have been wrong before, unless the last contact leaves no room for that.
        is_bounded = now - self.since < CREEP_S and (self.is_followed or not self.now.uncertain)
        if len(possible) > 1 or not (self.is_rtc_read or is_bounded):
            return Stamp(time, uncertain=True)
        return Stamp(time, self.now.uncertain, unwitnessed(boot) if boot and not self.is_followed else boot)

    def _inherited(self, rtc: float) -> Stamp:
        now, time = self.now.seconds, rtc - self.errors[1]
        if self._is_present(time):
            return replace(self.now, seconds=min(time, now))
        # Had it been far off for long, the earlier agent would have set it.
        is_lately_off = abs(self.errors[1]) > CREEP_S and now - _OLDEST_S < rtc < now
        return Stamp(rtc if is_lately_off else time, uncertain=True, boot=INHERITED)

    def _is_present(self, time: float) -> bool:
        is_compared = self.is_rtc_read or self.is_followed or not self.now.uncertain
        return is_compared and abs(time - self.now.seconds) <= _SLACK_S

    def _possible(self, rtc: float) -> list[float]:
        assert self.since is not None
        (before, after), now, since = self.errors, self.now.seconds, self.since
        options = self.either_side(rtc)
        if abs(after - before) <= _SLACK_S + DRIFT * (now - since):
            share = min(max((rtc - before - since) / max(now - since, 1.0), 0.0), 1.0)
            options = [rtc - before - share * (after - before)]
        return [time for time in options if since - _SLACK_S <= time <= now + _SLACK_S]
