"""What the engine's benchmarks share: rendered scenes, timed runs and tables.

A scene takes minutes to render, and is kept in RILLWATCH_SCENES (./scenes). Real photos are looked for in
RILLWATCH_SHARED (../shared), and what needs them is skipped where they are absent.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

SHARED = Path(os.environ.get("RILLWATCH_SHARED", "../shared"))
SCENES = Path(os.environ.get("RILLWATCH_SCENES", "scenes"))


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    megabytes: float


def timed(*words):
    """Runs a program as a process of its own."""
    with tempfile.TemporaryFile("w+") as log:
        start, process = time.perf_counter(), subprocess.Popen(list(map(str, words)), stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            sys.exit(f"{' '.join(map(str, words))} failed:\n{log.read()[-2000:]}")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def real(name):
    """The folder of some real photos, or None."""
    if (folder := SHARED / "real" / name).is_dir():
        return folder
    print(f"skipped {name}: there is no {folder}. RILLWATCH_SHARED names the folder that holds real/")
    return None


def rendered(name, render, *options):
    scene = SCENES / name
    if not (scene / "truth" / "truth.json").exists():
        shutil.rmtree(scene, ignore_errors=True)
        print(f"rendering {scene}", file=sys.stderr)
        # Linux counts a parent's memory into the peak of each child that it starts later.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(render, scene, *options).result()
    return scene


def process(site, out):
    """`rillwatch process` from nothing."""
    shutil.rmtree(out, ignore_errors=True)
    return timed(sys.executable, "-m", "rillwatch", "process", site, "--out", out)


def print_ranges(title, rows, keys):
    """The least and greatest of each figure over `rows`."""
    print(f"\n{title}")
    for key in keys:
        if values := [row[key] for row in rows if key in row]:
            print(f"  {key:28}{min(values):10.3f} to {max(values):.3f}")
