"""Clocks that are unset, years out, or changed while the agent was down."""

import pytest

from rillwatch_server._database import Epoch, Gap
from tests.simulation.audit import stored
from tests.simulation.hardware import DAY
from tests.simulation.world import World
from tests.station.stories import assert_all_is_stored, order

YEARS = 1680 * DAY


@pytest.mark.parametrize(("has_ntp", "error"), [(True, None), (False, None), (False, YEARS)])
def test_the_controllers_clock_is_set_as_soon_as_the_time_is_known(
    tmp_path, server, pi_clock, has_ntp, error
):
    world = World(tmp_path, server, pi_clock, cameras=1)
    world.board.clock_error, pi_clock.has_ntp = error, has_ntp
    with world:
        world.run(2)
        assert abs(world.board.clock_error) < 2


@pytest.mark.parametrize(
    ("wrong", "error", "cause"),
    [
        ("controller, before its reset", YEARS, "power on"),
        ("controller, before its reset", -YEARS, "power on"),
        ("controller, after its reset", YEARS, "watchdog"),
        ("Pi", YEARS, "power on"),
        ("Pi", -YEARS, "watchdog"),
        ("controller, before its reset", 0, "power on"),
    ],
)
def test_a_gap_holds_its_reset_although_a_clock_was_years_out(make_world, wrong, error, cause):
    world = make_world(cameras=1)
    world.stop_agent()
    world.network.set_line("cut")
    world.board.clock_error = error if "before" in wrong else 0
    world.run(100)
    world.board.reset(cause)
    reset = world.now
    world.run(100)
    world.board.clock_error = None if wrong == "Pi" else error
    world.clock.has_ntp = False
    world.clock.reboot(error if wrong == "Pi" else 0)
    world.start_agent()
    world.run(100)
    world.network.set_line("open")
    world.idle_step_s = 10
    world.run(100)
    [gap] = stored(world, Gap)
    start, end = gap.time.timestamp(), gap.end.timestamp()
    assert reset - 140 < start < reset - 5 and reset - 2 < end <= world.now
    assert gap.time_uncertain or end < reset + 2
    assert error or not gap.time_uncertain


@pytest.mark.parametrize(
    ("has_ntp", "early_s", "late_s"), [(True, 13, 0), (True, 0, -13), (True, -9, -9), (False, 13, 0)]
)
def test_a_commanded_shot_outlasts_a_restart_in_which_the_controllers_clock_jumps(
    make_world, has_ntp, early_s, late_s
):
    world = make_world(cameras=2)
    world.clock.has_ntp, world.idle_step_s = has_ntp, 10
    world.agent.source._watch._controller.hold_off(30)
    answer = order(world, "photograph")
    world.agent.uplink.link.rebuild()
    world.run(1)
    world.stop_agent()
    assert not world.pulses
    world.board.clock_error += early_s
    world.run(70)
    world.board.clock_error += late_s
    world.start_agent()
    world.run(120)
    assert_all_is_stored(world)
    assert [epoch.kind for epoch in stored(world, Epoch)] == ["command"]
    assert (len(world.pulses), answer().outcome) == (1, "done")
