"""Worker processes that share only the database and an S3 bucket: one, then two, then two with one killed.

Each is held to one core, to stand for a machine. The photos are rendered.
Run from the repository's root: python -m benchmarks.server_workers [--epochs 8] [--width-px 900]
"""

import argparse
import json
import os
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from rillwatch_server import import_site, open_backend, verify
from rillwatch_server._database import PENDING, Epoch
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._epochs.recovery import sweep_epochs
from tests.deploy.processes import started, wait_for
from tests.field import DAYS, Field, morning, write_photos, write_site
from tests.server.rigs import Station, rows
from tests.server.running import COMMAND
from tests.server.s3 import as_variables, s3_bucket

PATIENCE_S = 1800
CORES = sorted(os.sched_getaffinity(0))


def start_worker(stack, folder, core, settings):
    folder.mkdir()
    variables = as_variables(settings | {"log_format": "json"}) | {"TMPDIR": str(folder)}
    log = stack.enter_context((folder / "log").open("w"))
    command = ["taskset", "--cpu-list", str(core), *COMMAND, "worker", "--data", folder / "data"]
    worker = stack.enter_context(started(command, env=variables, cwd=folder, stderr=log))
    wait_for((folder / "data/worker.alive").exists, worker)
    return worker


def finished_by(folder):
    lines = [json.loads(line) for line in (folder / "log").read_text().splitlines() if line.startswith("{")]
    return sum(line["level"] == "info" and "epoch" in line for line in lines)


def drain(backend, until=lambda: False):
    """Seconds until the queue is empty. The sweep is that of `serve`."""
    began = time.monotonic()
    while rows(backend, Epoch, Epoch.status.in_(PENDING)) and not until():
        if time.monotonic() - began > PATIENCE_S:
            raise SystemExit("the queue never emptied")
        sweep_epochs(backend)
        time.sleep(0.5)
    return time.monotonic() - began


def queue_all_but_the_reference(backend):
    with backend.transaction() as session:
        for epoch in rows(backend, Epoch, Epoch.reference_id.is_not(None)):
            measure_again(session, session.get(Epoch, epoch.id), backend.now())


def main(folder, options):
    field = Field(seed=1, width_px=options.width_px)
    write_site(field, folder / "site")
    for day in range(options.epochs + 1):
        write_photos(field.at(morning(day), DAYS["storm" if day else "dry"]), folder / "site")
    with s3_bucket() as bucket, open_backend(folder / "server", **bucket) as backend, ExitStack() as stack:
        settings = bucket | {"database_url": backend.database_url}
        Station(backend, site=replace(field.site, settings=replace(field.site.settings, cell=options.cell)))
        import_site(backend, "north", folder / "site")
        first = start_worker(stack, folder / "first", CORES[0], settings)
        drain(backend)  # which also loads the kernels
        queue_all_but_the_reference(backend)
        one_s, alone = drain(backend), rows(backend, Epoch)

        start_worker(stack, folder / "second", CORES[-1], settings)
        queue_all_but_the_reference(backend)
        drain(backend)  # for the second's kernels
        before = {name: finished_by(folder / name) for name in ("first", "second")}
        queue_all_but_the_reference(backend)
        two_s = drain(backend)
        shares = [finished_by(folder / name) - count for name, count in before.items()]

        queue_all_but_the_reference(backend)
        drain(backend, lambda: len(rows(backend, Epoch, Epoch.status == "running")) == 2)
        first.kill()
        drain(backend)
        epochs, checked = rows(backend, Epoch), verify(backend)
    good, broken_off = sum(one.status == "ok" for one in epochs), sum(one.interruptions for one in epochs)
    apart = max(abs((a.mean_change or 0) - (b.mean_change or 0)) for a, b in zip(alone, epochs, strict=True))
    print(
        f"{options.epochs} epochs: one worker {one_s:.0f} s, two {two_s:.0f} s ({shares[0]} and {shares[1]} "
        f"epochs): {one_s / two_s:.2f} times as fast\n"
        f"after SIGKILL in {broken_off} job: {good} of {len(epochs)} epochs ok, {len(checked.problems)} of "
        f"{checked.files} files unsound, mean change within {apart * 1000:.4f} mm of the first run's"
    )
    return good == options.epochs + 1 and broken_off == 1 and min(shares) > 0 and not checked.problems


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=8)
    parser.add_argument("--width-px", type=int, default=900)
    parser.add_argument("--cell", type=float, default=0.01)
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(0 if main(Path(scratch), parser.parse_args()) else 1)
