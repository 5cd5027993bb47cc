"""No rig holds up another, and no sweep holds up ingest."""

import pytest

from rillwatch_server._ingest.backlog import Backlog
from rillwatch_server._serve.sweeps import paced


def test_a_rigs_messages_keep_their_order_while_another_rig_takes_its_turn():
    backlog = Backlog(10)
    for rig, number in ("a1", "b1", "a2"):
        backlog.put(rig, (rig, number), 0)
    with backlog.turn(0) as first:
        backlog.put("a", ("a", "3"), 0)
        with backlog.turn(0) as second, backlog.turn(0) as third:
            assert (first, second, third) == ([("a", "1"), ("a", "2")], [("b", "1")], [])
    with backlog.turn(0) as fourth:
        assert fourth == [("a", "3")]


def test_a_full_backlog_has_room_again_after_a_turn_that_failed():
    backlog = Backlog(2)
    assert [backlog.put("a", ("a", b""), 0) for _ in range(3)] == [True, True, False]
    with pytest.raises(ZeroDivisionError), backlog.turn(0):
        raise ZeroDivisionError
    assert backlog.put("a", ("a", b"next"), 0)
    with backlog.turn(0) as arrivals:
        assert arrivals == [("a", b"next")]


@pytest.mark.parametrize(("cpu_s", "gap_s"), [(0.1, 10), (0.5, 10), (1.5, 30), (9, 60)])
def test_a_sweep_comes_round_less_often_the_more_it_costs(cpu_s, gap_s):
    now, runs = [0], []
    sweep = paced(lambda: runs.append(now[0]), 10, lambda: now[0], lambda: cpu_s * len(runs))
    for now[0] in range(0, 130, 10):
        sweep()
    assert runs == list(range(0, 130, gap_s))
