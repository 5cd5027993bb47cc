"""Time per 24 MP epoch beside baseline.py, which is COLMAP and semi-global matching, and peak memory.

python -m benchmarks.speed [--seed 7] [--baseline-days 4]
"""

import argparse

from benchmarks.accuracy import CLEAR_DAYS, rig_scene
from benchmarks.scenes import process, script, timed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--baseline-days", type=int, default=len(CLEAR_DAYS), help="each takes minutes")
    options = parser.parse_args()
    scene, days = rig_scene(options.seed, 6000), CLEAR_DAYS[: options.baseline_days]
    ours = process(scene / "site", scene / "out")
    theirs = timed(*script("baseline.py"), scene, scene / "baseline", "--days", ",".join(days))
    for name, cost, count in (("rillwatch", ours, len(CLEAR_DAYS)), ("baseline", theirs, len(days))):
        each = f"{cost.seconds / count:6.1f} s and {cost.cpu_seconds / count:6.1f} CPU s"
        print(f"{name:10}{each} an epoch, {cost.megabytes:.0f} MB")
    print(f"{theirs.seconds / len(days) / (ours.seconds / len(CLEAR_DAYS)):.1f} times as fast")


if __name__ == "__main__":
    main()
