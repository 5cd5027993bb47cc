"""When the cameras are visited: fire, settle, download, with no USB traffic around the pulse.

Ports change at every enumeration, so none is ever kept. A round lists the ports, opens each in a session
of its own, and learns from the serial which camera it has.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from rillwatch_protocol import CameraHealth
from rillwatch_station._triggers.placement import LATE_FILE_S

from .bus import Bus, Reply, Session
from .position import Position, Surroundings
from .visit import Script, Steps, Visit

# Bodies lock up when they are opened again at once.
_REST_S = 3.0
# How long a shot over USB waits for a slow camera before the others go without it.
_GATHER_S = 15.0
# With the disk full, how often to see whether there is room again.
_ROOM_CHECK_S = 120.0
_DETECTION = "detection"


@dataclass
class _Round:
    """`opening` holds the ports whose camera is not yet known."""

    began: float
    opening: set[str]
    seen: set[str] = field(default_factory=set)
    faults: dict[str, str] = field(default_factory=dict)
    unknown: list[str] = field(default_factory=list)
    is_conclusive: bool = True
    on_fire: Callable[[], None] | None = None
    fires: bool = False


class Rounds:
    """`hold(True)` asks the controller to keep its relay still, and says whether it will."""

    def __init__(self, bus: Bus, around: Surroundings, hold: Callable[[bool], bool]) -> None:
        configuration = around.configuration
        bodies = {entry.name: configuration.body(entry) for entry in configuration.settings.cameras}
        self.positions = {name: Position(name, body, around) for name, body in bodies.items() if body}
        self.unknown_serials: tuple[str, ...] = ()
        self._names = list(bodies)
        self._uses_usb = any(not entry.folder for entry in configuration.settings.cameras)
        self._bus, self._around, self._hold = bus, around, hold
        self._capture = configuration.settings.capture
        self._visits: dict[str, Visit] = {}
        self._at: dict[str, Position] = {}
        self._round_of: dict[str, _Round] = {}
        self._rounds: list[_Round] = []
        self._held: dict[str, Session] = {}
        self._strangers: dict[str, list[str]] = {}  # all serials of a body, by the one in its summary
        self._to_reset: set[str] = set()
        self._shots: list[Callable[[], None]] = []
        self._due = self._quiet_until = -math.inf

    @property
    def is_busy(self) -> bool:
        return bool(self._visits or self._rounds)

    def fired(self) -> None:
        """The cameras have just been fired: leave them alone, then fetch."""
        settled = self._around.time.monotonic() + self._capture.settle_s
        self._due = min(self._due, settled)
        if self._uses_usb:
            self._quiet_until = settled

    def fire(self, on_fire: Callable[[], None]) -> None:
        """Fires over USB as soon as all cameras are open, calling `on_fire` just before."""
        self._shots.append(on_fire)

    def step(self) -> None:
        now = self._around.time.monotonic()
        if self._is_time_for_round(now):
            self._begin(now)
        # Twice, so that visits which the detection starts, or a shot releases, need not wait a step.
        for _ in range(2):
            for port, visit in list(self._visits.items()):
                try:
                    visit.step(now, lambda port=port: self._permit(port))  # type: ignore[misc]
                finally:
                    if visit.done:
                        self._finish(port, visit, now)
            for this in list(self._rounds):
                self._advance(this, now)

    def health(self) -> tuple[CameraHealth, ...]:
        unset = "Its serial is not in the station's settings."
        return tuple(
            self.positions[name].health()
            if name in self.positions
            else CameraHealth(name=name, state="unconfigured", fault=f"{name} is not set up. {unset}")
            for name in self._names
        )

    def _is_time_for_round(self, now: float) -> bool:
        if now < self._quiet_until or _DETECTION in self._visits or any(one.on_fire for one in self._rounds):
            return False
        if self._shots:
            return not self._at
        retries = (one.retry_due for one in self.positions.values() if one not in self._at.values())
        # While a port is still opening, a camera's retry would find it busy.
        return now >= self._due or (not self._rounds and now >= min(retries, default=math.inf))

    def _permit(self, port: str) -> bool:
        if port.startswith("disk:") or port == _DETECTION:
            return True
        if self._round_of[port].fires:
            return True
        is_quiet = self._shots or self._around.time.monotonic() < self._quiet_until
        return not is_quiet and self._hold(True)

    def _begin(self, now: float) -> None:
        self._due = now + self._capture.poll_s
        this = _Round(now, set(), is_conclusive=False)
        self._rounds.append(this)
        if self._shots:
            this.on_fire, this.fires = self._shots.pop(0), True
        if self._uses_usb:
            self._start(_DETECTION, self._bus.session(), self._detect(this), this)
        # Only now: that no process could be started says nothing about the cameras.
        this.is_conclusive = True
        for position in self.positions.values():
            if position.is_folder:
                self._visit(position.body, "folder", this)

    def _start(self, port: str, session: Session, script: Script, this: _Round) -> None:
        self._visits[port], self._round_of[port] = Visit(session, script, self._capture.deadline_s), this
        this.opening.add(port)

    def _visit(self, port: str, model: str, this: _Round) -> None:
        if port in self._at:
            this.seen.add(self._at[port].name)
        elif port in self._visits:
            this.is_conclusive = False
        else:
            self._start(
                port,
                self._held.pop(port) if port in self._held else self._bus.session(),
                self._work(port, model, this),
                this,
            )
            return
        self.look_again(max(self._capture.settle_s, self._capture.retry_s))

    def _detect(self, this: _Round) -> Script:
        while self._to_reset:
            yield {"do": "reset", "port": self._to_reset.pop()}
        found = dict((yield {"do": "detect"})["cameras"])
        for port in self._held.keys() - found.keys():
            self._held.pop(port).close()
        for port, model in found.items():
            self._visit(port, model, this)

    def _work(self, port: str, model: str, this: _Round) -> Script:
        began = self._around.time.now()
        report, position = yield from self._identify(port, model, this)
        this.opening.discard(port)
        if position is None:
            this.unknown.append(next(iter(report["serials"]), f"{model} without a serial"))
            return
        this.seen.add(position.name)
        self._at[port] = position
        if this.fires and not position.is_folder:
            is_in_time = this.on_fire is not None
            while this.on_fire:
                yield None
            if is_in_time:
                yield {"do": "fire"}
        else:
            yield from position.read_card(report, model, began)

    def _identify(self, port: str, model: str, this: _Round) -> Steps[tuple[Reply, Position | None]]:
        """Where only files are to be read, a body's settings are still read once if nothing else names it."""

        def owner(report: Reply) -> Position | None:
            owners = [one for one in self.positions.values() if one.answers_to(report["serials"])]
            return owners[0] if len(owners) == 1 else None

        look, brief = {"do": "look", "port": port, "model": model}, None
        if self._capture.session == "files" and not this.fires:
            report = yield look | {"files_only": True}
            brief = "".join(report["serials"])
            if position := owner(report):
                return report, position
            if brief in self._strangers:
                return report | {"serials": self._strangers[brief]}, None
        report = yield look
        if position := owner(report):
            position.learn_serials(report["serials"])
        elif brief and not any(one.answers_to([brief]) for one in self.positions.values()):
            self._strangers[brief] = report["serials"]
        return report, position

    def _finish(self, port: str, visit: Visit, now: float) -> None:
        del self._visits[port]
        this, position = self._round_of.pop(port), self._at.pop(port, None)
        this.opening.discard(port)
        is_sound = position and not position.is_folder and not visit.fault and not visit.interrupted
        if is_sound and self._capture.session == "held":
            self._held[port] = visit.session
        else:
            visit.session.close()
        if visit.interrupted:
            this.is_conclusive = this.is_conclusive and position is not None
            self.look_again(_REST_S)
        elif visit.fault and position:
            self._fail(position, str(visit.fault), [port])
        elif visit.fault and not visit.fault.absent:
            this.faults[port] = str(visit.fault)
        elif position and position.left_on_card:
            self.look_again(_ROOM_CHECK_S)
        elif position and (waiting := self._around.book.waiting_since(position.name)) is not None:
            # Soon for a slow file, and once more when it is too late for one.
            age = self._around.time.now() - waiting
            self.look_again(min(max(age, self._capture.settle_s, 1.0), LATE_FILE_S))
        if self._uses_usb and not self._visits:
            self._quiet_until = max(self._quiet_until, now + min(_REST_S, self._capture.settle_s))
            self._hold(False)

    def _advance(self, this: _Round, now: float) -> None:
        if this.on_fire and (not this.opening or now - this.began > _GATHER_S):
            on_fire, this.on_fire = this.on_fire, None
            on_fire()
        if this.opening or this.on_fire:
            return
        self._rounds.remove(this)
        if not this.is_conclusive:
            return
        self.unknown_serials = tuple(sorted(this.unknown))
        usb_faults = {port: fault for port, fault in this.faults.items() if not port.startswith("disk:")}
        for position in self.positions.values():
            if position.name in this.seen:
                continue
            if position.is_folder:
                self._fail(position, this.faults.get(position.body), [], "its folder is not there")
            else:
                ports = [port for port in usb_faults if port != _DETECTION]
                self._fail(position, next(iter(usb_faults.values()), None), ports)

    def _fail(
        self, position: Position, fault: str | None, ports: list[str], gone: str = "it is not on USB"
    ) -> None:
        if position.fail(fault or gone, absent=fault is None) == "reset" and not position.is_folder:
            self._to_reset.update(ports)

    def look_again(self, seconds: float) -> None:
        self._due = min(self._due, self._around.time.monotonic() + seconds)
