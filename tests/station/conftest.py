from contextlib import ExitStack

import pytest

from rillwatch_server import open_backend
from tests.server.fixtures import database_url, postgres  # noqa: F401
from tests.simulation.hardware import PiClock
from tests.simulation.world import START, World, server_clock


@pytest.fixture
def pi_clock():
    return PiClock(START)


@pytest.fixture
def server(tmp_path, database_url, pi_clock):  # noqa: F811
    """The real database and store, on the simulation's time."""
    settings = {"database_url": database_url, "broker_auth_dir": tmp_path / "broker"}
    with open_backend(tmp_path / "server", clock=server_clock(pi_clock), **settings) as backend:
        yield backend


@pytest.fixture
def make_world(tmp_path, server, pi_clock):
    """A rig of three cameras (cam2 stores RAW+JPEG) at 07:00 local time, whose agent has settled."""
    with ExitStack() as stack:

        def make(prepare=lambda world: None, cameras=3, limits=None, **options):
            limits = {"telemetry_s": 3600} | (limits or {})
            world = World(tmp_path, server, pi_clock, cameras=cameras, limits=limits, **options)
            prepare(world)
            stack.enter_context(world).run(30)
            return world

        yield make


@pytest.fixture
def world(make_world):
    return make_world()
