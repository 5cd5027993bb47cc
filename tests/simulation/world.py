"""One rig, its server and the passing of time."""

import heapq
import itertools
import random
import secrets
import time
import tomllib
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import partial

import tomli_w

from rillwatch_server import open_backend
from rillwatch_server._rigs.register import create_rig, station_settings
from rillwatch_station import read_settings
from rillwatch_station._assembly import open_agent
from rillwatch_station._controller import SimulatedBoard
from rillwatch_surface import Settings, Site
from tests.simulation.hardware import DAY, Camera, PiClock, UsbBus
from tests.simulation.network import Direct

# A month from here takes in the end of daylight saving.
START = datetime(2026, 10, 10, 5, tzinfo=UTC).timestamp()
ZONE = "Europe/Berlin"
_REAL_PATIENCE_S = 30
_DISK_BYTES = 32_000_000_000


class Killed(BaseException):
    """Ends the agent wherever it is, past all its own error handling."""


def server_clock(clock):
    return lambda: datetime.fromtimestamp(clock.true, UTC)


@contextmanager
def simulated_server(folder, clock):
    """A real database and store whose time is `clock.true`."""
    (folder / "broker").mkdir(parents=True)
    with open_backend(
        folder / "server", clock=server_clock(clock), broker_auth_dir=folder / "broker"
    ) as backend:
        yield backend


def register(backend, name=None):
    """A new rig's id and the table of its station's settings."""
    name = name or f"rig-{secrets.token_hex(4)}"
    with backend.transaction() as session:
        rig = create_rig(backend, session, name, Site(settings=Settings(name=name, timezone=ZONE)), "test")
        return rig.id, tomllib.loads(station_settings(backend, session, rig))


class World:
    """`at(time, action)` plans an event, `every(seconds, action)` a repeated one, and `run` lets time pass.

    `backend` must tell the time by `clock`. `settings` are tables that override the station's own.
    """

    def __init__(
        self, folder, backend, clock, *, seed=0, network=Direct, cameras=5, backup_timers=False, **settings
    ):
        self.backend, self.clock, self.rng = backend, clock, random.Random(seed)
        self.cameras = [
            Camera(f"cam{n}", f"0831{n:08d}", clock, self.rng, raw=n == 2) for n in range(1, cameras + 1)
        ]
        self.board = SimulatedBoard(
            lambda: clock.true, on_fire=self._pulse, on_power=lambda n, on: self.cameras[n].power(on)
        )
        self.bus = UsbBus(self.cameras, clock, self._usb_shot)
        self.pulses, self.tips, self.clashes, self.errors = [], [], [], set()
        self.resets = []
        self.agent, self.disk_free, self.has_controller = None, _DISK_BYTES // 2, True
        self.idle_step_s = 300
        self._plan, self._order, self._stack = [], itertools.count(), ExitStack()
        self._fuse = None
        self._last_event = -DAY
        self.rig_id, table = register(backend)
        self.network = network(backend)
        table["broker"] |= {"host": "127.0.0.1", "port": self.network.port}
        table["cameras"] = [{"name": one.name, "serial": one.serial} for one in self.cameras]
        for key, values in settings.items():
            table[key] |= values
        self.config = folder / "station.toml"
        self.config.write_text(tomli_w.dumps(table))
        for camera in self.cameras if backup_timers else ():
            self._set_backup_timer(camera)

    def __enter__(self):
        self.start_agent()
        return self

    def __exit__(self, *_):
        self.stop_agent()
        self.network.close()

    @property
    def now(self):
        return self.clock.true

    def at(self, when, action):
        heapq.heappush(self._plan, (when, next(self._order), action))

    def after(self, seconds, action):
        self.at(self.now + seconds, action)

    def every(self, seconds, action):
        def repeat():
            action()
            self.after(seconds, repeat)

        self.after(seconds, repeat)

    def tip(self):
        self.board.tip()
        self.tips.append(self.now)

    def reset_board(self, cause):
        self.board.reset(cause)
        self.resets.append(self.now)

    def start_agent(self):
        if self.agent:
            return
        configuration = read_settings(self.config)
        port = self.board if self.has_controller else None
        link = self.network.link(configuration)
        self.agent = self._stack.enter_context(
            open_agent(configuration, clock=self.clock, link=link, bus=self.bus, controller_port=port)
        )
        spool = self.agent.spool
        spool.disk = lambda: (self.disk_free, _DISK_BYTES)
        spool.lay_ballast = lambda: None
        # No power is really cut here, so the disk need not be waited for.
        spool.db.run("PRAGMA synchronous = OFF")
        spool.db.run = partial(self._burn_fuse, spool.db.run)

    def stop_agent(self):
        self._fuse = self.agent = None
        self._stack.close()

    def kill_agent(self, after_writes, then):
        """In the middle of whatever it is doing so many database writes from now."""
        self._fuse = [after_writes, then]

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self._step_agent()
            self.clock.true = min(self.now + self._stride(), end, self._plan[0][0] if self._plan else end)
            self.board.advance()
            while self._plan and self._plan[0][0] <= self.now:
                heapq.heappop(self._plan)[2]()
        self._step_agent()

    def settle(self, within_s=6 * 3600):
        """Runs until everything has its receipt."""
        end = self.now + within_s
        self.run(10)
        while not (self.agent and self.agent.settled and not self.agent.spool.backlog().photos):
            assert self.now < end, f"the agent has not settled: {self.agent and self.agent.spool.backlog()}"
            self.run(30)

    def _stride(self):
        """Short while something is under way, and never far past the next shot."""
        if self.agent and (self.agent.source.is_working or self.now - self._last_event < 10):
            return 1
        if self.agent and not self.agent.source.is_done:
            return 10
        schedule = self.board.schedule
        dues = [self.now + (minute * 60 - self.now) % DAY for minute in schedule.daily]
        dues += [self.tips[-1] + schedule.after_rain] if self.tips else []
        return min([self.idle_step_s, *(due + 1 - self.now for due in dues if due + 1 > self.now + 1e-3)])

    def _step_agent(self):
        """Simulated time stands still while a working network carries messages in real time."""
        deadline = time.monotonic() + _REAL_PATIENCE_S
        try:
            while agent := self.agent:
                agent.step()
                self.errors |= agent.troubles.keys()
                uplink = agent.uplink
                is_connecting = self.network.is_real and uplink.link.connection is None
                if not (
                    self.network.is_whole and (uplink.awaits_reply or is_connecting or self._is_greeting())
                ):
                    return
                if not self.network.is_real and not uplink.link.inbox:
                    return
                if self.network.is_real and not self._has_news(deadline if is_connecting else None):
                    return
        except Killed:
            then = self._fuse[1]
            self.stop_agent()
            then()

    def _is_greeting(self):
        return self.agent.uplink.link.connection is not None and not self.agent.uplink.is_up

    def _has_news(self, deadline):
        """A message that was lost in a fault never comes, so silence must let simulated time go on."""
        link = self.agent.uplink.link
        patience = 1.0 if self.agent.uplink.is_up else 0.1
        began = time.monotonic()
        self.agent.wait(patience)
        return bool(link._inbox) or time.monotonic() - began < patience or time.monotonic() < (deadline or 0)

    def _burn_fuse(self, run, statement, *values):
        if self._fuse and not statement.startswith("SELECT"):
            self._fuse[0] -= 1
            if self._fuse[0] == 0:
                raise Killed
        return run(statement, *values)

    def _pulse(self, when):
        self.pulses.append(when)
        self._last_event = when
        for camera in self.cameras:
            if abs(when - camera.last_command) < 0.5 and camera.on_bus and self._is_open(camera):
                self.clashes.append((camera.name, when))
            if camera.release_works:
                camera.shoot(when, len(self.pulses) - 1)

    def _is_open(self, camera):
        return any(session._port == camera.port for session in self.bus.sessions)

    def _usb_shot(self, camera):
        if not self.pulses or self.now - self.pulses[-1] > 2:
            self.pulses.append(self.now)
        self._last_event = self.now
        camera.shoot(self.now, len(self.pulses) - 1)

    def _set_backup_timer(self, camera):
        """Each fires alone, a minute or more from noon, and drifts further off."""
        side, lag = self.rng.choice([-1, 1]), self.rng.uniform(60, 200)
        noon = self.now + (10 * 3600 - self.now) % DAY

        def shoot(day):
            # A camera that is taking the shared shot ignores a second release.
            if not self.pulses or self.now - self.pulses[-1] > 2:
                camera.shoot(self.now, None)
            self.at(noon + (day + 1) * DAY + side * (lag + 2 * day), partial(shoot, day + 1))

        self.at(noon + side * lag, partial(shoot, 0))


@contextmanager
def simulation(folder, **options):
    """A world with a server of its own, and its agent running."""
    clock = PiClock(START)
    with simulated_server(folder, clock) as backend, World(folder, backend, clock, **options) as world:
        yield world
