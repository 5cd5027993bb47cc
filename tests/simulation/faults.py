"""What goes wrong. Each fault begins when it is called, and plans its own end after `seconds`."""

from collections import Counter
from functools import partial

from tests.simulation.hardware import DAY

HOUR = 3600


def lasting(world, seconds, thing, name, broken, mended):
    setattr(thing, name, broken)
    world.after(seconds, lambda: setattr(thing, name, mended))


def kill_agent(world, seconds):
    if world.agent:
        world.kill_agent(world.rng.randint(1, 30), lambda: world.after(seconds, world.start_agent))


def cut_pi_power(world, seconds):
    """It comes back with the time at which it went, and has no NTP for a while."""

    def boot():
        world.stop_agent()
        world.clock.reboot(error=-seconds)
        lasting(world, world.rng.uniform(60, 6 * HOUR), world.clock, "has_ntp", False, True)
        if world.rng.random() < 0.5:
            world.reset_board("reset pin")  # as opening the port does to an Uno
        world.start_agent()

    world.stop_agent()
    world.after(seconds, boot)


def kill_server(world, seconds):
    world.network.set_server(False)
    world.after(seconds, partial(world.network.set_server, True))


def kill_broker(world, seconds):
    world.network.set_broker(False)
    world.after(seconds, partial(world.network.set_broker, True))


def cut_link(world, seconds):
    world.network.set_line(world.rng.choice(["cut", "silent"]))
    world.after(seconds, partial(world.network.set_line, "open"))


def hang_camera(world, seconds, camera=None, until=None):
    camera = camera or world.rng.choice(world.cameras)
    lasting(
        world,
        seconds,
        camera,
        "hung",
        until or world.rng.choice(["reopen", "reset", "power", "person"]),
        None,
    )


def unplug_camera(world, seconds, camera=None):
    """Off USB, but it still fires."""
    camera = camera or world.rng.choice(world.cameras)
    lasting(world, seconds, camera, "plugged", False, True)
    camera.enumerate()


def kill_camera(world, seconds, camera=None):
    lasting(world, seconds, camera or world.rng.choice(world.cameras), "alive", False, True)


def swap_cameras(world, seconds):
    first, second = world.rng.sample(world.cameras, 2)
    first.port, second.port = second.port, first.port


def switch_on_wifi(world, seconds, camera=None):
    camera = camera or world.rng.choice(world.cameras)
    lasting(world, seconds, camera, "wifi", True, False)
    camera.enumerate()


def protect_photo(world, seconds):
    """For good. The driver may say that it cannot delete it, or that it has."""
    camera = world.rng.choice(world.cameras)
    world.rng.choice([camera.protected, camera.stuck]).update(list(camera.card)[-1:])


def shift_file_times(world, seconds):
    camera = world.rng.choice(world.cameras)
    camera.shift_file_times(world.rng.choice([-HOUR, HOUR, 8 * HOUR]), of_new_files=world.rng.random() < 0.5)
    camera.enumerate()  # which ends its session


def reset_controller(world, seconds):
    world.reset_board(world.rng.choice(["watchdog", "brown-out"]))


def unplug_controller(world, seconds):
    lasting(world, seconds, world.board, "plugged", False, True)


def jump_pi_clock(world, seconds):
    world.clock.error = world.rng.choice([-1, 1]) * world.rng.uniform(60, 14 * DAY)
    lasting(world, seconds, world.clock, "has_ntp", False, True)


def jump_camera_clock(world, seconds):
    jump = world.rng.choice([HOUR, world.rng.uniform(30, 600), 400 * DAY])
    camera = world.rng.choice(world.cameras)
    camera.ahead += world.rng.choice([-1, 1]) * jump
    camera.misdated.append(world.now)


def jump_controller_clock(world, seconds):
    world.board.clock_error = world.rng.choice([None, -HOUR, 2 * DAY + 777])
    world.board_misdated.append(world.now)


def fill_disk(world, seconds):
    lasting(world, seconds, world, "disk_free", 50_000_000, 16_000_000_000)


# Each with how often it happens, and the longest that it lasts.
FAULTS = {
    kill_agent: (4, 120),
    cut_pi_power: (1.5, 10 * HOUR),
    kill_server: (2, 3 * HOUR),
    kill_broker: (2, 3 * HOUR),
    cut_link: (3, 10 * HOUR),
    hang_camera: (3, 5 * HOUR),
    unplug_camera: (2, 20 * HOUR),
    kill_camera: (1, 20 * HOUR),
    swap_cameras: (2, 0),
    switch_on_wifi: (0.5, 20 * HOUR),
    protect_photo: (0.5, 0),
    shift_file_times: (1, 0),
    reset_controller: (2, 0),
    unplug_controller: (1, 5 * HOUR),
    jump_pi_clock: (1.5, 10 * HOUR),
    jump_camera_clock: (1, 0),
    jump_controller_clock: (0.5, 0),
    fill_disk: (1, 20 * HOUR),
}


def _strike(fault, world, seconds):
    """What it picks depends on its time alone, so that a few days cut out of a year go the same way."""
    world.rng.seed(world.now)
    fault(world, seconds)


def plan(world, fault, start, seconds):
    world.at(start, partial(_strike, fault, world, seconds))
    world.timeline.append((start, fault.__name__, seconds))
    return Counter([fault.__name__.replace("_", " ")])


def plan_faults(world, days, count, storms, kinds=FAULTS):
    """Every kind at least once, and half of all in the rain, where they hurt. Returns how many of each."""
    rng = world.rng
    weights = [weight for weight, _ in kinds.values()]
    chosen = [*kinds, *rng.choices(list(kinds), weights, k=max(count - len(kinds), 0))]
    end, planned = world.now + days * DAY, Counter()
    for fault in chosen:
        start = rng.uniform(*rng.choice(storms)) if rng.random() < 0.5 else rng.uniform(world.now, end)
        seconds = min(kinds[fault][1] ** rng.uniform(0.4, 1), max(end - start, 1))
        planned += plan(world, fault, start, seconds)
    return planned
