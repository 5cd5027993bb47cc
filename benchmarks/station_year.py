"""A simulated year of storms and faults. Is every photo stored once, all rain once or in a gap, and
does every fault that needs a person raise its alert? Is each photo in its own epoch, or in none where no
clock can place it? What breaks one of these fails the run.

Run from the repository's root: python -m benchmarks.station_year [SEED ...] [--days N] [--network NAME]
"""

import argparse
import gc
import logging
import shutil
import sys
import tempfile
from pathlib import Path

from tests.simulation.network import Direct, Embedded, Mosquitto, Mqtt
from tests.simulation.world import simulation
from tests.simulation.year import OPTIONS, live_and_audit

DAYS_A_STORM, FAULTS_A_DAY = 10, 8.5
NETWORKS = {
    "direct": Direct,
    "embedded": lambda backend: Mqtt(backend, Embedded(backend)),
    "mosquitto": lambda backend: Mqtt(
        backend, Mosquitto(backend, shutil.which("mosquitto") or "/usr/sbin/mosquitto")
    ),
}
# No power is cut here, and waiting for a disk would take most of the time.
MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() and shutil.disk_usage("/dev/shm").free > 2e9 else None


def run(seed, days, network):
    options = {"seed": seed, "network": NETWORKS[network], **OPTIONS}
    with tempfile.TemporaryDirectory(dir=MEMORY) as folder, simulation(Path(folder), **options) as world:
        world.every(30 * 86400, lambda: print(f"{world.backend.now():%Y-%m-%d}", file=sys.stderr))
        planned, found = live_and_audit(world, days, max(days // DAYS_A_STORM, 1), round(days * FAULTS_A_DAY))
    print(f"{days} days over {network}, seed {seed}, {planned.total()} faults of {len(planned)} kinds")
    print(f"{'Fault':24}{'Times':>6}{'Alert raised':>14}{'Over before it was due':>24}")
    for fault, times in planned.most_common():
        print(f"{fault:24}{times:6}{world.watch.raised[fault] or '':14}{world.watch.unseen[fault] or '':24}")
    print(dict(found.figures), f"USB commands during a pulse: {len(world.clashes)}", sep="\n")
    print(f"{len(found.faults)} broken", *found.faults[:100], sep="\n  ", flush=True)
    return len(found.faults)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("seeds", nargs="*", type=int, default=[1, 2])
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--network", choices=NETWORKS, default="direct")
    wanted = parser.parse_args()
    logging.disable(logging.ERROR)
    gc.freeze()
    gc.set_threshold(50_000)
    return bool(sum(run(seed, wanted.days, wanted.network) for seed in wanted.seeds))


if __name__ == "__main__":
    sys.exit(main())
