"""The model's rules for firing, as in firmware/controller/triggers.cpp. Times are seconds of uptime."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from .lines import Report
from .schedule import Schedule

DAILY, COMMAND, AFTER_RAIN, TIPS = 1, 2, 4, 8
DAY = 86_400
# A daily shot that a reset or a step of the clock passed over is still taken this much later.
DAILY_GRACE = 120
# The cameras need this long to expose and store a picture.
SETTLE = 3


@dataclass
class Triggers:
    waiting: int = 0
    held_until: int = 0
    tips: int = 0
    last_tip: int | None = None
    """None once the shot after the rain is taken."""
    last_shot: int | None = None
    last_daily: int | None = None
    """By the clock, not the uptime."""

    @classmethod
    def restored(cls, kept: Iterable[Report], clock: int | None) -> Self:
        """From the log after a reset. What cannot be dated counts as having just happened."""
        state = cls()
        for report in kept:
            stamp, clock_set, detail = report.values
            then = min(stamp - clock, 0) if clock is not None and clock_set else 0
            if report.kind == "TIP":
                state.tips += 1
                state.last_tip = then
            elif report.kind == "FIRED":
                state._note_shot(detail, then)
                if detail & DAILY and clock_set:
                    state.last_daily = stamp
        return state

    def just_fired(self, uptime: int) -> bool:
        return self.last_shot == uptime

    def tip(self, schedule: Schedule, uptime: int) -> None:
        self.tips += 1
        self.last_tip = uptime
        rested = self.last_shot is None or uptime - self.last_shot >= schedule.least_interval
        if 0 < schedule.every_tips <= self.tips and rested:
            self.waiting |= TIPS

    def hold(self, seconds: int, uptime: int) -> bool:
        if seconds and (self.waiting or self._settling(uptime)):
            return False
        # One more, since the present second is partly gone.
        self.held_until = uptime + seconds + 1 if seconds else 0
        return True

    def take(self, schedule: Schedule, uptime: int, clock: int) -> int:
        """The reasons for which to fire now, if any."""
        for minute in schedule.daily:
            late = (clock - minute * 60) % DAY
            taken = self.last_daily is not None and 0 <= self.last_daily - (clock - late) < 2 * DAILY_GRACE
            if late < DAILY_GRACE and not taken:
                self.waiting |= DAILY
        if (
            schedule.after_rain
            and self.last_tip is not None
            and uptime - self.last_tip >= schedule.after_rain
        ):
            self.waiting |= AFTER_RAIN
        if not self.waiting or uptime < self.held_until or self._settling(uptime):
            return 0
        reasons, self.waiting = self.waiting, 0
        self._note_shot(reasons, uptime)
        if reasons & DAILY:
            self.last_daily = clock
        return reasons

    def wakes(self, schedule: Schedule, uptime: int, clock: int) -> list[int]:
        """The uptimes at which `take` may next have something, so that the model can skip to them."""
        wakes = [uptime + ((minute * 60 - clock) % DAY or DAY) for minute in schedule.daily]
        if self.last_tip is not None:
            wakes.append(self.last_tip + schedule.after_rain)
        if self.last_shot is not None:
            wakes.append(self.last_shot + SETTLE)
        return [*wakes, self.held_until]

    def _settling(self, uptime: int) -> bool:
        return self.last_shot is not None and uptime - self.last_shot < SETTLE

    def _note_shot(self, reasons: int, uptime: int) -> None:
        self.last_shot = uptime
        if reasons & (TIPS | AFTER_RAIN):
            self.tips = 0
        if reasons & AFTER_RAIN:
            self.last_tip = None
