"""Drives firmware/bench, the real binary in simavr. Simulated time passes only when a test says so."""

import subprocess
from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime

CHIPS = {"uno": "atmega328p", "micro": "atmega32u4", "micro-uart": "atmega32u4"}
MIDNIGHT = int(datetime(2031, 5, 17, tzinfo=UTC).timestamp())
START = MIDNIGHT + 8 * 3600
RESET_FLAGS = {"power on": 1, "reset pin": 2, "brown-out": 4}


@dataclass
class State:
    eeprom: bytes
    wear: list
    rtc: int
    idle: float
    powered_down: float
    sleeps: int


class Bench:
    """Also a `Port`, so that the agent's `Controller` can talk to it."""

    def __init__(self, build, board, sketch, bootloader=False):
        boot = [build / "optiboot.bin"] if bootloader else []
        self._process = subprocess.Popen(
            [build / "bench", CHIPS[board], build / board / f"{sketch}.elf", *boot],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.now = 0.0
        self.restarts = []
        self._edges = defaultdict(list)
        self._printed = {}
        self._unread = b""

    def do(self, *words):
        print(*words, file=self._process.stdin, flush=True)
        for line in self._process.stdout:
            kind, _, rest = line.strip().partition(" ")
            if kind == "ok":
                self.now = float(rest)
                return
            if kind == "pin":
                name, _level, when = rest.split()
                self._edges[name].append(float(when))
            elif kind == "tx":
                self._unread += bytes.fromhex(rest)
            elif kind == "restart":
                self.restarts.append(float(rest))
            else:
                self._printed[kind] = rest
        raise AssertionError(f"the bench ended with status {self._process.wait()} at: {words}")

    def stop(self):
        self._process.kill()
        self._process.communicate()

    def run(self, seconds):
        self.do("run", round(seconds * 1000))

    def tips(self, count=1, every=0.2):
        for _ in range(count):
            self.do("tip", 0)
            self.run(every)

    def reset(self, cause="reset pin"):
        self.do("reset", RESET_FLAGS[cause])
        self.run(0.2)

    def set_rtc(self, seconds, *, stopped=False, present=True):
        self.do("rtc", seconds, int(stopped), int(present))

    def open_pty(self):
        self.do("pty")
        return self._printed["pty"]

    def state(self):
        self.do("state")
        idle, powered_down, sleeps = self._printed["slept"].split()
        return State(
            bytes.fromhex(self._printed["eeprom"]),
            [int(count) for count in self._printed["wear"].split()],
            int(self._printed["rtc"]),
            float(idle),
            float(powered_down),
            int(sleeps),
        )

    def pulses(self, pin="relay"):
        """When the pin went high, and for how long; None while it still is."""
        edges = self._edges[pin]
        ends = [*edges[1::2], None]
        return [(start, end and end - start) for start, end in zip(edges[::2], ends, strict=False)]

    def shots(self):
        return [start for start, _ in self.pulses()]

    def read(self, timeout):
        until = self.now + timeout
        while not self._unread and self.now < until:
            self.run(0.02)
        data, self._unread = self._unread, b""
        return data

    def write(self, data):
        self.do("send", data.hex())

    def close(self):
        self._unread = b""


def take(controller):
    """All that the controller has, acknowledged."""
    controller.status()
    events = controller.poll()
    if events:
        controller.acknowledge(events[-1].cursor)
    return events


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]
