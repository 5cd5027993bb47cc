"""The simulated rig with its real agent, watched by the health sweep. Epochs get healthy results."""

import math
from contextlib import contextmanager

from rillwatch_server._epochs.recovery import sweep_epochs
from rillwatch_server._health.sweep import sweep_health
from rillwatch_station._controller import Readings
from tests.server.rigs import work
from tests.simulation.hardware import DAY, PiClock
from tests.simulation.weather import plan_storms
from tests.simulation.world import START, World


@contextmanager
def watched(folder, backend, clock, sweep_s, **options):
    """`clock` is the server's, and follows the world's."""
    pi_clock = PiClock(START)
    clock.follow(lambda: pi_clock.true)

    def sweep():
        sweep_epochs(backend)
        work(backend, lambda _: {"median_precision": 0.002})
        sweep_health(backend)

    with World(folder, backend, pi_clock, **options) as world:
        world.every(sweep_s, sweep)
        yield world


def healthy_days(world, days):
    """Sun on the panel by day, dull spells, and storms that wet the soil an hour after they begin."""

    def weather():
        sun = max(0, math.sin(2 * math.pi * (world.now / DAY - 0.22)))
        dull = 0.15 * math.sin(2 * math.pi * world.now / (7 * DAY))
        wet = min(
            1,
            sum(
                0.02 * math.exp((tip - world.now) / (2 * DAY)) for tip in world.tips if tip < world.now - 3600
            ),
        )
        world.board.readings = Readings(
            battery_v=12.4 + dull + 1.2 * sun + world.rng.gauss(0, 0.03),
            panel_v=19 * sun,
            soil_v=2.4 - wet + 0.05 * sun,
            temperature_c=8 + 9 * sun,
            humidity_percent=90 - 30 * sun,
        )

    weather()
    world.every(1800, weather)
    plan_storms(world, days, count=max(1, days // 7), most_tips=40)
    world.run(days * DAY)
