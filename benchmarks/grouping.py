"""How well `rillwatch group` sorts card archives, and how its time grows with their length.

Run from the repository's root: python -m benchmarks.grouping
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from rillwatch._demo.field.site import save_jpeg
from tests.surface.grouping.cards import HOUR, TROUBLES, Rig, agreement, score, simulate

SEEDS = range(101, 111)  # others than the tests use


def written_archives(seeds):
    """Through the command, from tiny photos. One camera is dead for three weeks, and returns an hour off."""
    rig, pixels = Rig(days=270, outages={3: (120, 141)}, steps={3: [(130, HOUR)]}), np.random.default_rng(0)
    for seed in seeds:
        shots, truth = simulate(rig, seed)
        with tempfile.TemporaryDirectory() as site:
            for shot in shots:
                clock, path = datetime.fromtimestamp(shot.reading, UTC), Path(site, "images", shot.name)
                save_jpeg(pixels.integers(0, 255, (16, 24), np.uint8), path, clock, shot.camera)
            printed = subprocess.check_output([sys.executable, "-m", "rillwatch", "group", site])
        epochs = (epoch["images"] for epoch in json.loads(printed)["epochs"])
        found = {frozenset(name.removeprefix("images/") for name in names) for names in epochs}
        exact, mixed, _ = agreement(shots, truth, found)
        print(f"270 days, seed {seed}: {exact:.2%} exact, {mixed} mixed")


def troubles(seeds):
    print(f"\n{'90 days':40} exact: mean  worst   most mixed")
    for name, rig in TROUBLES.items():
        exact, mixed, _ = np.transpose([score(rig, seed) for seed in seeds])
        print(f"{name:45} {exact.mean():6.1%} {exact.min():6.1%} {mixed.max():6.0f}")


def growth():
    seconds = {}
    for years in (1, 10):
        start = time.process_time()
        exact, mixed, _ = score(Rig(days=365 * years), SEEDS[0])
        seconds[years] = time.process_time() - start
        print(f"{years:2} years: {exact:.2%} exact, {mixed} mixed, {seconds[years]:.1f} s of one core")
    print(f"ten years take {seconds[10] / seconds[1]:.1f} times as long as one")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    seeds = parser.parse_args().seeds
    written_archives(seeds)
    troubles(seeds)
    growth()
