"""Simulated memory cards of a rig, with the truth about which shots belong together."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from rillwatch_surface.grouping._clock import DAY, HOUR, Shot
from rillwatch_surface.grouping._triggers import find_triggers

START = datetime(2021, 4, 1, tzinfo=UTC).timestamp()
FACTORY = datetime(2000, 1, 1, tzinfo=UTC).timestamp()


@dataclass(frozen=True)
class Rig:
    """Faults are keyed by camera number, and their times are days."""

    days: int = 90
    cameras: int = 5
    storms: bool = True
    timers: bool = True
    period: float = DAY
    jitter: float = 0.3
    missed: float = 0.07
    spread: float = 900.0
    outages: dict = field(default_factory=dict)  # (from, to)
    steps: dict = field(default_factory=dict)  # [(day, seconds)]
    resets: dict = field(default_factory=dict)  # [day]
    trigger_down: tuple = (0, 0)


TROUBLES = {
    "a dead camera comes back an hour off": Rig(outages={3: (30, 51)}, steps={3: [(40, HOUR)]}),
    "clocks are set by hand": Rig(steps={0: [(20, -200), (60, 45)], 2: [(45, -HOUR)]}),
    "a clock is reset": Rig(resets={0: [40]}, outages={0: (35, 40)}),
    "clocks are reset again and again": Rig(resets={1: [20, 45, 70], 4: [55]}),
    "a clock is reset in a dry year": Rig(storms=False, resets={2: [50]}, outages={2: (42, 50)}),
    "a date is a day out": Rig(steps={1: [(0, DAY)]}),
    "no storms": Rig(storms=False),
    "no backup timers": Rig(timers=False),
    "cameras answer slowly": Rig(jitter=1.5),
    "the shared trigger fails for weeks": Rig(trigger_down=(30, 55)),
    "hourly photos": Rig(days=12, period=HOUR, storms=False, timers=False, spread=600),
    "three cameras": Rig(cameras=3),
    "one shot in four is lost": Rig(missed=0.25),
}


def simulate(rig, seed):
    """All shots, and the names of those that answer each trigger."""
    rng = np.random.default_rng(seed)
    triggers = [np.arange(10 * HOUR, rig.days * DAY, rig.period)]
    for onset in rng.uniform(0, rig.days * DAY, rig.days // 9 if rig.storms else 0):
        triggers.append(onset + np.cumsum(20 + rng.exponential(150, rng.integers(3, 40))))
    triggers = np.sort(np.concatenate(triggers))
    triggers = triggers[np.diff(triggers, prepend=-np.inf) > 15]
    triggers = triggers[(triggers < rig.trigger_down[0] * DAY) | (triggers > rig.trigger_down[1] * DAY)]
    shots, truth = [], [set() for _ in triggers]
    for camera in range(rig.cameras):
        days = np.arange(rig.days if rig.timers else 0)
        lag = rng.choice([-1, 1]) * (rng.uniform(60, 200) + rng.uniform(0, 3) * days)
        timer = days * DAY + 10 * HOUR + lag + rng.normal(0, 4, len(days))
        offset, drift = rng.uniform(-rig.spread, rig.spread), rng.uniform(-6, 6) / DAY
        count, busy_until = int(rng.integers(9700, 9990)), 0
        down, up = rig.outages.get(camera, (0, 0))
        for time, trigger in sorted([*((t, n) for n, t in enumerate(triggers)), *((t, -1) for t in timer)]):
            if rng.random() < rig.missed or down < time / DAY < up or time < busy_until:
                continue
            count, busy_until = count + 1, time + 8
            zero = START + offset + sum(by for day, by in rig.steps.get(camera, ()) if time > day * DAY)
            for day in rig.resets.get(camera, ()):
                zero = FACTORY - day * DAY if time > day * DAY else zero
            name = f"cam{camera}/{100 + count // 9999}CANON/IMG_{count % 9999 + 1:04d}.JPG"
            reading = zero + time * (1 + drift) + rng.normal(0, rig.jitter)
            shots.append(Shot(name, f"cam{camera}", float(np.floor(reading))))
            if trigger >= 0:
                truth[trigger].add(name)
    return shots, [frozenset(names) for names in truth]


def score(rig, seed):
    shots, truth = simulate(rig, seed)
    return agreement(
        shots, truth, {frozenset(shot.name for shot in group) for _, group in find_triggers(shots)}
    )


def agreement(shots, truth, found):
    """The share of triggers with three or more photos that come back exactly, the number of such
    groups that mix triggers, and the share of backup shots that are put in an epoch."""
    trigger_of = {name: names for names in truth for name in names}
    wanted = [names for names in truth if len(names) >= 3]
    mixed = sum(len(names) >= 3 and not names <= trigger_of.get(min(names), set()) for names in found)
    strays = sum(name not in trigger_of for names in found for name in names)
    return (
        sum(names in found for names in wanted) / len(wanted),
        mixed,
        strays / max(len(shots) - len(trigger_of), 1),
    )
