import itertools

import pytest

from rillwatch_station._controller import Controller, Lost, Reset, Schedule, Tip
from rillwatch_station._controller.lines import frame
from tests.firmware.bench import START, only, take

RING, SLOTS, SLOT_BYTES = 82, 156, 6


def tips_told(events):
    return len(only(Tip, events)) + sum(lost.tips for lost in only(Lost, events))


def restore(bench, eeprom):
    bench.do("load", eeprom.hex())
    bench.reset("power on")
    bench.close()


def test_150_timed_events_outlast_resets_and_are_handed_over(bench, controller):
    committed = take(controller)[-1].cursor
    times = []
    for cause in ("power on", "reset pin", "brown-out"):
        for _ in range(50):
            times.append(START + bench.now)
            bench.tips(every=1.5)
        bench.reset(cause)
    bench.close()
    events = take(Controller(bench, committed))
    assert [event.cursor.sequence for event in events] == list(range(2, 155))
    assert [tip.time.timestamp() for tip in only(Tip, events)] == pytest.approx(times, abs=2, rel=0)
    assert [reset.cause for reset in only(Reset, events)] == ["power on", "reset pin", "brown-out"]


def test_after_several_laps_the_count_adds_up_and_the_wear_is_level(power_up):
    bench = power_up()
    committed = take(Controller(bench))[-1].cursor
    for _ in range(2):
        bench.tips(240, every=0.11)
        bench.reset()
    bench.close()
    lost, *kept = events = take(Controller(bench, committed))
    assert (lost.events, lost.tips, lost.resets) == (327, 326, 1)
    assert len(kept) == 155
    assert tips_told(events) == kept[-1].cursor.tips == 480
    # Four laps were begun. A blank tag is erased once more, since it reads as the second lap's.
    assert max(bench.state().wear) <= 5


def test_an_unchanged_schedule_and_a_quiet_hour_write_nothing(bench, controller):
    controller.set_schedule(Schedule((600,), 2, 60, 900))
    before = bench.state().wear
    controller.set_schedule(Schedule((600,), 2, 60, 900))
    take(controller)
    bench.run(3600)
    assert bench.state().wear == before


@pytest.mark.parametrize("earlier_tips", [3, SLOTS - 2, 2 * SLOTS - 2], ids=["first lap", "odd", "even"])
def test_a_power_cut_in_any_write_loses_at_most_the_tip_being_written(power_up, earlier_tips):
    bench = power_up()
    bench.tips(earlier_tips - 2, every=0.11)
    committed = Controller(bench).status().cursor
    bench.tips(2)
    eeprom = bench.state().eeprom
    for writes in itertools.count():
        for junk in (0xFF, 0x00, 0xC0):
            restore(bench, eeprom)
            restarts = len(bench.restarts)
            bench.do("tear", writes, junk)
            bench.tips(every=0.3)
            if len(bench.restarts) == restarts:
                assert writes >= (SLOT_BYTES if earlier_tips < 10 else SLOT_BYTES + 6)
                return
            bench.tips()
            bench.close()
            events = take(Controller(bench, committed))
            kinds = [type(event) for event in events]
            assert kinds in ([Tip, Tip, Reset, Reset, Tip], [Tip, Tip, Reset, Tip, Reset, Tip])
            assert events[-1].cursor.log == committed.log
            assert events[-1].cursor.tips == committed.tips + kinds.count(Tip)
            assert all(0 <= event.time.timestamp() - START <= bench.now + 1 for event in events)


def test_a_power_cut_while_a_schedule_is_written_leaves_the_old_or_the_new(power_up):
    bench = power_up()
    Controller(bench).set_schedule(Schedule(every_tips=2))
    eeprom = bench.state().eeprom
    seen = []
    for writes in range(6):
        restore(bench, eeprom)
        restarts = len(bench.restarts)
        bench.do("tear", writes, 0x01)
        bench.write(frame(5, "PLAN", 3, 0, 0))
        bench.run(0.3)
        assert len(bench.restarts) == restarts + 1
        shots = len(bench.shots())
        seen.append(next(tips for tips in range(1, 5) if bench.tips() or len(bench.shots()) > shots))
    assert seen == [2, 2, 2, 3, 3, 3]


def test_a_worn_out_slot_is_passed_over(bench, controller):
    bench.do("stick", RING + 2 * SLOT_BYTES + 5)
    bench.tips(4)
    bench.reset()
    events = take(controller)
    assert [type(event) for event in events] == [Reset, Tip, Lost, Tip, Tip, Tip, Reset]
    assert tips_told(events) == 4


def test_one_damaged_event_does_not_take_the_later_ones_with_it(bench, controller):
    bench.tips(4)
    eeprom = bytearray(bench.state().eeprom)
    eeprom[RING + 2 * SLOT_BYTES] ^= 0x10
    restore(bench, eeprom)
    assert [type(event) for event in take(controller)] == [Reset, Tip, Lost, Tip, Tip, Reset]


def test_damage_to_a_tip_that_was_handed_over_gives_no_later_tip_its_number(bench, controller):
    bench.tips(4)
    take(controller)
    eeprom = bytearray(bench.state().eeprom)
    eeprom[RING + 2 * SLOT_BYTES] ^= 0x10
    restore(bench, eeprom)
    bench.tips(2)
    assert [tip.cursor.tips for tip in only(Tip, take(controller))] == [5, 6]


@pytest.mark.parametrize("filling", [b"\xff", b"\x00", b"what another sketch left "])
def test_an_eeprom_with_no_log_starts_one_with_a_new_name(bench, controller, filling):
    bench.tips(3)
    old = take(controller)[-1].cursor
    bench.run(5)
    restore(bench, (filling * 1024)[:1024])
    bench.tips()
    events = take(controller)
    assert [(type(event), event.cursor.sequence) for event in events] == [(Reset, 1), (Tip, 2)]
    assert events[0].cursor.log != old.log
