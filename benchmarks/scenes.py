"""What the engine's benchmarks share: rendered scenes, timed runs and tables.

The renderers, scorers and real photos lie in RILLWATCH_SHARED (../shared). A scene takes about ten minutes to
render, and is kept in RILLWATCH_SCENES (./scenes).
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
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


def script(name):
    if not (path := SHARED / "reference" / name).exists():
        sys.exit(f"{path} is missing. Set RILLWATCH_SHARED to the folder that holds reference/ and real/")
    return sys.executable, path


def rendered(name, renderer, *options):
    scene = SCENES / name
    if not (scene / "truth" / "truth.json").exists():
        shutil.rmtree(scene, ignore_errors=True)
        print(f"rendering {scene}", file=sys.stderr)
        timed(*script(renderer), scene, *options)
    return scene


def process(site, out):
    """`rillwatch process` from nothing."""
    shutil.rmtree(out, ignore_errors=True)
    return timed(sys.executable, "-m", "rillwatch", "process", site, "--out", out)


def scores(scorer, *arguments):
    words = [*script(scorer), *arguments]
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def epochs(out):
    return json.loads((out / "summary.json").read_text())["epochs"]


def print_ranges(title, rows, keys):
    """The least and greatest of each figure over `rows`."""
    print(f"\n{title}")
    for key in keys:
        if values := [row[key] for row in rows if key in row]:
            print(f"  {key:28}{min(values):10.3f} to {max(values):.3f}")
