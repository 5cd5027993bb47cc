"""One rig, its server and the passing of time."""

import heapq
import itertools
import random
import secrets
import shutil
import time
import tomllib
from contextlib import ExitStack, contextmanager
from dataclasses import astuple
from datetime import UTC, datetime
from functools import partial

import tomli_w

from rillwatch_server import back_up, open_backend
from rillwatch_server._rigs.register import create_rig, station_settings
from rillwatch_station import read_settings
from rillwatch_station._assembly import open_agent
from rillwatch_station._controller import SimulatedBoard
from rillwatch_surface import Settings, Site
from tests.simulation.hardware import DAY, Camera, PiClock, UsbBus
from tests.simulation.network import Direct
from tests.simulation.server import restored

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


def register(backend, name=None, tillage=()):
    """A new rig's id and the table of its station's settings."""
    name = name or f"rig-{secrets.token_hex(4)}"
    with backend.transaction() as session:
        site = Site(settings=Settings(name=name, timezone=ZONE, tillage=tillage))
        rig = create_rig(backend, session, name, site, "test")
        return rig.id, tomllib.loads(station_settings(backend, session, rig))


class _Socket:
    """The Pi's serial port, with whichever board is plugged into it."""

    def __init__(self, world):
        self._world = world

    def __getattr__(self, name):
        return getattr(self._world.board, name)


class _OwnClock:
    """Another Pi's, which no fault of the first one touches."""

    boot_id = "another boot"

    def __init__(self, clock):
        self.monotonic = self.wall = lambda: clock.true

    def synchronised(self):
        return True


class World:
    """`at(time, action)` plans an event, `every(seconds, action)` a repeated one, and `run` lets time pass.

    `backend` must tell the time by `clock`. `settings` are tables that override the station's own.
    """

    def __init__(
        self,
        folder,
        backend,
        clock,
        *,
        seed=0,
        network=Direct,
        cameras=5,
        backup_timers=False,
        tillage=(),
        **settings,
    ):
        self.backend, self.clock, self.rng = backend, clock, random.Random(seed)
        self.cameras = [
            Camera(f"cam{n}", f"0831{n:08d}", clock, self.rng, raw=n == 2) for n in range(1, cameras + 1)
        ]
        self.folder, self._logs = folder, itertools.count(1)
        self.board = self.new_board()
        self.bus = UsbBus(self.cameras, clock, self._usb_shot)
        self.pulses, self.tips, self.clashes, self.errors = [], [], [], set()
        self.resets, self.timeline = [], []
        # For each tip, the (counter, count) of every board that counted it.
        self.counted = []
        # The pulses whose triggers may have gone down with a spool or a board.
        self.forgotten = set()
        # When the controller's clock was changed, when all had arrived, and when cameras told no clock.
        self.board_misdated, self.arrivals, self.clockless = [], [], []
        # The counters of second stations, each with the time of its start, and when a station lost its past.
        self.twins, self.losses = {}, []
        self.twin = self.twin_board = None
        self.has_old_card = self.is_on_call = False
        self._first_backend, self._servers, self._twin_stack = backend, ExitStack(), ExitStack()
        self._delivered = self._backed_up = 0
        self._has_lost_records = self._is_forgetful = self.awaits_restore = False
        self.server_fault, self.cleanup, self.after_stride = None, ExitStack(), lambda: None
        self.agent, self.disk_free, self.has_controller = None, _DISK_BYTES // 2, True
        self.idle_step_s = 300
        self._plan, self._order, self._stack = [], itertools.count(), ExitStack()
        self._fuse = None
        self._last_event = -DAY
        self.rig_id, table = register(backend, tillage=tillage)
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
        self.cleanup.close()
        self.stop_twin()
        self.stop_agent()
        self.network.close()
        self._servers.close()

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
        boards = [board for board in (self.board, self.twin_board) if board and board.powered]
        for board in boards:
            board.tip()
        self.tips.append(self.now)
        self.counted.append([(board.cursor.counter, board.cursor.tips) for board in boards])

    def reset_board(self, cause):
        if self.board.powered or cause == "power on":
            self.board.reset(cause)
            self.resets.append(self.now)

    def new_board(self, *, wired=True):
        wires = {"on_fire": self._pulse, "on_power": lambda n, on: self.cameras[n].power(on)} if wired else {}
        return SimulatedBoard(lambda: self.clock.true, log=next(self._logs), **wires)

    def replace_board(self, spare):
        self._lose_records()
        self.board.switch_off()
        self.board = spare
        spare.on_fire, spare.on_power = self._pulse, lambda n, on: self.cameras[n].power(on)
        spare.reset("power on")

    def replace_spool(self):
        self.stop_agent()
        self._lose_records()
        shutil.rmtree(read_settings(self.config).spool, ignore_errors=True)

    def damage_spool(self, where):
        """`where(size)` is the slice of its database that is overwritten."""
        self.stop_agent()
        self._lose_records()
        if (path := read_settings(self.config).spool / "spool.sqlite").exists():
            data = bytearray(path.read_bytes())
            part = where(len(data))
            data[part] = b"\xa5" * len(data[part])
            path.write_bytes(data)

    def set_session(self, kind):
        """By an edit of the settings, and a restart if the agent runs."""
        table = tomllib.loads(self.config.read_text())
        table["capture"]["session"] = kind
        self.config.write_text(tomli_w.dumps(table))
        if self.agent:
            self.stop_agent()
            self.start_agent()

    def back_up(self):
        outcome = back_up(self.backend, self.folder / "backup")
        assert not outcome.problems, outcome.problems
        self._backed_up, self._has_lost_records = self._delivered, False

    def restore(self):
        """The server is lost, and a new one is made from the last backup."""
        if self._has_lost_records:
            self.forgotten.update(range(self._backed_up, len(self.pulses)))
        self._delivered = self._backed_up
        old, self._servers = self._servers, ExitStack()
        with old:
            self.backend = self._servers.enter_context(
                restored(self._first_backend, self.folder / "backup", self.folder)
            )
            self.network.serve_from(self.backend)

    def start_twin(self, spool=None):
        """A second Pi with the same settings file, a gauge of its own in the same rain, and no camera."""
        folder = self.folder / f"twin-{secrets.token_hex(4)}"
        shutil.copytree(spool, folder) if spool else folder.mkdir()
        self._twin_stack.callback(shutil.rmtree, folder)
        configuration, self.twin_board = read_settings(self.config), self.new_board(wired=False)
        self.twins[self.twin_board.cursor.counter] = self.now
        parts = {"link": self.network.link(configuration), "bus": UsbBus([], self.clock)}
        parts |= {"clock": _OwnClock(self.clock), "controller_port": self.twin_board}
        self.twin = self._twin_stack.enter_context(open_agent(configuration, spool_folder=folder, **parts))
        self._tame(self.twin.spool)

    def stop_twin(self):
        self.twin = self.twin_board = None
        self._twin_stack.close()

    def start_agent(self):
        if self.agent:
            return
        configuration = read_settings(self.config)
        port = _Socket(self) if self.has_controller else None
        link = self.network.link(configuration)
        self.agent = self._stack.enter_context(
            open_agent(configuration, clock=self.clock, link=link, bus=self.bus, controller_port=port)
        )
        self._tame(spool := self.agent.spool)
        spool.db.run = partial(self._burn_fuse, spool.db.run)

    def _tame(self, spool):
        spool.disk = lambda: (0 if self.has_old_card else self.disk_free, _DISK_BYTES)
        spool.lay_ballast = lambda: None
        # No power is really cut here, so the disk need not be waited for.
        spool.db.run("PRAGMA synchronous = OFF")

    def _lose_records(self):
        """Until all is in again, a new ledger has no measure of the cameras' clocks either."""
        self.forgotten.update(range(self._delivered, len(self.pulses)))
        self._has_lost_records = self._is_forgetful = True
        self.losses.append(self.now)

    def stop_agent(self):
        self._fuse = self.agent = None
        self._stack.close()

    def kill_agent(self, after_writes, then):
        """In the middle of whatever it is doing so many database writes from now."""
        self._fuse = [after_writes, then]

    def catch_up(self):
        """Within a planned event, the agent has not yet had its turn since the last stride."""
        self._step_agent()

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self._step_agent()
            self.after_stride()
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
        while self.twin:
            self.twin.step()
            if self.network.is_real or not self.twin.uplink.link.inbox:
                break
        try:
            while agent := self.agent:
                agent.step()
                self.errors |= agent.troubles.keys()
                uplink = agent.uplink
                if (self._is_forgetful or self._delivered < len(self.pulses)) and self._has_all_arrived():
                    self.forgotten.update(range(self._delivered, len(self.pulses) * self._is_forgetful))
                    self._delivered, self._is_forgetful = len(self.pulses), False
                    self.arrivals.append(self.now)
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

    def _has_all_arrived(self):
        agent = self.agent
        if not (
            agent.uplink.is_up
            and agent.settled
            and self.board.plugged
            and self.now > max(self.pulses[-1:], default=0) + 5
        ):
            return False
        is_heard = agent.spool.db.recall("controller", (0, 0))[:2] == [*astuple(self.board.cursor)[:2]]
        is_seen = all(one.condition.state == "ok" for one in agent.source._rounds.positions.values())
        return is_heard and is_seen and not agent.spool.backlog().photos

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
