"""Rain."""

from tests.simulation.hardware import DAY


def storm(world, start, tips, mean_gap_s=60):
    """Plans so many tips from `start`, at irregular intervals. Returns when the last falls."""
    for _ in range(tips):
        start += 2 + world.rng.expovariate(1 / mean_gap_s)
        world.at(start, world.tip)
    return start


def plan_storms(world, days, count, most_tips=140):
    """The first is as large as they come. Returns each one's start and end."""
    spans = []
    for number in range(count):
        start = world.now + DAY * days * (number + world.rng.uniform(0.1, 0.7)) / count
        tips = world.rng.randint(3, most_tips // 2) if number else most_tips
        spans.append((start, storm(world, start, tips, world.rng.uniform(30, 150))))
    return spans
