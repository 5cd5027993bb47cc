"""The agent's side of the link, against the model. tests/firmware holds the model to the real binary."""

import random
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rillwatch_station._controller import (
    Controller,
    ControllerError,
    Fired,
    Lost,
    Readings,
    Reset,
    Schedule,
    SimulatedBoard,
    Tip,
    utc_minutes,
)
from rillwatch_station._controller.handover import MOST_LOST_TIPS
from rillwatch_station._controller.lines import Splitter, frame, parse_report

START = datetime(2031, 3, 28, tzinfo=UTC)


class Rig:
    """A board behind a cable that spoils a share of what crosses it."""

    def __init__(self, seed=0, spoiled=0.0, **board):
        self.now = START.timestamp()
        self.shots = []
        self.board = SimulatedBoard(lambda: self.now, on_fire=self.shots.append, **board)
        self.chance = random.Random(seed)
        self.spoiled = spoiled
        self.closed = 0

    def agent(self, committed=None):
        return Controller(self, committed, lambda: self.now)

    def tips(self, count):
        for _ in range(count):
            self.now += 10
            self.board.tip()

    def read(self, timeout):
        return b"".join(map(self._spoil, self.board.read(timeout).splitlines(keepends=True)))

    def write(self, data):
        self.board.write(self._spoil(data))

    def close(self):
        self.closed += 1
        self.board.close()

    def _spoil(self, line):
        if self.chance.random() >= self.spoiled:
            return line
        at = self.chance.randrange(len(line))
        return self.chance.choice([b"", line[:at], line[:at] + self.chance.randbytes(3) + line[at + 1 :]])


def test_the_line_format_is_fixed():
    assert frame(7, "HOLD", 5) == b"$1,7,HOLD,5*BB16\n"


@given(st.binary(max_size=400), st.integers(1, 50))
def test_a_line_is_found_after_any_noise_in_pieces_of_any_size(noise, size):
    stream, splitter = noise + frame(7, "HOLD", 5), Splitter()
    lines = [line for at in range(0, len(stream), size) for line in splitter.feed(stream[at : at + size])]
    assert lines == [["7", "HOLD", "5"]]


ODD_NUMBERS = st.sampled_from([-1, 0, 1, 2, 3, 2**32 - 1, 10**20])
ANY_REPORT = st.tuples(
    *[ODD_NUMBERS] * 4,
    st.sampled_from(["TIP", "FIRED", "BOOT", "LOST", "STATUS", "SENSORS", "ANSWER"]),
    *[ODD_NUMBERS] * 6,
)


@given(st.lists(ANY_REPORT, max_size=6))
@example([(1, 2, 1, 1, "TIP", 10**20, 1, 0)])
@example([(1, 2**32 - 1, 2**32 - 1, 1, "LOST", 1)])
def test_nonsense_with_a_sound_checksum_raises_nothing_and_claims_no_flood(reports):
    rig = Rig()
    agent = rig.agent()
    agent.poll()
    nonsense = iter([b"".join(frame(*report) for report in reports)])
    rig.read = lambda timeout: next(nonsense, b"")
    assert all(event.tips <= MOST_LOST_TIPS for event in agent.poll() if isinstance(event, Lost))


def test_reports_of_later_firmware_are_read_or_passed_over():
    assert parse_report(["1", "2", "3", "4", "TIP", "5", "1", "0", "99"]).values[:3] == (5, 1, 0)
    for fields in (["1", "2", "3", "4", "WIND", "5"], ["1", "2", "3", "4", "TIP"], ["1", "X"]):
        assert parse_report(fields) is None


def test_events_come_again_until_they_are_acknowledged():
    rig = Rig()
    rig.tips(2)
    agent = rig.agent()
    boot, first, second = agent.poll()
    assert agent.poll() == [boot, first, second]
    agent.acknowledge(first.cursor)
    agent.acknowledge(boot.cursor)
    assert agent.poll() == rig.agent(first.cursor).poll() == [second]


@pytest.mark.parametrize("seed", range(6))
def test_every_tip_is_told_once_through_noise_resets_kills_and_overflow(seed):
    rig = Rig(seed, resets_on_open=bool(seed % 2))
    agent = rig.agent()
    agent.set_schedule(Schedule(every_tips=3))
    stored = agent.poll()
    agent.acknowledge(stored[-1].cursor)
    rig.spoiled = 0.15
    for _ in range(300):
        rig.tips(rig.chance.choices([0, 1, 5, 200], [20, 20, 9, 1])[0])
        rig.board.plugged = rig.chance.random() > 0.1
        if rig.chance.random() < 0.05:
            rig.board.reset()
        if events := agent.poll()[: rig.chance.randrange(200)]:
            stored += events
            agent.acknowledge(events[-1].cursor)
        if rig.chance.random() < 0.1:
            agent.close()
            agent = rig.agent(stored[-1].cursor)
    rig.spoiled, rig.board.plugged = 0, True
    rig.now += 10
    stored += agent.poll()

    lost = [event for event in stored if isinstance(event, Lost)]
    kinds = [type(event) for event in stored]
    assert lost
    assert len({event.cursor.key for event in stored}) == len(stored)
    assert kinds.count(Tip) + sum(gap.tips for gap in lost) == rig.board.cursor.tips
    assert kinds.count(Reset) + sum(gap.resets for gap in lost) == rig.board.cursor.boots
    assert kinds.count(Fired) + sum(gap.events - gap.tips - gap.resets for gap in lost) == len(rig.shots)


def test_a_garbled_line_is_fetched_again_and_never_called_lost():
    rig = Rig(spoiled=0.2)
    agent = rig.agent(rig.board.cursor)
    rig.tips(150)
    for _ in range(30):
        rig.now += 10
        events = agent.poll()
    assert [type(event) for event in events] == [Tip] * 150


def test_a_new_spool_claims_no_rain_that_it_cannot_date():
    rig = Rig()
    rig.tips(400)
    assert [type(event) for event in rig.agent().poll()] == [Tip] * 155


def test_a_replaced_board_is_read_from_its_start():
    old, new = Rig(log=1), Rig(log=2)
    old.tips(20)
    new.tips(30)
    events = new.agent(old.board.cursor).poll()
    assert [event.cursor.key for event in events] == [f"00000002-{number}" for number in range(1, 32)]


def test_an_agent_that_cannot_commit_holds_a_bounded_number_of_events():
    rig = Rig()
    agent = rig.agent()
    for _ in range(40):
        rig.tips(10)
        held = agent.poll()
    assert len(held) == 320
    agent.acknowledge(held[-1].cursor)
    assert [event.cursor.sequence for event in agent.poll()] == list(range(321, 402))


def test_a_fire_command_takes_one_picture_however_often_it_is_repeated():
    rig = Rig(spoiled=0.1)
    agent = rig.agent()
    for _ in range(40):
        rig.now += 10
        agent.fire()
    rig.now += 10
    rig.board.advance()
    assert len(rig.shots) == 40


def test_a_silent_controller_is_an_error_for_commands_and_gets_its_port_reopened():
    rig = Rig(spoiled=1.0)
    rig.chance.choice = lambda _: b""
    agent = rig.agent()
    with pytest.raises(ControllerError, match="does not answer"):
        agent.fire()
    for _ in range(13):
        rig.now += 10
        assert agent.poll() == []
    assert (agent.silent_for, rig.closed) == (130, 1)


def test_a_refused_command_says_so():
    with pytest.raises(ControllerError, match="refused CLOCK 0"):
        Rig().agent().set_clock(datetime.fromtimestamp(0, UTC))


def test_readings_cross_the_link_unchanged():
    rig = Rig()
    for rig.board.readings in (Readings(11.9, 0.0, 2.25, -7.5, 99.1), Readings(12.0, 19.0, 1.0, None, None)):
        assert rig.agent().read_sensors() == rig.board.readings


@pytest.mark.parametrize("start", [START, datetime(2031, 10, 24, tzinfo=UTC)])
def test_a_change_of_daylight_saving_neither_doubles_nor_skips_the_daily_shot(start):
    zone, rig = ZoneInfo("Europe/Berlin"), Rig()
    agent = rig.agent()
    for hour in range(5 * 24):
        now = start + timedelta(hours=hour, minutes=20)
        rig.now = now.timestamp()
        agent.set_schedule(Schedule(utc_minutes([time(10)], zone, now)))
    assert [datetime.fromtimestamp(shot, zone).time() for shot in rig.shots] == [time(10)] * 5


@pytest.mark.parametrize(
    "settings", [{"daily": (1440,)}, {"daily": tuple(range(9))}, {"every_tips": -1}, {"after_rain": 65_536}]
)
def test_a_schedule_that_the_controller_cannot_keep_is_refused_early(settings):
    with pytest.raises(ValueError, match=r"daily times|must be from 0"):
        Schedule(**settings)
