from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from rillwatch_station._triggers.placement import (
    Doubtful,
    Estimate,
    Evidence,
    Fix,
    align,
    find_shift,
    find_zone,
    match_in_any_zone,
    place,
)

DAY = 86400


def seen(after, until, earlier=None, present=None):
    fixes = (None if ahead is None else Fix(at, ahead) for at, ahead in ((after, earlier), (until, present)))
    return Evidence(
        after=after, until=until, earlier=next(fixes), present=next(fixes), calibrated=present is not None
    )


def test_a_live_shot_answers_the_live_trigger_whatever_the_cameras_clock_says():
    assert place([-5e8], [1000], seen(500, 1006)).triggers == {0: 0}
    assert place([-5e8], [1000], seen(500, 1006, earlier=0, present=0)).triggers == {0: 0}


def test_a_backup_shot_does_not_stand_in_for_a_missed_trigger():
    assert place([900 + 300], [1000], seen(500, 1006, earlier=300, present=300)).triggers == {}


def test_old_photos_on_a_new_card_answer_nothing():
    assert place([10, 20, 30], [DAY], seen(None, DAY + 6)).triggers == {}
    assert place([10, 20, DAY], [DAY], seen(None, DAY + 6)).triggers == {2: 0}


def test_a_month_of_drift_is_followed_between_backup_shots():
    triggers = [DAY * day + 100.0 for day in range(30)]
    shots = [(time + lag) * (1 + 6 / DAY) for time in triggers for lag in (0, 60)]
    assert place(shots, triggers, seen(0, 30 * DAY, 0, 180)).triggers == {2 * day: day for day in range(30)}


def test_a_jump_is_found_even_when_the_triggers_are_regular():
    triggers = [1000.0 + 60 * n for n in range(100)]
    shots = [time + 3600 * (n >= 40) for n, time in enumerate(triggers)]
    assert place(shots, triggers, seen(990, 7000, 0, 3600)).triggers == {n: n for n in range(100)}


def test_an_unknown_clock_is_fitted_by_the_pattern_and_never_guessed():
    triggers = [1000, 1070, 1200, 1290]
    assert place([9e6 + 70, 9e6 + 150, 9e6 + 290], triggers, seen(900, 5000)).triggers == {0: 1, 2: 3}
    assert place([9e6, 9e6 + 60], [1000, 1060, 1120, 1180], seen(900, 5000)).triggers == {}


def test_the_zone_of_a_cameras_files_is_found_from_when_they_appeared():
    evidence = Evidence(after=1000, until=1900, earlier=Fix(1000, 50), present=Fix(1900, 50))
    assert find_zone([1500 + 50 + 7200], [], evidence) == 7200


def test_close_triggers_keep_their_order():
    assert align([Estimate(102.0), Estimate(105.0), Estimate(108.0)], [100, 103, 106]) == {0: 0, 1: 1, 2: 2}


@given(
    st.lists(st.tuples(st.integers(20, 4000), st.sampled_from(["shot", "missed", "backup"])), max_size=30),
    st.integers(-(10**8), 10**8),
    st.floats(-6e-5, 6e-5),
)
def test_every_shot_finds_its_own_trigger_after_an_outage(events, ahead, drift):
    time, shots, triggers, truth = 0, [], [], {}
    for gap, kind in events:
        time += gap
        if kind == "shot":
            truth[len(shots)] = len(triggers)
        shots += [] if kind == "missed" else [(time + ahead + drift * time) // 2 * 2]
        triggers += [] if kind == "backup" else [time]
    assert place(shots, triggers, seen(0, time + 10, ahead, ahead + drift * (time + 10))).triggers == truth


def test_triggers_that_turn_up_late_show_where_a_clock_jumped():
    shots = [Estimate(0, other=100), Estimate(100, other=200), Estimate(340, other=240)]
    assert align(shots, [100, 200, 340], either_side=True) == {0: 0, 1: 1, 2: 2}


def test_a_shift_of_file_times_is_taken_up_only_on_good_evidence():
    triggers, steady = [40_000.0, 40_207.0, 40_371.0], seen(0, DAY, 0, 0)
    shots = [time + 3600 for time in triggers]
    assert find_shift(triggers, triggers, steady, 3600) == 0
    assert find_shift(shots[:1], triggers, steady, 3600) == 3600
    assert find_shift(shots[:1], triggers, steady, -3600) == 3600
    # Old files moved by another amount.
    assert find_shift(shots, triggers, steady, 8 * 3600) == 3600
    assert find_shift([shots[0], 70_000], triggers, steady, 8 * 3600) == 0


def test_a_jump_is_found_by_the_shots_rhythm_where_the_camera_tells_no_clock():
    triggers = [1000.0, 1100, 1290, 1351, 1500, 1690, 1760, 1999]
    shots = [time + 190 * (n >= 3) for n, time in enumerate(triggers)]
    assert place(shots, triggers, seen(0, 9000, 0)).triggers == {n: n for n in range(8)}
    daily = [DAY * day + 100.0 for day in range(5)]
    assert place([time + 90 for time in daily], daily, seen(0, 5 * DAY, 0)).triggers == {}


def test_no_shot_answers_a_trigger_out_of_its_turn():
    # The camera missed three triggers, and the Pi, whose clock is slow, has not yet heard of the last two.
    shots, triggers = [5337, 5689, 6267, 6329], [5338, 5416, 5478, 5618, 5690]
    assert place(shots, triggers, seen(5038, 5799, 0)).triggers == {0: 0, 1: 4}


def test_a_new_cards_daily_shots_are_not_put_a_day_late_by_a_clock_that_cannot_be_right():
    triggers = [DAY * day + 100.0 for day in range(5)]
    evidence = Evidence(after=None, until=4.5 * DAY, present=Fix(4.5 * DAY, -DAY))
    assert place(triggers, triggers, evidence).triggers.items() <= {n: n for n in range(5)}.items()


def test_on_a_new_card_a_shot_that_fits_by_chance_answers_nothing():
    triggers = [1000.0, 1700, 2350, 3100, 3820, 4600, 5290, 6010, 6900]
    shots = [time + 3600 for time in triggers]  # the first is now at the time of the sixth trigger
    evidence = Evidence(after=None, until=20_000, present=Fix(20_000, 0))
    assert place(shots, triggers, evidence).triggers == {n: n for n in range(9)}


def test_neither_a_trigger_of_the_future_nor_a_shot_seen_before_is_live():
    assert place([-5e8, -5e8 + 500], [1000, 2 * DAY], seen(400, 1006)).triggers == {1: 0}
    assert place([700], [1000], replace(seen(500, 1006, earlier=0), seen_before=1)).triggers == {}


def test_a_shot_in_another_zone_takes_the_only_trigger_that_fits_its_minutes_and_seconds():
    shot = Doubtful("shot", 0, 5000, [1000 + 8 * 3600])
    assert match_in_any_zone([shot], [400, 1001, 8200]) == {0: 1}
    assert match_in_any_zone([shot], [1001, 2800]) == {}
