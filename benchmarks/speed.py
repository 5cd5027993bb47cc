"""Time per 24 MP epoch beside the baseline, which is COLMAP and semi-global matching, and peak memory.

python -m benchmarks.speed [--seed 7] [--width 6000] [--baseline-days 4]
"""

import argparse
import sys

from benchmarks.accuracy import CLEAR_DAYS, rig_scene
from benchmarks.scenes import process, timed
from benchmarks.scoring import epochs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--width", type=int, default=6000)
    parser.add_argument("--baseline-days", type=int, default=len(CLEAR_DAYS), help="each takes minutes")
    options = parser.parse_args()
    scene, days = rig_scene(options.seed, options.width), CLEAR_DAYS[: options.baseline_days]
    ours = process(scene / "site", scene / "out")
    theirs = timed(sys.executable, "-m", "benchmarks.baseline", scene, scene / "baseline", *days)
    measured = len(epochs(scene / "out"))
    for name, cost, count in (("rillwatch", ours, measured), ("baseline", theirs, len(days))):
        each = f"{cost.seconds / count:6.1f} s and {cost.cpu_seconds / count:6.1f} CPU s"
        print(f"{name:10}{each} an epoch, {cost.megabytes:.0f} MB")
    print(f"{theirs.seconds / len(days) / (ours.seconds / measured):.1f} times as fast")


if __name__ == "__main__":
    main()
