"""The agent's loop, which a live rig and a replay share."""

import logging
import math
import select
import sqlite3
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, Protocol

from rillwatch_protocol import MAX_CAMERAS, Command, Telemetry
from rillwatch_station._clock import Clock
from rillwatch_station._errors import StationError
from rillwatch_station._settings import Configuration
from rillwatch_station._spool import Spool
from rillwatch_station._spool.database import is_damage
from rillwatch_station._timekeeper import Timekeeper
from rillwatch_station._uplink import Rationing, Uplink

log = logging.getLogger(__name__)

# A change of state is reported at once, but a flapping one no more often than this.
_LEAST_REPORT_GAP_S = 5.0
# A part that failed is left alone this long, so that it floods neither the log nor the processor.
_PAUSE_S = 5.0
_TROUBLE_SHOWN_S = 900.0


class Source(Protocol):
    """Where photos and triggers come from. It puts them into the spool."""

    @property
    def tasks(self) -> list[Callable[[], None]]:
        """Each does what is due and returns without waiting."""

    @property
    def is_working(self) -> bool: ...

    @property
    def is_done(self) -> bool: ...

    def descriptors(self) -> list[int]: ...

    def obey(self, command: Command) -> None: ...

    def mood(self) -> object:
        """Differs whenever the server should be told at once."""

    def health(self) -> dict[str, Any]:
        """Its fields of the telemetry."""

    def problems(self) -> list[str]: ...


class Agent:
    """Call `step` and `wait` in turn. A fault in one part stops no other."""

    def __init__(
        self,
        configuration: Configuration,
        clock: Clock,
        spool: Spool,
        time: Timekeeper,
        rationing: Rationing,
        uplink: Uplink,
        source: Source,
    ) -> None:
        self.spool, self.uplink, self.source = spool, uplink, source
        self.troubles: dict[str, float] = {}
        self._interval = configuration.settings.limits.telemetry_s
        self._clock, self._time, self._rationing = clock, time, rationing
        self._version = version("rillwatch")
        self._started, self._run = clock.monotonic(), spool.new_id("run")
        self._reported = -math.inf
        self._mood: object = None
        self._link_fault: str | None = ""
        self._paused: dict[int, float] = {}
        self._tasks = [time.step, rationing.step, *source.tasks, self._report, self._send]

    @property
    def working(self) -> bool:
        """Whether it is waiting, in real time, for a camera's process or for the server."""
        is_greeting = self.uplink.link.connection is not None and not self.uplink.is_up
        return self.source.is_working or self.uplink.awaits_reply or is_greeting

    @property
    def settled(self) -> bool:
        """Whether nothing more is expected of the source, and everything has its receipt."""
        return self.source.is_done and self.spool.is_empty and self._mood == self._present_mood()

    def step(self) -> None:
        for number, task in enumerate(self._tasks):
            if self._clock.monotonic() < self._paused.get(number, -math.inf):
                continue
            try:
                task()
            except StationError:
                raise
            except Exception as error:
                self._paused[number] = self._clock.monotonic() + _PAUSE_S
                self._survive(error)

    def wait(self, seconds: float) -> None:
        """Until a camera or the server has something to say, at the most."""
        waiting = select.poll()
        for descriptor in (*self.uplink.link.descriptors(), *self.source.descriptors()):
            waiting.register(descriptor, select.POLLIN)
        waiting.poll(seconds * 1000)

    def _survive(self, error: Exception) -> None:
        if is_damage(error):
            raise StationError(
                f"{self.spool.folder}: {error}. The next start will mend the spool."
            ) from error
        is_of_disk = isinstance(error, OSError | sqlite3.OperationalError)
        if is_of_disk:
            self.spool.drop_ballast()
        text = f"The agent met an error: {type(error).__name__}: {error}"
        if text not in self.troubles:
            log.error("%s", text, exc_info=not is_of_disk)
        self.troubles = dict(list(self.troubles.items())[-4:]) | {text: self._clock.monotonic()}

    def _send(self) -> None:
        self.uplink.step(self.source.obey)
        if (fault := self.uplink.fault) != self._link_fault:
            self._link_fault = fault
            self.spool.db.note("link", fault)

    def _present_mood(self) -> object:
        return self.source.mood(), self._rationing.low_battery, self._time.source, bool(self.troubles)

    def _report(self) -> None:
        now = self._clock.monotonic()
        self.troubles = {text: when for text, when in self.troubles.items() if now - when < _TROUBLE_SHOWN_S}
        mood = self._present_mood()
        gap = self._interval if mood == self._mood else min(_LEAST_REPORT_GAP_S, self._interval)
        if now - self._reported < gap:
            return
        stamp, disk, fields = self._time.stamp(), self.spool.disk(), self.source.health()
        fields["problems"] = (*fields.get("problems", ()), *self.uplink.problems(), *self.troubles)[
            :MAX_CAMERAS
        ]
        telemetry = Telemetry(
            id=self.spool.new_id("telemetry"),
            **stamp.fields,
            interval_s=self._interval,
            agent_version=self._version,
            uptime_s=round(now - self._started),
            run=self._run,
            disk_free_bytes=disk[0],
            disk_total_bytes=disk[1],
            backlog=self._rationing.describe(self.spool.backlog()),
            clock=self._time.health(),
            **fields,
        )
        with self.spool.db.transaction():
            self.spool.outbox.add(telemetry, stamp.boot)
            self.spool.db.note("status", {"telemetry": telemetry.model_dump(mode="json")})
        self._reported, self._mood = now, mood
