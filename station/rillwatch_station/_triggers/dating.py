"""When an event that the controller stamped truly happened. Pure."""

from dataclasses import dataclass, replace
from datetime import datetime

from rillwatch_station._spool import Stamp
from rillwatch_station._timekeeper import DRIFT, unwitnessed

_SLACK_S = 3.0


def reading(shown: datetime) -> float:
    """The RTC shows whole seconds, so on average it is half a second further."""
    return shown.timestamp() + 0.5


@dataclass(frozen=True, kw_only=True)
class Dating:
    """Events being handed over happened between `since` (None if unknown) and `now`.

    `errors` says how far the RTC was ahead at each of those two times.
    """

    since: float | None
    now: Stamp
    errors: tuple[float, float]
    heard: float  # from this time on, the agent was there to hear them
    last_checked: float | None  # the last contact before this run that was timed by a checked clock

    def either_side(self, rtc: float) -> list[float]:
        """An event's time if the RTC jumped before it, and if after."""
        return [rtc - error for error in reversed(self.errors)]

    def of_rtc(self, rtc: float) -> Stamp:
        before, after = self.errors
        now, since = self.now.seconds, rtc - after if self.since is None else self.since
        if abs(after - before) <= _SLACK_S + DRIFT * (now - since) and self.since is not None:
            share = min(max((rtc - since) / max(now - since, 1.0), 0.0), 1.0)
            options = [rtc - before - share * (after - before)]
        else:
            options = [rtc - after] if self.since is None else self.either_side(rtc)
        possible = [time for time in options if since - _SLACK_S <= time <= now + _SLACK_S]
        # What the clock as it now runs puts at this very moment has just happened.
        if len(possible) == 1 or (possible and possible[0] > now - _SLACK_S):
            boot = unwitnessed(self.now.boot) if self.now.boot and possible[0] < self.heard else self.now.boot
            return Stamp(min(possible[0], now), self.now.uncertain, boot)
        if possible or self.now.uncertain:
            return Stamp((possible or options)[0], uncertain=True)
        return Stamp(min(max(options[0], since), now), uncertain=True)

    def of_age(self, age: float) -> Stamp:
        return replace(self.now, seconds=self.now.seconds - age)
