"""A live rig as the agent's source of tips, triggers and photos."""

import logging
import math
import subprocess
from collections.abc import Callable
from typing import Any

from rillwatch_protocol import Command, ControllerHealth, Schedule
from rillwatch_station import _controller as board
from rillwatch_station._cameras.bus import Bus
from rillwatch_station._cameras.position import Surroundings
from rillwatch_station._cameras.rounds import Rounds
from rillwatch_station._orders import Orders, Outcome
from rillwatch_station._previews import Previews
from rillwatch_station._settings import Configuration
from rillwatch_station._spool import Spool, Stamp
from rillwatch_station._timekeeper import Timekeeper
from rillwatch_station._triggers.book import TriggerBook, kind_of
from rillwatch_station._triggers.leftovers import Leftovers
from rillwatch_station._triggers.rain_log import Listener, RainLog
from rillwatch_station._triggers.timer import Timer
from rillwatch_station._triggers.watch import ControllerWatch
from rillwatch_station._uplink import Rationing
from rillwatch_station._uplink.rationing import UNWIRED_V

log = logging.getLogger(__name__)

_NEVER = Schedule(daily=(), every_tips=0, least_interval_s=0, after_rain_s=0)
_SWEEP_EVERY_S = 1800.0
# By then a round has begun, and a sweep waits for its end.
_CARDS_READ_S = 30.0
_HOUSEKEEPING_S = 86400.0
_ROOM_EVERY_S = 60.0
# Long enough for a camera's capacitors to drain.
_POWER_OFF_S = 10.0
# A modem's burst of current dips the voltage for moments only.
_FLAT_FOR_S = 300.0
_NO_CONTROLLER = "The controller does not answer."


class Rig:
    def __init__(
        self,
        configuration: Configuration,
        spool: Spool,
        time: Timekeeper,
        rationing: Rationing,
        bus: Bus,
        port: board.Port | None,
    ) -> None:
        settings, zone = configuration.settings, configuration.zone
        self._configuration, self._settings = configuration, settings
        self._spool, self._time, self._rationing, self._bus = spool, time, rationing, bus
        self._by_usb = settings.capture.trigger == "usb"
        self._schedule = self._noted_schedule()
        self._orders = Orders(spool, time)
        self._previews = Previews(spool, time)
        self._timer = Timer(spool, zone)
        self._book = TriggerBook(spool, [one.name for one in settings.cameras if configuration.body(one)])
        self._leftovers = Leftovers(spool, self._book, zone)
        self._watch = None
        if port:
            listener = Listener(self._fired, self._fired_undated, self._tipped)
            rain = RainLog(spool, settings.controller.tip_mm, self._leftovers, listener)
            self._watch = ControllerWatch(
                port, rain, spool, time, zone, _NEVER if self._by_usb else self._schedule
            )
        around = Surroundings(configuration, spool, time, self._book, self._cut_power)
        self._rounds = Rounds(bus, around, lambda wanted: self._watch is None or self._watch.hold(wanted))
        self._sweep_due = self._house_due = self._room_due = -math.inf
        self._has_new_triggers = True
        self._flat_since: float | None = None

    @property
    def tasks(self) -> list[Callable[[], None]]:
        # The controller comes first: its triggers must be known before the cards are read.
        steps = [self._step_timer, self._rounds.step, self._sweep, self._orders.step, self._mind_battery]
        steps += [self._previews.step, self._keep_house]
        return [self._watch.step, *steps] if self._watch else steps

    @property
    def is_working(self) -> bool:
        return self._rounds.is_busy or self._previews.is_busy

    @property
    def is_done(self) -> bool:
        is_healing = any(one.condition.state == "recovering" for one in self._rounds.positions.values())
        return not self._rounds.is_busy and not is_healing and not self._book.awaits_photos

    def descriptors(self) -> list[int]:
        return self._bus.descriptors()

    def obey(self, command: Command) -> None:
        self._orders.obey(command, self._carry_out)

    def mood(self) -> object:
        conditions = (one.condition for one in self._rounds.positions.values())
        return (
            [(one.state, dict(one.settings), dict(one.accepted), one.misses) for one in conditions],
            self._rounds.unknown_serials,
            self._is_disk_full(),
            self._watch and (self._watch.is_silent, self._watch.is_answering, self._watch.counter),
            self._schedule,
        )

    def health(self) -> dict[str, Any]:
        watch, positions = self._watch, self._rounds.positions.values()
        fields: dict[str, Any] = {
            "controller": watch.health() if watch else ControllerHealth(state="none"),
            "cameras": self._rounds.health(),
            "unknown_serials": self._rounds.unknown_serials,
            "disk_full": self._is_disk_full(),
            "schedule": self._schedule,
            "problems": (*self.problems(), *(problem for one in positions for problem in one.problems())),
        }
        if watch and (readings := watch.readings):
            probe = self._settings.controller
            wetness = (readings.soil_v - probe.soil_dry_v) / (probe.soil_wet_v - probe.soil_dry_v)
            fields |= {
                "battery_v": readings.battery_v if readings.battery_v > UNWIRED_V else None,
                "panel_v": readings.panel_v,
                "temperature_c": readings.temperature_c,
                "humidity_pct": readings.humidity_percent,
                "soil_moisture": round(min(max(wetness, 0.0), 1.0), 3),
            }
        return fields

    def problems(self) -> list[str]:
        found = self._configuration.omissions()
        if self._watch:
            return found + self._watch.problems()
        if not self._by_usb:
            found.append(
                f"{self._configuration.path.name} gives no port under [controller], so no rain is logged and "
                "nothing fires the cameras. Name its path under /dev/serial/by-id, or set "
                'trigger = "usb" under [capture].'
            )
        return found

    def close(self) -> None:
        if self._watch:
            self._watch.close()

    def _is_disk_full(self) -> bool:
        return any(one.left_on_card for one in self._rounds.positions.values())

    def _fired(self, trigger: str, stamp: Stamp, reasons: tuple[str, ...]) -> None:
        out = [name for name, one in self._rounds.positions.items() if one.condition.is_out]
        with self._spool.db.transaction():
            self._book.open(trigger, stamp, kind_of(reasons), out=out)
            if "command" in reasons:
                self._orders.photographed(trigger)
                self._previews.photographed(trigger)
        self._has_new_triggers = True
        self._rounds.fired()

    def _fired_undated(self, trigger: str, reasons: tuple[str, ...]) -> None:
        """The sweep opens this trigger, once its photos have shown when it was."""
        if "command" in reasons:
            self._orders.photographed(trigger)
        self._rounds.fired()
        self._sweep_due = self._time.monotonic() + self._settings.capture.settle_s + _CARDS_READ_S

    def _tipped(self, stamp: Stamp) -> None:
        if self._by_usb:
            self._timer.tip(stamp.seconds, self._time.now(), self._schedule)

    def _step_timer(self) -> None:
        if self._by_usb and (reasons := self._timer.take(self._time.now(), self._schedule)):
            self._fire_over_usb(reasons)

    def _fire_over_usb(self, reasons: tuple[str, ...]) -> None:
        self._rounds.fire(lambda: self._fired(self._spool.new_id("trigger"), self._time.stamp(), reasons))

    def _sweep(self) -> None:
        if self._has_new_triggers:
            with self._spool.db.transaction():
                self._leftovers.match_late_triggers()
            self._has_new_triggers = False
        if (
            self._time.monotonic() >= self._sweep_due
            and not self._rounds.is_busy
            and self._time.source != "none"
        ):
            self._sweep_due = self._time.monotonic() + _SWEEP_EVERY_S
            self._leftovers.sweep(self._time.now(), self._schedule)
            self._book.close_storms(self._time.now())

    def _keep_house(self) -> None:
        if self._time.monotonic() >= self._room_due:
            self._room_due = self._time.monotonic() + _ROOM_EVERY_S
            self._spool.make_room(self._settings.limits)
        if self._time.monotonic() >= self._house_due and self._time.source != "none":
            self._house_due = self._time.monotonic() + _HOUSEKEEPING_S
            self._spool.prune(self._time.now(), self._time.boot_id)
            self._spool.lay_ballast()

    def _mind_battery(self) -> None:
        if not self._watch or not self._watch.readings:
            return
        volts, limits, now = self._watch.readings.battery_v, self._settings.limits, self._time.monotonic()
        self._rationing.hear_battery(volts)
        if not limits.shutdown_command or not UNWIRED_V < volts < limits.shutdown_v:
            self._flat_since = None
        elif self._flat_since is None:
            self._flat_since = now
        elif now - self._flat_since > _FLAT_FOR_S:
            self._flat_since = None
            log.warning("The battery is down to %.1f V. Shutting down; the controller carries on.", volts)
            subprocess.run(limits.shutdown_command, check=True, timeout=30)

    def _cut_power(self, name: str) -> bool:
        place, entry = next(pair for pair in enumerate(self._settings.cameras, 1) if pair[1].name == name)
        channel = place if entry.power_channel is None else entry.power_channel
        seconds = min(_POWER_OFF_S, self._settings.capture.retry_s)
        return bool(channel and self._watch and self._watch.cut_power(channel - 1, seconds))

    def _noted_schedule(self) -> Schedule:
        """The server's last schedule holds until someone edits the one in the file."""
        noted = self._spool.db.recall("schedule")
        if noted and Schedule(**noted["file"]) == self._settings.schedule:
            return Schedule(**noted["server"])
        self._spool.db.note("schedule", None)
        return self._settings.schedule

    def _carry_out(self, command: Command) -> Outcome | None:
        names = [name for name in self._rounds.positions if command.camera in (None, name)]
        if command.previews:
            self._previews.want()
        match command.action:
            case "photograph" if self._by_usb:
                self._fire_over_usb(("command",))
                return None
            case "photograph":
                return None if self._watch and self._watch.fire() else Outcome("failed", _NO_CONTROLLER)
            case "schedule" if command.schedule:
                return self._reschedule(command.schedule)
            case "power cycle" | "accept settings" if not names:
                return Outcome("refused", f"The station has no camera {command.camera or 'that is set up'}.")
            case "power cycle":
                if failed := [name for name in names if not self._cut_power(name)]:
                    return Outcome("failed", f"No controller switched the power of {', '.join(failed)}.")
                self._rounds.look_again(_POWER_OFF_S + self._settings.capture.retry_s)
                return Outcome("done")
            case "accept settings":
                for name in names:
                    self._rounds.positions[name].accept_settings()
                return Outcome("done")
        return Outcome("refused", f"This station cannot carry out '{command.action}' as it was sent.")

    def _reschedule(self, schedule: Schedule) -> Outcome:
        both = {"file": self._settings.schedule, "server": schedule}
        self._spool.db.note("schedule", {key: one.model_dump(mode="json") for key, one in both.items()})
        self._schedule = schedule
        if self._by_usb or (self._watch and self._watch.upload(schedule)):
            return Outcome("done")
        return Outcome("done", f"{_NO_CONTROLLER} It will get the schedule when it does.")
