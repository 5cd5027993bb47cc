"""The station's idea of true time: this boot's monotonic clock plus an offset from the best source.

A Pi without a clock battery starts with a plausible but wrong date, and its wall clock may jump at any
moment. So the wall clock is followed only while a time service steers it.
"""

import math

from rillwatch_protocol import ClockHealth
from rillwatch_station._clock import Clock
from rillwatch_station._spool import Spool, Stamp

# Less than this is within what a round trip or a clock of whole seconds can tell.
NOTICEABLE_S = 2.0
# A Pi's crystal drifts by about a second in this time; the controller's RTC does far better.
_FRESH_S = 6 * 3600
# Beyond this, it is the RTC that is wrong and not the Pi that has drifted.
_LARGEST_DRIFT_S = 120
# What even a cheap crystal stays within. A larger error is a jump.
DRIFT = 1e-4
# How often it is written to the memory card that the time was right.
_NOTE_EVERY_S = 3600
_EARLIEST, _LATEST = 0.0, 4e9


def unwitnessed(boot: str) -> str:
    """Stands for `boot` in the stamp of an event that the controller timed while the agent was down."""
    return f"{boot} before"


class Timekeeper:
    """`source` is "system" or "server". Until then it is "controller" or "none", and times are uncertain."""

    def __init__(self, clock: Clock, spool: Spool) -> None:
        self._clock = clock
        self.boot_id = clock.boot_id
        self._spool = spool
        self.corrected = 0.0  # the sum of all shifts of unchecked times
        self._server_offset: float | None = None
        boot, self._offset, self.source = spool.db.recall("clock", (None, 0.0, "none"))
        checked_boot, checked = spool.db.recall("clock checked", (None, 0.0))
        self._checked = self._noted = checked if checked_boot == boot == clock.boot_id else -math.inf
        if boot != clock.boot_id:
            wall = min(max(clock.wall(), _EARLIEST), _LATEST)
            self._offset, self.source = wall - clock.monotonic(), "none"
            self._spool.db.note("clock", (clock.boot_id, self._offset, self.source))
        self.step()

    def monotonic(self) -> float:
        return self._clock.monotonic()

    def now(self) -> float:
        return float(self._clock.monotonic() + self._offset)

    def stamp(self, seconds: float | None = None) -> Stamp:
        boot = None if self._is_checked else self._clock.boot_id
        return Stamp(self.now() if seconds is None else seconds, not self._is_checked, boot)

    def server_now(self) -> float | None:
        return None if self._server_offset is None else self._clock.monotonic() + self._server_offset

    @property
    def is_fresh(self) -> bool:
        """Whether the time is good enough to set another clock by."""
        return self._clock.monotonic() - self._checked < _FRESH_S

    @property
    def _is_checked(self) -> bool:
        return self.source in ("system", "server")

    def step(self) -> None:
        if self._clock.synchronised():
            self._adopt(self._clock.wall(), "system")

    def hear_server(self, time: float, round_trip: float) -> None:
        self._server_offset = time + round_trip / 2 - self._clock.monotonic()
        # A slow round trip says little about when the server read its clock.
        is_usable = round_trip < NOTICEABLE_S or not self._is_checked
        if is_usable and not self._clock.synchronised():
            self._adopt(time + round_trip / 2, "server")

    def hear_controller(self, time: float) -> None:
        error = abs(time - self.now())
        drifted = min(NOTICEABLE_S + DRIFT * (self._clock.monotonic() - self._checked), _LARGEST_DRIFT_S)
        if self.source == "none":
            self._adopt(time, "controller")
        elif not self.is_fresh and NOTICEABLE_S < error < drifted:
            self._offset = time - self._clock.monotonic()

    def health(self) -> ClockHealth:
        error = None if self.source == "none" else round(self._clock.wall() - self.now(), 1)
        return ClockHealth(source=self.source, error_s=error)

    def _adopt(self, time: float, source: str) -> None:
        shift, monotonic = time - self.now(), self._clock.monotonic()
        if source != self.source or abs(shift) > NOTICEABLE_S or monotonic - self._noted > _NOTE_EVERY_S:
            with self._spool.db.transaction():
                if not self._is_checked:
                    self._correct(shift if abs(shift) > NOTICEABLE_S else 0.0, source != "controller")
                self._spool.db.note("clock", (self._clock.boot_id, self._offset + shift, source))
                if source != "controller":
                    self._spool.db.note("clock checked", (self._clock.boot_id, monotonic))
            self._noted = monotonic
        self._offset += shift
        self.corrected += 0.0 if self._is_checked else shift
        self.source = source
        if self._is_checked:
            self._checked = monotonic

    def _correct(self, shift: float, settled: bool) -> None:
        db, boot = self._spool.db, self._clock.boot_id
        for table in ("records", "cards") if settled else ():
            # What would lie in the future was timed after the clock went wrong.
            statement = f"UPDATE {table} SET boot = ? WHERE boot = ? AND time > ?"
            db.run(statement, boot, unwitnessed(boot), self.now() + shift)
        # Otherwise a large error may have begun at any time while nobody watched, and times stay uncertain.
        for group in (boot, unwitnessed(boot)) if abs(shift) < _LARGEST_DRIFT_S else (boot,):
            self._spool.outbox.correct(group, shift, settled)
            values = shift, not settled, None if settled else group, group
            db.run("UPDATE cards SET time = time + ?, uncertain = ?, boot = ? WHERE boot = ?", *values)
        if shift:  # These wait to be placed afresh.
            db.run("UPDATE cards SET boot = NULL WHERE unchecked AND trigger IS NULL")
        db.run(
            "UPDATE camera_clocks SET listed = listed + ?1, at = at + ?1, ahead = ahead - ?1, boot = ?2 "
            "WHERE boot = ?3",
            *(shift, None if settled else boot, boot),
        )
