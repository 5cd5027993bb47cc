from rillwatch_station._controller import Schedule, Tip
from tests.firmware.bench import START, only, take


def test_each_bouncing_closure_is_one_tip_at_its_time(bench, controller):
    bench.tips(5, every=7)
    tips = only(Tip, take(controller))
    assert [tip.cursor.tips for tip in tips] == [1, 2, 3, 4, 5]
    assert [tip.time.timestamp() - START for tip in tips] == [0, 7, 14, 21, 28]
    assert not any(tip.near_relay for tip in tips)
    assert controller.status().rejected_edges >= 5 * 4


def test_lone_spikes_are_reported_and_not_counted(bench, controller):
    for length_us in (50, 1000, 5000, 9900):
        bench.do("close", 0, length_us)
        bench.run(1)
    status = controller.status()
    assert (status.cursor.tips, status.rejected_edges) == (0, 8)


def test_the_shortest_real_closure_counts(bench, controller):
    bench.do("close", 0, 12_000)
    bench.run(1)
    status = controller.status()
    assert (status.cursor.tips, status.rejected_edges) == (1, 0)


def test_a_closure_with_a_break_in_it_is_one_tip(bench, controller):
    bench.do("close", 0, 30_000)
    bench.do("close", 60_000, 30_000)
    bench.run(1)
    assert controller.status().cursor.tips == 1


def test_a_bucket_stuck_on_the_magnet_is_one_tip_even_across_a_reset(bench, controller):
    bench.do("close", 0, 30_000_000)
    bench.run(10)
    bench.reset()
    bench.run(30)
    assert controller.status().cursor.tips == 1
    bench.tips()
    assert controller.status().cursor.tips == 2


def test_tips_during_a_relay_pulse_are_kept_and_marked(bench, controller):
    controller.fire()
    bench.tips(2, every=0.15)
    bench.run(1)
    bench.tips()
    assert [tip.near_relay for tip in only(Tip, take(controller))] == [True, True, False]


def test_a_cloudburst_is_counted_in_full_while_firing_and_reading_sensors(bench, controller):
    controller.set_schedule(Schedule(every_tips=1))
    for index in range(40):
        bench.do("tip", index * 150_000)
    while bench.now < 8:
        controller.read_sensors()
    assert len(only(Tip, take(controller))) == 40
