"""Clocks that are unset, years out, or changed while the agent was down."""

import pytest

from rillwatch_server._database import Epoch, Gap, Photo
from tests.simulation.audit import stored
from tests.simulation.hardware import DAY
from tests.simulation.world import World
from tests.station.stories import HOUR, assert_all_is_stored, order, rain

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


def test_a_gap_holds_the_rain_that_nobody_counted_although_the_times_around_it_are_guesses(make_world):
    world = make_world(cameras=1, schedule={"every_tips": 0, "after_rain_s": 0})
    world.stop_agent()
    rain(world, 2)
    world.board.switch_off()
    rain(world, 2)
    world.run(HOUR)
    world.board.clock_error = -HOUR
    world.reset_board("power on")
    world.run(HOUR)
    world.start_agent()
    assert_all_is_stored(world)


def test_a_sweep_on_an_unchecked_clock_makes_no_certain_epoch(make_world):
    world = make_world()
    rain(world, 1)
    world.network.set_line("cut")
    world.stop_agent()
    world.run(2 * HOUR)
    rain(world, 1)
    world.board.clock_error, world.clock.has_ntp = -HOUR, False
    world.run(100)
    world.clock.reboot(0)
    world.start_agent()
    world.run(HOUR)
    world.network.set_line("open")
    world.run(HOUR)
    assert_all_is_stored(world)
    assert [epoch.time_uncertain for epoch in stored(world, Epoch)] == [False] * 4


def test_a_shot_whose_file_time_shifted_finds_a_trigger_that_is_heard_of_later(make_world):
    world = make_world(cameras=1, schedule={"after_rain_s": 0})
    rain(world, 1)
    world.board.plugged = False
    rain(world, 1)
    world.cameras[0].shift_file_times(8 * HOUR, of_new_files=False)
    world.run(HOUR / 2)
    assert [(one.trigger_id, one.time_uncertain) for one in stored(world, Photo)][1] == (None, True)
    world.board.plugged = True
    world.run(HOUR)
    assert_all_is_stored(world)
