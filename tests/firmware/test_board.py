"""Clock, watchdog, sleep, camera power, sensors and the serial port."""

import random
import subprocess
from datetime import UTC, datetime

import pytest

from rillwatch_station._controller import CAMERA_CHANNELS, Controller, Reset, Schedule, Tip
from rillwatch_station._controller.lines import Splitter, frame
from tests.firmware.bench import START, only, take


@pytest.mark.parametrize("sketch", ["controller", "backup_timer"])
@pytest.mark.parametrize(
    ("name", "flash", "ram"), [("uno", 30_720, 2048), ("micro", 28_672, 2560), ("micro-uart", 28_672, 2560)]
)
def test_it_fits_beside_the_bootloader_with_half_the_ram_for_the_stack(build, sketch, name, flash, ram):
    sizes = subprocess.check_output(["avr-size", build / name / f"{sketch}.elf"], text=True)
    text, data, bss = map(int, sizes.splitlines()[1].split()[:3])
    assert text + data <= flash
    assert data + bss <= ram / 2
    assert (build / name / f"{sketch}.hex").read_text().startswith(":")


@pytest.mark.parametrize("moment", ["2028-02-29T23:59:58", "2038-01-19T03:14:09", "2099-12-31T12:00:00"])
def test_the_clock_is_set_in_the_rtc_and_outlasts_a_reset(power_up, moment):
    bench = power_up(stopped=True)
    controller = Controller(bench)
    assert controller.status().clock is None
    now = datetime.fromisoformat(moment).replace(tzinfo=UTC)
    controller.set_clock(now)
    assert bench.state().rtc == now.timestamp()
    bench.run(5)
    bench.reset()
    assert (controller.status().clock - now).total_seconds() == 5


def test_tips_before_the_clock_is_set_have_an_age_or_nothing_but_never_a_guess(power_up, board):
    bench = power_up(board, stopped=True)
    bench.tips()
    bench.reset()
    bench.run(20)
    bench.tips(every=100)
    controller = Controller(bench, None, lambda: bench.now)
    controller.set_clock(datetime.fromtimestamp(START, UTC))
    before_reset, after_reset = only(Tip, take(controller))
    assert (before_reset.time, before_reset.age, after_reset.time) == (None, None, None)
    assert after_reset.age == pytest.approx(100, abs=1)


def test_a_dead_rtc_is_reported_and_the_daily_shot_still_comes(bench, controller):
    controller.set_schedule(Schedule(daily=(8 * 60 + 2,)))
    bench.set_rtc(0, present=False)
    bench.run(150)
    assert not controller.status().rtc_answers
    assert bench.shots() == pytest.approx([120], abs=1)


def test_the_watchdog_ends_a_hang_and_lets_the_relay_and_cameras_go(bench, controller):
    bench.tips(2)
    controller.cut_power(0, 600)
    controller.fire()
    bench.run(0.1)
    bench.do("hang")
    bench.run(12)
    [(_, pulse)], [(_, cut)] = bench.pulses(), bench.pulses("camera0")
    assert 5 < pulse < cut < 9
    bench.tips()
    events = take(controller)
    assert [reset.cause for reset in only(Reset, events)] == ["power on", "watchdog"]
    assert events[-1].cursor.tips == 3


def test_it_sleeps_between_events_and_the_watchdog_stays_quiet(bench, controller):
    bench.tips()
    bench.run(1)
    before = bench.state()
    bench.run(600)
    after = bench.state()
    assert after.idle - before.idle > 0.995 * 600
    assert len(bench.restarts) == 1
    # Heartbeats take most of these. The Arduino core's own tick would make it a thousand a second.
    assert after.sleeps - before.sleeps < 30 * 600


def test_each_camera_is_switched_alone_and_comes_back_by_itself(bench, controller):
    for channel in range(CAMERA_CHANNELS):
        controller.cut_power(channel, 3 + channel)
        assert controller.status().cameras_off == (channel,)
        bench.run(12)
    for channel in range(CAMERA_CHANNELS):
        [(start, length)] = bench.pulses(f"camera{channel}")
        assert start == pytest.approx(12 * channel, abs=2)
        assert 3 + channel <= length <= 4.1 + channel
    controller.cut_power(2, 600)
    controller.cut_power(2, 0)
    assert bench.pulses("camera2")[1][1] < 0.5


def test_voltages_are_read_through_their_dividers(bench, controller):
    for analog, mv in enumerate((12_600 * 33 / 133, 21_000 * 20 / 120, 1850)):
        bench.do("analog", analog, round(mv))
    readings = controller.read_sensors()
    assert readings.battery_v == pytest.approx(12.6, abs=0.03)
    assert readings.panel_v == pytest.approx(21, abs=0.04)
    assert readings.soil_v == pytest.approx(1.85, abs=0.01)
    assert (readings.temperature_c, readings.humidity_percent) == (None, None)
    [(_, powered)] = bench.pulses("soil")
    assert powered < 0.3


def test_both_kinds_of_dht_are_read_and_a_bad_checksum_is_no_reading(bench, controller):
    for start_us, answer, expected in [
        (1000, "028c015fee", (35.1, 65.2)),
        (1000, "03e88065d0", (-10.1, 100.0)),
        (1000, "03e8ff9b85", (-10.1, 100.0)),
        (18_000, "350018004d", (24.0, 53.0)),
        (18_000, "35000283ba", (-2.3, 53.0)),
        (1000, "028c015fef", (None, None)),
    ]:
        bench.do("dht", start_us, answer)
        readings = controller.read_sensors()
        assert (readings.temperature_c, readings.humidity_percent) == expected


def test_heartbeats_carry_the_count_unasked(bench):
    bench.tips(2)
    bench.close()
    bench.run(35)
    lines = Splitter().feed(bench.read(0))
    assert [line[1:6] for line in lines] == [["3", "2", "1", "STATUS", str(up)] for up in (10, 20, 30)]


def test_noise_on_the_port_does_nothing_and_tips_are_counted_meanwhile(bench, controller):
    fire = frame(1, "FIRE")
    spoiled = [fire[:at] + bytes([fire[at] ^ 1]) + fire[at + 1 :] for at in range(len(fire))]
    bench.write(random.Random(4).randbytes(1500) + b"$" + b"1" * 500 + b"\n$\n$*\n" + b"".join(spoiled))
    bench.tips(5)
    assert controller.status().cursor.tips == 5
    assert (bench.shots(), len(bench.restarts)) == ([], 1)
