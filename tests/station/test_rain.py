"""Tips, triggers and their times."""

from datetime import timedelta
from zoneinfo import ZoneInfo

from rillwatch_protocol import Priority, Schedule
from rillwatch_server._database import Epoch, Gap, Photo, Telemetry, Tip
from rillwatch_station._controller import Readings
from tests.simulation import faults
from tests.simulation.audit import stored
from tests.simulation.hardware import DAY
from tests.simulation.world import ZONE
from tests.station.stories import HOUR, assert_all_is_stored, order, rain, report


def test_every_tip_is_logged_even_when_it_fires_nothing(make_world):
    world = make_world(schedule={"every_tips": 3, "least_interval_s": 100}, controller={"tip_mm": 0.254})
    rain(world, 14, gap_s=20)
    world.run(HOUR)
    assert_all_is_stored(world)
    assert [(tip.count, tip.depth_mm) for tip in stored(world, Tip)] == [(n, 0.254) for n in range(1, 15)]
    assert [(epoch.kind, epoch.priority) for epoch in stored(world, Epoch)] == [
        ("rain", Priority.STORM_EDGE),
        ("rain", Priority.STORM),
        ("rain", Priority.STORM),
        ("after rain", Priority.STORM_EDGE),
    ]


def test_without_a_shot_after_the_rain_a_storms_last_is_moved_up(make_world):
    world = make_world(schedule={"after_rain_s": 0})
    rain(world, 3)
    world.run(2 * HOUR)
    assert [epoch.priority for epoch in stored(world, Epoch)] == [20, 30, 20]


def test_the_daily_shot_keeps_its_local_time_over_the_end_of_daylight_saving(pi_clock, make_world):
    pi_clock.true += 14 * DAY
    world = make_world(cameras=1, capture={"poll_s": DAY})
    world.idle_step_s = 1800
    world.run(2.5 * DAY)
    local = [(epoch.time + timedelta(seconds=2)).astimezone(ZoneInfo(ZONE)) for epoch in stored(world, Epoch)]
    assert [f"{one:%d %H:%M %z}" for one in local] == ["24 12:00 +0200", "25 12:00 +0100", "26 12:00 +0100"]


def test_an_impossible_rate_is_flagged_and_kept(make_world):
    world = make_world(schedule={"every_tips": 0})
    rain(world, 14, gap_s=0.125)
    world.settle()
    assert [tip.suspect for tip in sorted(stored(world, Tip), key=lambda tip: tip.count)] == [None] * 10 + [
        "rate"
    ] * 4


def test_a_controller_that_lost_power_leaves_a_gap_since_it_was_last_heard(world):
    lost = world.now
    world.board.plugged = False
    world.run(HOUR)
    assert report(world).controller.state == "silent"
    world.board.plugged = True
    world.board.reset("power on")
    world.run(60)
    [gap] = stored(world, Gap)
    assert gap.cause == "controller reset"
    assert lost - 61 < gap.time.timestamp() <= lost and abs(gap.end.timestamp() - lost - HOUR) < 2
    assert (report(world).controller.state, report(world).controller.resets) == ("ok", 1)


def test_a_storm_that_overflows_the_controllers_log_loses_no_tip_and_no_epoch(world):
    rain(world, 1)
    world.stop_agent()
    rain(world, 90)
    world.start_agent()
    world.run(2 * HOUR)
    assert_all_is_stored(world)
    [gap] = stored(world, Gap)
    assert (gap.cause, gap.untimed_tips) == ("log overflow", 13)
    assert sum(tip.time_uncertain for tip in stored(world, Tip)) == 13
    assert sum(epoch.kind == "recovered" for epoch in stored(world, Epoch)) == 12


def _boot_without_any_clock(world):
    world.network.set_line("cut")
    world.stop_agent()
    world.board.clock_error, world.clock.has_ntp = None, False
    world.clock.reboot(error=-14 * DAY)
    world.start_agent()
    world.run(100)


def test_times_taken_before_the_clock_was_set_are_corrected(world):
    _boot_without_any_clock(world)
    began = world.now - 100
    rain(world, 3)
    world.network.set_line("open")
    world.run(HOUR)
    assert_all_is_stored(world)
    rows = [row for table in (Tip, Epoch, Photo, Telemetry) for row in stored(world, table)]
    assert not any(row.time_uncertain for row in rows)
    assert min(row.time.timestamp() for row in rows) > began - 60
    assert (report(world).clock.source, report(world).clock.error_s) == ("server", -14 * DAY)
    assert abs(world.board.clock_error) < 2


def test_times_of_a_boot_that_never_learnt_the_time_stay_marked_uncertain(world):
    _boot_without_any_clock(world)
    rain(world, 2)
    world.stop_agent()
    world.clock.reboot(error=0)
    world.network.set_line("open")
    world.start_agent()
    assert_all_is_stored(world)
    assert [row.time_uncertain for table in (Tip, Epoch) for row in stored(world, table)] == [True] * 4


def test_a_jump_of_the_pis_clock_or_the_controllers_misdates_nothing(world):
    faults.jump_pi_clock(world, DAY)
    rain(world, 2)
    world.board.clock_error = -HOUR
    rain(world, 2)
    assert_all_is_stored(world)
    assert not any(tip.time_uncertain for tip in stored(world, Tip))


def test_telemetry_carries_the_sensors(make_world):
    world = make_world(limits={"telemetry_s": 60})
    world.board.readings = Readings(12.5, 18.25, 2.4, -3.5, 88.0)
    world.run(61)
    seen = report(world)
    assert (seen.battery_v, seen.panel_v, seen.temperature_c, seen.humidity_pct) == (12.5, 18.25, -3.5, 88)
    assert seen.soil_moisture == 0.25


def test_photograph_now_fires_once_although_its_answer_is_lost(world):
    answer = order(world, "photograph")
    world.network.meddle = lambda topic, payload: [] if b'"batch"' in payload else [payload]
    world.idle_step_s = 10
    world.run(300)
    world.stop_agent()
    world.start_agent()
    world.run(100)
    assert answer().outcome is None
    world.network.meddle = lambda topic, payload: [payload]
    assert_all_is_stored(world)
    assert (len(world.pulses), answer().outcome) == (1, "done")


def test_a_new_schedule_outlasts_a_restart_until_the_file_is_edited(world):
    answer = order(world, "schedule", schedule=Schedule(daily=["09:30"], every_tips=5))
    world.run(60)
    world.stop_agent()
    world.start_agent()
    world.run(10)
    assert (answer().outcome, world.board.schedule.daily, world.board.schedule.every_tips) == (
        "done",
        (450,),
        5,
    )
    world.stop_agent()
    world.config.write_text(world.config.read_text().replace("every_tips = 1", "every_tips = 2"))
    world.start_agent()
    world.run(10)
    assert (world.board.schedule.daily, world.board.schedule.every_tips) == ((600,), 2)


def test_a_power_cycle_reaches_only_the_camera_that_it_names(world):
    answers = [order(world, "power cycle", camera=name) for name in ("cam2", "cam9")]
    world.run(60)
    world.run(60)
    assert [answer().outcome for answer in answers] == ["done", "refused"]
    assert [camera.power_cuts for camera in world.cameras] == [0, 1, 0]
