"""Thirty simulated days of storms and faults: is every tip and photo stored once, each in its epoch?

Run from the repository's root: python -m benchmarks.station_month [direct|embedded|mosquitto] [SEED]
"""

import logging
import shutil
import sys
import tempfile
from pathlib import Path

from tests.simulation.audit import audit, live_through
from tests.simulation.network import Direct, Embedded, Mosquitto, Mqtt
from tests.simulation.world import simulation

DAYS, STORMS, FAULTS = 30, 6, 240
NETWORKS = {
    "direct": Direct,
    "embedded": lambda backend: Mqtt(backend, Embedded(backend)),
    "mosquitto": lambda backend: Mqtt(
        backend, Mosquitto(backend, shutil.which("mosquitto") or "/usr/sbin/mosquitto")
    ),
}


def main(network="mosquitto", seed="2026"):
    logging.disable(logging.WARNING)
    options = {"seed": int(seed), "network": NETWORKS[network], "backup_timers": True}
    with tempfile.TemporaryDirectory() as folder, simulation(Path(folder), **options) as world:
        planned = live_through(world, DAYS, STORMS, FAULTS)
        found = audit(world)
    print(f"{DAYS} days over {network}, seed {seed}, {planned.total()} faults: {dict(planned)}")
    print(found.figures, f"USB commands during a pulse: {len(world.clashes)}", sep="\n")
    print(f"{len(found.faults)} discrepancies", *found.faults[:50], sep="\n")
    return bool(found.faults)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
