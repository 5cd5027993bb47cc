"""How well `rillwatch group` sorts card archives, and how its time grows with their length.

Run from the repository's root: python -m benchmarks.grouping
"""

import logging
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.surface.grouping.cards import TROUBLES, Rig, score

ARCHIVE = Path(os.environ.get("RILLWATCH_SHARED", "../shared")) / "reference/archive.py"
SEEDS = range(101, 111)  # others than the tests use


def run(*words, feed=None):
    command = [sys.executable, *map(str, words)]
    return subprocess.run(command, input=feed, check=True, stdout=subprocess.PIPE, text=True).stdout


def written_archives():
    if not ARCHIVE.exists():
        print(f"skipped the written archives: {ARCHIVE} is missing")
        return
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            run(ARCHIVE, "write", folder, "--seed", seed, "--days", 270)
            groups = run("-m", "rillwatch", "group", Path(folder, "site"))
            print(f"270 days, seed {seed}:", run(ARCHIVE, "score", folder, feed=groups), end="")


def troubles():
    print(f"\n{'90 days, ten seeds':40} exact: mean  worst   most mixed")
    for name, rig in TROUBLES.items():
        exact, mixed, _ = np.transpose([score(rig, seed) for seed in SEEDS])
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
    written_archives()
    troubles()
    growth()
