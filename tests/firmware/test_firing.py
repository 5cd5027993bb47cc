from datetime import UTC, datetime

import pytest

from rillwatch_station._controller import LONGEST_HOLD, Controller, Fired, Schedule, Tip
from rillwatch_station._controller.lines import frame
from tests.firmware.bench import MIDNIGHT, START, only, take

TEN_PAST_EIGHT = 8 * 60 + 10


def reasons(controller):
    return [event.reasons for event in only(Fired, take(controller))]


def test_a_blank_board_counts_but_fires_only_on_command(bench, controller):
    bench.tips(3)
    assert bench.pulses() == []
    controller.fire()
    bench.run(1)
    [(_, length)] = bench.pulses()
    assert length == pytest.approx(0.5, abs=0.005)
    assert reasons(controller) == [("command",)]


def test_a_storm_fires_with_no_pi_by_the_schedule_from_before_a_power_cut(bench, controller):
    controller.set_schedule(Schedule(every_tips=2, least_interval=30, after_rain=100))
    bench.reset("power on")
    began = bench.now
    bench.tips(9, every=8)
    bench.run(400)
    # The second tip fires; the fourth and fifth come too soon after it; the sixth fires.
    assert [shot - began for shot in bench.shots()] == pytest.approx([8, 40, 164], abs=1)
    events = take(controller)
    assert len(only(Tip, events)) == 9
    assert [event.reasons for event in only(Fired, events)] == [("tips",), ("tips",), ("after rain",)]


def test_daily_shots_come_by_the_rtc_on_each_day_with_no_pi(bench, controller):
    controller.set_schedule(Schedule(daily=(0, TEN_PAST_EIGHT)))
    due = [START + 600, MIDNIGHT + 86_400, START + 86_400 + 600]
    for moment in due:
        bench.set_rtc(moment - 30)
        bench.run(200)
    fired = only(Fired, take(controller))
    assert [event.time.timestamp() for event in fired] == pytest.approx(due, abs=1, rel=0)
    assert [event.reasons for event in fired] == [("daily",)] * 3
    assert len(bench.shots()) == 3


def test_a_reset_neither_skips_nor_repeats_the_daily_shot(bench, controller):
    controller.set_schedule(Schedule(daily=(TEN_PAST_EIGHT,)))
    bench.set_rtc(START + 600 + 45)
    for _ in range(3):
        bench.reset()
        bench.run(10)
    assert len(bench.shots()) == 1


def test_a_clock_set_back_over_the_daily_time_does_not_fire_again(bench, controller):
    controller.set_schedule(Schedule(daily=(8 * 60 + 1,)))
    bench.run(70)
    controller.set_clock(datetime.fromtimestamp(START + 30, UTC))
    bench.run(100)
    assert len(bench.shots()) == 1


def test_a_storm_carries_on_across_a_reset(bench, controller):
    controller.set_schedule(Schedule(every_tips=3, after_rain=60))
    bench.tips(2)
    bench.reset()
    bench.tips()
    last_tip = bench.now
    bench.run(30)
    bench.reset()
    bench.run(100)
    assert reasons(controller) == [("tips",), ("after rain",)]
    assert bench.shots()[1] - last_tip == pytest.approx(60, abs=2)


def test_a_hold_delays_a_shot_and_ends_by_itself(bench, controller):
    controller.set_schedule(Schedule(every_tips=1))
    assert controller.hold_off(5)
    held = bench.now
    bench.tips(2)
    controller.fire()
    bench.run(20)
    [shot] = bench.shots()
    assert 5 <= shot - held <= 6
    assert reasons(controller) == [("command", "tips")]


def test_ending_a_hold_fires_at_once(bench, controller):
    controller.hold_off(20)
    controller.fire()
    bench.run(2)
    assert bench.shots() == []
    controller.hold_off(0)
    bench.run(0.1)
    assert len(bench.shots()) == 1


def test_an_agent_cannot_hold_a_shot_off_for_ever(bench, controller):
    assert controller.hold_off(3600)
    controller.fire()
    while bench.now < LONGEST_HOLD + 3:
        assert not controller.hold_off(3600)
        bench.run(2)
    assert len(bench.shots()) == 1
    bench.run(3)
    assert controller.hold_off(5)


def test_a_repeated_fire_line_takes_one_picture(bench):
    for number in (7, 7, 8):
        bench.write(frame(number, "FIRE"))
        bench.run(5)
    assert len(bench.shots()) == 2


def test_the_usb_build_fires_though_no_host_ever_comes(power_up):
    configured = power_up("micro-uart")
    Controller(configured).set_schedule(Schedule(daily=(8 * 60 + 1,), every_tips=1))
    bench = power_up("micro")
    bench.do("load", configured.state().eeprom.hex())
    bench.reset("power on")
    bench.tips()
    bench.run(70)
    assert bench.shots() == pytest.approx([0.4, 60], abs=1)
