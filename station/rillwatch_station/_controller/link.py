"""Commands to the controller, and events from it."""

import logging
import math
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Protocol

from .events import Cursor, Event, Readings, Status
from .handover import Handover
from .lines import Answer, Report, Splitter, frame, parse_report
from .schedule import CAMERA_CHANNELS, LARGEST_SETTING, LONGEST_HOLD, Schedule

log = logging.getLogger(__name__)

# The controller's longest job is a relay pulse, and a bootloader takes about two seconds after a reset.
ANSWER_WAIT = 1.0
TRIES = 4
# Six missed heartbeats. Opening the port again finds a re-plugged board, and resets a stuck Uno.
REOPEN_AFTER = 60.0


class ControllerError(Exception):
    """The controller did not answer, or refused. The message is for a technician."""


class Port(Protocol):
    """Bytes to and from a controller. It opens itself when used, and raises OSError while it cannot."""

    def read(self, timeout: float) -> bytes:
        """What has arrived, waiting up to `timeout` seconds for a first byte."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class Controller:
    """The controller as the agent sees it. Safe to share between threads.

    `committed` is the cursor of the last event that the agent has stored, or None for a new spool.
    Every command waits for its answer, and raises `ControllerError` after a few seconds without one.
    """

    def __init__(
        self, port: Port, committed: Cursor | None = None, monotonic: Callable[[], float] = time.monotonic
    ) -> None:
        self._port = port
        self._monotonic = monotonic
        self._splitter = Splitter()
        self._handover = Handover(committed)
        self._lock = threading.RLock()
        # The controller fires once for each number, so a restarted agent must not begin with the last one.
        self._number = secrets.randbelow(1 << 30)
        self._heard = self._reopened = monotonic()
        self._greeted = False

    @property
    def silent_for(self) -> float:
        """Seconds since the last sound line. A working controller sends one every ten."""
        return self._monotonic() - self._heard

    def poll(self) -> list[Event]:
        """The events that are not yet acknowledged, oldest first. Never raises, nor waits for new ones."""
        with self._lock:
            try:
                if not self._greeted:
                    self._port.write(frame(0, "STATUS"))
                    self._greeted = True
                self._receive(0)
                self._catch_up()
            except (OSError, ControllerError) as error:
                log.debug("controller: %s", error)
                self._greeted = False
            if min(self.silent_for, self._monotonic() - self._reopened) > REOPEN_AFTER:
                self.close()
            return self._handover.events(self._monotonic())

    def acknowledge(self, cursor: Cursor) -> None:
        """Call once the events up to `cursor`, and `cursor` itself, are committed."""
        with self._lock:
            self._handover.acknowledge(cursor)

    def status(self) -> Status:
        report = self._fetch("STATUS")
        uptime, clock, rtc_answers, rejected, off = report.values[:5]
        return Status(
            cursor=report.cursor,
            uptime=uptime,
            clock=datetime.fromtimestamp(clock, UTC) if clock else None,
            rtc_answers=bool(rtc_answers),
            rejected_edges=rejected,
            cameras_off=tuple(channel for channel in range(CAMERA_CHANNELS) if off >> channel & 1),
        )

    def read_sensors(self) -> Readings:
        battery_mv, panel_mv, soil_mv, air_read, tenths_c, permille = self._fetch("SENSORS").values[:6]
        air = (tenths_c / 10, permille / 10) if air_read else (None, None)
        return Readings(battery_mv / 1000, panel_mv / 1000, soil_mv / 1000, *air)

    def set_clock(self, now: datetime) -> None:
        """Only with a time that is known to be right: the controller's is trusted from then on."""
        self._ask("CLOCK", round(now.timestamp()))

    def set_schedule(self, schedule: Schedule) -> None:
        """Harmless to repeat: an unchanged schedule is not written again."""
        self._ask("PLAN", schedule.every_tips, schedule.least_interval, schedule.after_rain, *schedule.daily)

    def fire(self) -> None:
        """A `Fired` event with the reason "command" follows, as soon as no hold is in force."""
        self._ask("FIRE")

    def hold_off(self, seconds: float) -> bool:
        """Puts shots off for up to `LONGEST_HOLD` seconds; 0 ends the hold.

        False if a shot is waiting or has only just been fired. Then end the hold, leave USB alone, and
        ask again in a few seconds.
        """
        return self._ask("HOLD", min(max(math.ceil(seconds), 0), LONGEST_HOLD))[0] is Answer.DONE

    def cut_power(self, channel: int, seconds: float) -> None:
        """Switches a camera (from 0) off; 0 seconds switches it on. It comes back even if the Pi does not."""
        if not 0 <= channel < CAMERA_CHANNELS:
            raise ControllerError(f"The controller's power channels are 0 to {CAMERA_CHANNELS - 1}.")
        self._ask("CUT", channel, min(max(math.ceil(seconds), 0), LARGEST_SETTING))

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._greeted = False
            self._reopened = self._monotonic()
            self._port.close()

    def _catch_up(self) -> None:
        stalls = 0
        while self._handover.behind and stalls < TRIES:
            after = self._handover.after
            self._ask("GET", after)
            stalls = stalls + 1 if self._handover.after == after else 0

    def _receive(self, timeout: float) -> list[Report] | None:
        """None if not a byte came."""
        data = self._port.read(timeout)
        reports = [report for fields in self._splitter.feed(data) if (report := parse_report(fields))]
        for report in reports:
            self._heard = self._monotonic()
            self._handover.hear(report, self._heard)
        return reports if data else None

    def _fetch(self, kind: str) -> Report:
        for _ in range(TRIES):
            if wanted := [report for report in self._ask(kind)[1] if report.kind == kind]:
                return wanted[-1]
        raise ControllerError("The controller's answers arrive garbled. Check its USB cable.")

    def _ask(self, command: str, *values: int) -> tuple[Answer, list[Report]]:
        with self._lock:
            self._number += 1
            try:
                for _ in range(TRIES):
                    self._port.write(frame(self._number, command, *values))
                    if answered := self._await_answer():
                        break
                else:
                    raise ControllerError("The controller does not answer. Check its power and USB cable.")
            except OSError as error:
                raise ControllerError(f"The controller cannot be reached: {error}") from error
        if answered[0] is Answer.REFUSED:
            raise ControllerError(f"The controller refused {' '.join(map(str, (command, *values)))}.")
        return answered

    def _await_answer(self) -> tuple[Answer, list[Report]] | None:
        # Real time, whatever clock was passed in: it bounds the wait on a port that only babbles.
        deadline = time.monotonic() + ANSWER_WAIT
        before: list[Report] = []
        while (left := deadline - time.monotonic()) > 0 and (reports := self._receive(left)) is not None:
            for report in reports:
                if report.kind == "ANSWER" and report.values[0] == self._number:
                    return Answer(min(report.values[1], Answer.REFUSED)), before
                before.append(report)
        return None
