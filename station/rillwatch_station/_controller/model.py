"""The controller's firmware in Python, behind the same lines, with the clock passed in."""

import math
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from .events import CAUSES, Cause, Cursor, Readings
from .lines import BATCH, Answer, Report, Splitter, frame_report
from .model_triggers import COMMAND, Triggers
from .schedule import CAMERA_CHANNELS, LARGEST_SETTING, LONGEST_HOLD, Schedule

EVENTS_KEPT = 155
HEARTBEAT = 10
# What a DS3231 can hold: the years 2000 to 2099.
CLOCK_RANGE = range(946_684_800, 4_102_444_800)
# What the kernel keeps of a terminal that nobody reads.
UNREAD_BYTES = 4096


class SimulatedBoard:
    """A `Port` with a controller behind it. Safe to share between threads.

    `clock` gives true time in Unix seconds and never runs backwards. The board has no thread: it catches
    up with the clock whenever it is touched, so call `advance` while no agent reads it.
    `on_fire(time)` is the relay, and `on_power(channel, on)` a camera's supply.
    """

    def __init__(
        self,
        clock: Callable[[], float],
        *,
        on_fire: Callable[[float], None] = lambda time: None,
        on_power: Callable[[int, bool], None] = lambda channel, on: None,
        log: int = 1,
        clock_set: bool = True,
        resets_on_open: bool = False,
    ) -> None:
        self.on_fire = on_fire
        self.on_power = on_power
        self.readings = Readings(12.8, 17.5, 1.9, 14.0, 71.0)
        self.plugged = True
        """False cuts the serial cable; the board carries on."""
        self.clock_error: float | None = 0.0 if clock_set else None
        """Seconds by which its RTC is ahead; None if that has lost the time."""
        self.schedule = Schedule()
        self.cursor = Cursor(log, 0, 0, 0)
        """Of its newest event: `cursor.tips` is all that it ever counted."""
        self._clock = clock
        self._resets_on_open = resets_on_open
        self._lock = threading.RLock()
        self._kept: deque[Report] = deque(maxlen=EVENTS_KEPT)
        self._overwritten = self.cursor
        self._splitter = Splitter()
        self._open = False
        self._unread = b""
        self._off_until: dict[int, int] = {}
        self._now = self._booted = clock()
        self._triggers = Triggers()
        self._beats = 0
        self._boot("power on")

    def tip(self) -> None:
        with self._lock:
            self.advance()
            if not self.powered:
                return
            self._record("TIP", int(self._triggers.just_fired(self._uptime)))
            self._triggers.tip(self.schedule, self._uptime)
            self._act()

    def reset(self, cause: Cause = "watchdog") -> None:
        """Loses what a reset loses: holds, power cuts, waiting shots and unsent output."""
        with self._lock:
            self.advance()
            self._unread = self._unread[: len(self._unread) // 2]
            self._boot(cause)

    def switch_off(self) -> None:
        """It counts, fires and answers nothing until the next `reset`. Its cameras stay on."""
        with self._lock:
            self.advance()
            for channel in self._off_until:
                self.on_power(channel, True)
            self._off_until, self.powered = {}, False

    def advance(self) -> None:
        """Does all that has fallen due, each at its own time."""
        with self._lock:
            until = self._clock()
            if not self.powered:
                self._now = until
                return
            while True:
                wakes = [*self._off_until.values()]
                wakes += self._triggers.wakes(self.schedule, self._uptime, self._stamp)
                wake = min((wake for wake in wakes if wake > self._uptime), default=math.inf)
                if self._booted + wake > until:
                    break
                self._now = self._booted + wake
                self._act()
            self._now = max(self._now, until)
            self._act()
            if self._uptime // HEARTBEAT > self._beats:
                self._beats = self._uptime // HEARTBEAT
                self._send_status()

    def read(self, timeout: float) -> bytes:
        with self._lock:
            self._connect()
            data, self._unread = self._unread, b""
            return data

    def write(self, data: bytes) -> None:
        with self._lock:
            self._connect()
            for fields in self._splitter.feed(data):
                if len(fields) < 2 or not fields[0].isdigit():
                    continue
                number, command, *values = fields
                answer = Answer.REFUSED
                if all(value.isdigit() and int(value) < 1 << 32 for value in values):
                    answer = self._obey(int(number), command, [*map(int, values)])
                self._send("ANSWER", int(number), int(answer))
                self._act()

    def close(self) -> None:
        with self._lock:
            self._open = False
            self._unread = b""

    @property
    def _uptime(self) -> int:
        # The allowance keeps `booted + n - booted` from rounding down to n - 1.
        return int(self._now - self._booted + 1e-5)

    @property
    def _stamp(self) -> int:
        """The RTC's time or, like the firmware, the uptime while that is not set."""
        return (
            self._uptime if self.clock_error is None else int(self._booted + self.clock_error) + self._uptime
        )

    def _connect(self) -> None:
        self.advance()
        if not (self.plugged and self.powered):
            self.close()
            raise OSError("the simulated controller is unplugged")
        if not self._open:
            self._open = True
            if self._resets_on_open:
                self._boot("reset pin")

    def _boot(self, cause: Cause) -> None:
        self._booted, self.powered = self._now, True
        self._beats = 0
        self._fire_number: int | None = None
        self._off_until = dict.fromkeys(self._off_until, 0)
        self._triggers = Triggers.restored(self._kept, None if self.clock_error is None else self._stamp)
        self._record("BOOT", 1 << CAUSES.index(cause) if cause in CAUSES else 0)
        self._send_status()
        self._act()

    def _act(self) -> None:
        for channel in [channel for channel, until in self._off_until.items() if until <= self._uptime]:
            del self._off_until[channel]
            self.on_power(channel, True)
        if reasons := self._triggers.take(self.schedule, self._uptime, self._stamp):
            self._record("FIRED", reasons)
            self.on_fire(self._now)

    def _record(self, kind: str, detail: int) -> None:
        at = self.cursor
        self.cursor = replace(
            at, sequence=at.sequence + 1, tips=at.tips + (kind == "TIP"), boots=at.boots + (kind == "BOOT")
        )
        if len(self._kept) == EVENTS_KEPT:
            self._overwritten = self._kept[0].cursor
        self._kept.append(Report(self.cursor, kind, (self._stamp, int(self.clock_error is not None), detail)))
        self._emit(self._kept[-1])

    def _emit(self, report: Report) -> None:
        if self._open and self.plugged:
            self._unread = (self._unread + frame_report(report))[-UNREAD_BYTES:]

    def _send(self, kind: str, *values: int) -> None:
        self._emit(Report(self.cursor, kind, values))

    def _send_status(self) -> None:
        clock = 0 if self.clock_error is None else self._stamp
        self._send("STATUS", self._uptime, clock, 1, 0, sum(1 << channel for channel in self._off_until))

    def _send_sensors(self) -> None:
        now = self.readings
        air = (0, 0, 0)
        if now.temperature_c is not None and now.humidity_percent is not None:
            air = (1, round(now.temperature_c * 10), round(now.humidity_percent * 10))
        self._send("SENSORS", *(round(v * 1000) for v in (now.battery_v, now.panel_v, now.soil_v)), *air)

    def _send_events(self, after: int) -> None:
        if after < self._overwritten.sequence:
            self._emit(Report(self._overwritten, "LOST", (after + 1,)))
        for report in [report for report in self._kept if report.cursor.sequence > after][:BATCH]:
            self._emit(report)
        self._send_status()

    def _obey(self, number: int, command: str, values: list[int]) -> Answer:
        match command, values:
            case "STATUS", []:
                self._send_status()
            case "SENSORS", []:
                self._send_sensors()
            case "GET", [after]:
                self._send_events(after)
            case "CLOCK", [seconds] if seconds in CLOCK_RANGE:
                self.clock_error = seconds + 0.5 - self._booted - self._uptime
            case "PLAN", [every_tips, least_interval, after_rain, *daily]:
                try:
                    self.schedule = Schedule(tuple(daily), every_tips, least_interval, after_rain)
                except ValueError:
                    return Answer.REFUSED
            case "FIRE", []:
                if number != self._fire_number:
                    self._triggers.waiting |= COMMAND
                self._fire_number = number
            case "HOLD", [seconds] if seconds <= LONGEST_HOLD:
                return Answer.DONE if self._triggers.hold(seconds, self._uptime) else Answer.BUSY
            case "CUT", [channel, seconds] if channel < CAMERA_CHANNELS and seconds <= LARGEST_SETTING:
                if seconds and channel not in self._off_until:
                    self.on_power(channel, False)
                if seconds or channel in self._off_until:
                    self._off_until[channel] = self._uptime + seconds + 1 if seconds else 0
            case _:
                return Answer.REFUSED
        return Answer.DONE
