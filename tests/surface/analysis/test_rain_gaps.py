"""Gaps are found by bisection. Reading them all is the oracle."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from rillwatch_surface import Rain, find_storms

HOURS = st.integers(0, 60)


def at(hours):
    return datetime(2021, 7, 24, tzinfo=UTC) + timedelta(hours=hours)


@given(st.lists(HOURS, max_size=8), st.lists(HOURS, max_size=4), HOURS, HOURS)
def test_a_span_or_a_storm_is_unknown_just_when_a_gap_touches_it(edges, tips, one, other):
    spans = [(at(start), at(end)) for start, end in list(pairwise(sorted(edges)))[::2]]
    rain, (since, until) = Rain.from_tips(map(at, tips), 2.0, recorded=spans), sorted([at(one), at(other)])
    known = any(first <= since.timestamp() and until.timestamp() <= last for first, last in rain.recorded)
    assert (rain.depth_mm(since, until) is not None) == known
    for storm in find_storms(rain):
        early, late = storm.start - timedelta(hours=6), storm.end + timedelta(hours=6)
        assert storm.complete != any(start < late and end > early for start, end in rain.gaps)


def test_a_question_reads_few_of_many_gaps():
    read = []

    class Counted(tuple):
        def __getitem__(self, place):
            read.append(place)
            return super().__getitem__(place)

        def __iter__(self):
            return (self[place] for place in range(len(self)))

    rain = Rain.from_tips([at(9000)], 0.2, recorded=[(at(n), at(n + 0.5)) for n in range(10_000)])
    rain = replace(rain, recorded=Counted(rain.recorded))
    assert (rain.depth_mm(at(9000.1), at(9000.2)), find_storms(rain)[0].complete) == (0, False)
    assert len(read) < 50
