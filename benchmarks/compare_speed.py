"""`rillwatch compare` beside py4dgeo on two clouds of two million points: time, peak memory and agreement.

Needs `pip install py4dgeo`. Both run as processes of their own, from the same LAS files and core points,
with the same radii. Rillwatch's time includes writing its table, map and provenance.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import laspy
import numpy as np

NORMAL_RADIUS, RADIUS, REACH = 0.1, 0.03, 0.2
PY4DGEO = f"""
import numpy, py4dgeo
a, b, cores = py4dgeo.read_from_las("a.las", "b.las", "cores.las")
m3c2 = py4dgeo.M3C2(epochs=(a, b), corepoints=cores.cloud, normal_radii=[{NORMAL_RADIUS}],
                    cyl_radius={RADIUS}, max_distance={REACH})
numpy.save("theirs.npy", m3c2.run()[0])
"""
OURS = f"""-m rillwatch compare a.las b.las --out ours.csv --core-points cores.las
--normal-radius {NORMAL_RADIUS} --radius {RADIUS} --max-distance {REACH}"""


def write_soil(path, seed, count, lowered):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 10, (2, count))
    z = 0.1 * y + 0.012 * np.sin(21 * x) + 0.02 * np.sin(3 * x) * np.cos(4 * y) + rng.normal(0, 0.002, count)
    header = laspy.LasHeader(point_format=6)
    header.scales, header.offsets = [1e-4] * 3, [1000, 2000, 250]
    cloud = laspy.LasData(header)
    cloud.xyz = np.column_stack([x, y, z - lowered]) + header.offsets
    cloud.write(path)


def timed(words, folder):
    """Seconds and peak gigabytes."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *words], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{words[:2]} failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=2_000_000)
    points = parser.parse_args().points
    if find_spec("py4dgeo") is None:
        print("skipped: py4dgeo is not installed")
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_soil(folder / "a.las", 1, points, 0)
        write_soil(folder / "b.las", 2, points, 0.004)
        write_soil(folder / "cores.las", 3, 100, 0)
        timed(OURS.split(), folder)  # the first run in a new install compiles
        for cores in (points // 20, points):
            write_soil(folder / "cores.las", 3, cores, 0)
            ours, theirs = timed(OURS.split(), folder), timed(["-c", PY4DGEO], folder)
            distances = np.loadtxt(folder / "ours.csv", delimiter=",", skiprows=1, usecols=3)
            same = np.mean(np.isclose(distances, np.load(folder / "theirs.npy"), atol=1e-5, equal_nan=True))
            print(
                f"{cores:9,} core points: Rillwatch {ours[0]:.1f} s and {ours[1]:.2f} GB, "
                f"py4dgeo {theirs[0]:.1f} s and {theirs[1]:.2f} GB; time ratio {ours[0] / theirs[0]:.2f}; "
                f"{same:.2%} agree to 0.01 mm"
            )


if __name__ == "__main__":
    main()
