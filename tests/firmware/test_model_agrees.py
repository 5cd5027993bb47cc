"""The demo and the long simulations run on the Python model, so it must do what the binary does."""

import random
from dataclasses import replace

import pytest

from rillwatch_station._controller import Controller, Fired, Lost, Schedule, SimulatedBoard
from rillwatch_station._controller.lines import Splitter, frame
from tests.firmware.bench import START, only, take


class Pair:
    """Both boards, touched in the same part of each second of their uptime, between relay pulses."""

    def __init__(self, bench):
        self.bench = bench
        self.now = START
        self.shots = []
        self.model = SimulatedBoard(lambda: self.now, on_fire=self.shots.append)
        # Both RTCs half a second ahead, so that neither is read just as it ticks.
        self.model.clock_error = 0.5
        self.go_to(0.5)
        bench.set_rtc(START + 1)
        self.controllers = Controller(bench), Controller(self.model)

    def go_to(self, uptime):
        self.bench.run(uptime - self.bench.now)
        self.now = START + uptime
        self.model.advance()

    def both(self, act):
        binary, model = (act(controller) for controller in self.controllers)
        assert binary == model
        return binary

    def tip(self):
        self.bench.tips(every=0.11)
        self.model.tip()

    def restart_agents(self, after):
        """They have heard nothing since these cursors, so all the rest comes from the logs."""
        ports = self.bench, self.model
        for port in ports:
            port.close()
        self.controllers = [Controller(port, cursor) for port, cursor in zip(ports, after, strict=True)]

    def reset(self):
        self.bench.do("reset", 2)
        self.model.reset("reset pin")


def told(controller):
    """Without the log's random name, and the mark that needs milliseconds."""
    events = [replace(event, cursor=replace(event.cursor, log=0)) for event in take(controller)]
    return [replace(event, near_relay=False) if hasattr(event, "near_relay") else event for event in events]


@pytest.mark.parametrize(("name", "seed"), [("uno", 1), ("micro-uart", 2)])
def test_both_tell_the_same_story_of_a_random_hour(power_up, name, seed):
    chance = random.Random(seed)
    pair = Pair(power_up(name))
    events, second = [], 0
    for step in range(330):
        second += chance.choice([2, 2, 2, 3, 5, 8, 50])
        action = chance.choices(["tip", "reset", "fire", "hold", "cut"], [14, 1, 1, 3, 1])[0]
        seconds = chance.choice([0, 4, 30])
        if step % 55 == 0:
            pair.go_to(second + 0.7)
            daily = tuple(chance.sample(range(480, 540), 8))
            plan = Schedule(daily, chance.randrange(4), chance.choice([0, 20]), chance.choice([0, 40]))
            pair.both(lambda controller, plan=plan: controller.set_schedule(plan))
        elif action == "reset":
            pair.go_to(second - 0.01)
            pair.reset()
        else:
            pair.go_to(second + 0.7)
            if action == "tip":
                pair.tip()
            elif action == "fire":
                pair.both(Controller.fire)
            elif action == "hold":
                pair.both(lambda controller, seconds=seconds: controller.hold_off(seconds))
            else:
                pair.both(lambda controller, seconds=seconds: controller.cut_power(1, seconds))
        if step == 100:
            second += 2
            pair.go_to(second + 0.7)
            pair.both(lambda controller: controller.status().cameras_off)
            events += pair.both(told)
            committed = [controller.status().cursor for controller in pair.controllers]
            second += 10
    pair.go_to(second + 2.7)
    pair.restart_agents(committed)
    events += pair.both(told)
    assert pair.bench.shots() == pytest.approx([shot - START for shot in pair.shots], abs=0.3)
    assert only(Lost, events)
    assert len({reason for event in only(Fired, events) for reason in event.reasons}) == 4


def test_both_refuse_the_same_commands(power_up):
    bench, model = power_up(), SimulatedBoard(lambda: START)
    done = ["PLAN,65535,65535,65535" + ",1439" * 8, "HOLD,30", "CUT,5,65535", "GET,4294967295"]
    refused = ["PLAN,1,1", "PLAN,65536,0,0", "PLAN,0,0,0,1440", "PLAN,0,0,0" + ",1" * 9, "HOLD,31", "HOLD"]
    refused += ["HOLD,-1", "HOLD,", "CUT,6,1", "CUT,0,65536", "CLOCK,0", "GET,4294967296", "FIRE,1", "DANCE"]
    for port in (bench, model):
        answers = []
        for number, command in enumerate(done + refused):
            port.write(frame(number, command))
            bench.run(0.15)
            answers += [line[-1] for line in Splitter().feed(port.read(0)) if line[4] == "ANSWER"]
        assert answers == ["0"] * len(done) + ["2"] * len(refused)
