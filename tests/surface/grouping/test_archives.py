import pytest

from rillwatch_surface.grouping._clock import DAY, HOUR
from rillwatch_surface.grouping._triggers import find_triggers
from tests.surface.grouping.cards import START, TROUBLES, Rig, score, simulate


@pytest.mark.parametrize("trouble", TROUBLES)
def test_an_archive_is_sorted_although(trouble):
    exact, mixed, strays = score(TROUBLES[trouble], seed=1)
    assert exact >= 0.98
    assert mixed <= 3
    assert strays <= 0.02


def test_epochs_keep_their_true_order_and_a_reset_clock_does_not_date_them(caplog):
    shots, truth = simulate(Rig(days=45, resets={0: [20]}), seed=3)
    number = {name: n for n, names in enumerate(truth) for name in names}
    found = find_triggers(shots)
    order = [number[group[0].name] for _, group in found]
    assert order == sorted(order)
    assert all(START - HOUR < time < START + 46 * DAY for time, _ in found)
    assert "cam0: its clock was reset" in caplog.text


def test_later_photos_leave_earlier_epochs_as_they_were():
    shots, _ = simulate(Rig(days=60), seed=4)
    earlier = find_triggers([shot for shot in shots if shot.reading < START + 30 * DAY])
    assert len(earlier) >= 30
    assert find_triggers(shots)[: len(earlier)] == earlier
