"""Hears the controller, and keeps its clock and schedule right."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import TypeVar
from zoneinfo import ZoneInfo

from rillwatch_protocol import ControllerHealth, Schedule
from rillwatch_station import _controller as board
from rillwatch_station._spool import Spool, Stamp
from rillwatch_station._timekeeper import NOTICEABLE_S, Timekeeper

from .dating import CREEP_S, Dating, reading
from .rain_log import RainLog

log = logging.getLogger(__name__)
Result = TypeVar("Result")

_CHECK_EVERY_S = 60.0
# A command to a dead board blocks for seconds, so after a failure none is sent until it is heard again.
_SILENT_S = 90.0
# How often the time of the last contact is written to the memory card.
_NOTE_EVERY_S = 600.0
_HOLD_S = 10.0
_CONTACT = "controller contact"
# Since when this spool has known every event, and whether a checked clock has borne that out.
_LOGGED_SINCE = "controller logged since"


class ControllerWatch:
    """`schedule` is what the controller should fire by."""

    def __init__(
        self,
        port: board.Port,
        rain: RainLog,
        spool: Spool,
        time: Timekeeper,
        zone: ZoneInfo,
        schedule: Schedule,
    ) -> None:
        self.schedule = schedule
        self.readings: board.Readings | None = None
        self._controller = board.Controller(port, rain.cursor, time.monotonic)
        self._rain = rain
        self._db = spool.db
        self._time = time
        self._zone = zone
        self._status: board.Status | None = None
        self._fault: str | None = None
        self._uploaded: board.Schedule | None = None
        self._had_time = self._is_following = self._has_compared = False
        self._started = time.monotonic()
        self._due = self._held_until = self._noted = self._failed = -math.inf
        # When all its events were last in, and how far its clock was then ahead.
        self._since, self._error = self._db.recall(_CONTACT, (None, 0.0))
        self._last_checked = self._since
        self._is_contact_unchecked, self._corrected = False, time.corrected

    @property
    def is_answering(self) -> bool:
        return self._status is not None and self._fault is None

    @property
    def is_silent(self) -> bool:
        return not self.is_answering and self._controller.silent_for > _SILENT_S

    @property
    def counter(self) -> str | None:
        """None until the spool can say since when it has followed this one."""
        return self._status.cursor.counter if self._status and self._is_following else None

    def step(self) -> None:
        events = self._controller.poll()
        now = self._time.monotonic()
        is_back = self._fault is not None and self._controller.silent_for < now - self._failed
        if has_time_come := self._time.is_fresh and not self._had_time:
            self._rain.end_doubt(self._time.now())
        self._had_time = self._time.is_fresh
        if events or is_back or (self._fault is None and (now >= self._due or has_time_come)):
            self._due = now + _CHECK_EVERY_S
            self._check()

    def upload(self, schedule: Schedule) -> bool:
        """False if the controller will only get it later."""
        self.schedule = schedule
        return self._keep_schedule()

    def fire(self) -> bool:
        return self._do(self._controller.fire)

    def cut_power(self, channel: int, seconds: float) -> bool:
        return channel < board.CAMERA_CHANNELS and self._do(
            lambda: self._controller.cut_power(channel, seconds)
        )

    def hold(self, wanted: bool) -> bool:
        """False if a shot is due, and USB must be left alone. The hold runs out by itself."""
        now = self._time.monotonic()
        if wanted and now < self._held_until - _HOLD_S / 2:
            return True
        if not wanted and now > self._held_until:
            return True
        granted = self._ask(lambda: self._controller.hold_off(_HOLD_S if wanted else 0))
        if granted is not False:
            self._held_until = now + _HOLD_S if wanted else -math.inf
        return granted is not False

    def health(self) -> ControllerHealth:
        status, silence = self._status, self._controller.silent_for
        has_spoken = status is not None or self._time.monotonic() - silence > self._started
        since = self._db.recall(_LOGGED_SINCE, (None, True))[0] if self.counter else None
        return ControllerHealth(
            state="silent" if self.is_silent else "ok" if status else "unknown",
            fault=self._fault if self.is_silent else None,
            last_seen=self._time.stamp(self._time.now() - silence).time if has_spoken else None,
            uptime_s=status.uptime if status else None,
            resets=self._db.recall("resets", 0),
            tip_count=status.cursor.tips if status else None,
            rejected_edges=status.rejected_edges if status else None,
            clock_error_s=round(self._error, 1) if status and status.clock else None,
            counter=self.counter,
            tip_mm=self._rain.tip_mm,
            logged_since=None if since is None else Stamp(since).time,
        )

    def problems(self) -> list[str]:
        if self._status and not self._status.rtc_answers:
            return ["The controller's clock module does not answer. Check its wiring and its battery."]
        return []

    def close(self) -> None:
        self.hold(False)
        self._controller.close()

    def _check(self) -> None:
        self._fault = None
        status = self._ask(self._controller.status)
        if status and status.clock:
            self._time.hear_controller(reading(status.clock))
        self._follow_corrections()
        error = reading(status.clock) - self._time.now() if status and status.clock else self._error
        checked = self._time.stamp()
        if events := self._controller.poll():
            dating = Dating(
                since=self._since,
                now=checked,
                errors=(self._error, error),
                is_rtc_read=bool(status and status.clock),
                is_followed=self._has_compared,
                last_checked=self._last_checked,
            )
            with self._db.transaction():
                self._note_new_log(events)
                self._rain.record(events, dating)
            self._controller.acknowledge(events[-1].cursor)
        if status is None:
            return
        if self._status is None or self._status.cursor.log != status.cursor.log:
            self._uploaded = None
        self._status = status
        committed = self._rain.cursor
        self._is_following = bool(committed and committed.log == status.cursor.log)
        self._is_following &= self._date_new_log(checked, error if status.clock else math.inf)
        if committed and committed.sequence >= status.cursor.sequence:
            self._since, self._error, self._is_contact_unchecked = checked.seconds, error, checked.uncertain
            self._has_compared = True
            self._keep_clock(status)
            if not checked.uncertain and (events or self._time.monotonic() - self._noted > _NOTE_EVERY_S):
                self._noted = self._time.monotonic()
                self._db.note(_CONTACT, (self._since, self._error))
        self._keep_schedule()
        self.readings = self._ask(self._controller.read_sensors)

    def _note_new_log(self, events: Sequence[board.Event]) -> None:
        """A new spool knows as far back as the log goes. Another board's past is none of this rig's."""
        if (committed := self._rain.cursor) is None:
            times = (event.time for event in events if not isinstance(event, board.Lost) and event.time)
            self._db.note(_LOGGED_SINCE, (next(map(reading, times), None), False))
        elif committed.log != events[-1].cursor.log:
            self._db.note(_LOGGED_SINCE, (None, False))

    def _date_new_log(self, now: Stamp, clock_error: float) -> bool:
        """False while that has to wait for the time."""
        oldest, is_dated = self._db.recall(_LOGGED_SINCE, (None, True))
        if not is_dated and not now.uncertain:
            is_usable = oldest is not None and abs(clock_error) < CREEP_S
            self._db.note(_LOGGED_SINCE, (min(oldest, now.seconds) if is_usable else now.seconds, True))
        return bool(is_dated) or not now.uncertain

    def _follow_corrections(self) -> None:
        """When the station's own time is corrected, what was measured by it moves too."""
        shift, self._corrected = self._time.corrected - self._corrected, self._time.corrected
        if self._since is not None and self._is_contact_unchecked:
            self._since, self._error = self._since + shift, self._error - shift

    def _keep_clock(self, status: board.Status) -> None:
        is_wrong = status.clock is None or abs(self._error) > NOTICEABLE_S
        if (
            is_wrong
            and self._time.is_fresh
            and self._do(lambda: self._controller.set_clock(self._time.stamp().time))
        ):
            self._error, self._noted = 0.0, -math.inf

    def _keep_schedule(self) -> bool:
        plan = self.schedule
        daily = board.utc_minutes(plan.daily, self._zone, self._time.stamp().time)
        wanted = board.Schedule(daily, plan.every_tips, plan.least_interval_s, plan.after_rain_s)
        if wanted != self._uploaded and self._do(lambda: self._controller.set_schedule(wanted)):
            self._uploaded = wanted
        return wanted == self._uploaded

    def _do(self, command: Callable[[], None]) -> bool:
        self._ask(command)
        return self._fault is None

    def _ask(self, command: Callable[[], Result]) -> Result | None:
        if self._fault is not None:
            return None
        try:
            return command()
        except board.ControllerError as error:
            log.warning("%s", error)
            self._fault, self._failed, self.readings = str(error), self._time.monotonic(), None
            return None
