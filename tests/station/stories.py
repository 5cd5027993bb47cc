"""Short steps from which the agent's tests are told."""

from datetime import UTC, datetime

from rillwatch_protocol import Telemetry
from rillwatch_server._database import Command, Rig
from rillwatch_server._rigs.commands import send_command
from tests.simulation.audit import audit

HOUR = 3600


def rain(world, tips, gap_s=70):
    for _ in range(tips):
        world.tip()
        world.run(gap_s)


def report(world):
    """The newest telemetry that the server has."""
    with world.backend.transaction() as session:
        return Telemetry.model_validate(session.get_one(Rig, world.rig_id).report)


def order(world, action, **details):
    """Has the server send a command. Returns a function that gives its row as it then is."""
    with world.backend.transaction() as session:
        rig, now = session.get_one(Rig, world.rig_id), datetime.fromtimestamp(world.now, UTC)
        command = send_command(session, rig, action, "a test", now, **details).id

    def row():
        with world.backend.transaction() as session:
            return session.get_one(Command, command)

    return row


def assert_all_is_stored(world):
    world.settle()
    faults = audit(world).faults
    assert not faults, "\n".join(faults[:10])
