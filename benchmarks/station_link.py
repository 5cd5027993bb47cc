"""Real processes on a bad line: a slow proxy that is cut every minute, and SIGKILL in mid-transfer.

Run from the repository's root: python -m benchmarks.station_link
"""

import random
import subprocess
import tempfile
import time
from pathlib import Path

from rillwatch_server._database import Telemetry
from tests.station import replaying
from tests.station.replaying import edit_settings, epoch_sizes, photos_in, registered, serving, write_site

PHOTO_BYTES, BYTES_PER_S, CUT_EVERY_S = 10_000_000, 50_000, 60
VICTIMS = ["replay"] * 20 + ["serve"] * 10


def slow_line(serve, folder):
    site = write_site(folder / "large", epochs=1, cameras=1, photo_bytes=PHOTO_BYTES)
    with registered(serve, folder, BYTES_PER_S) as rig:
        edit_settings(rig.config, limits={"telemetry_s": 7})
        began, cuts, replay = time.monotonic(), 0, rig.start("replay", site, stderr=subprocess.DEVNULL)
        while replay.poll() is None and cuts < 10:
            try:
                replay.wait(CUT_EVERY_S)
            except subprocess.TimeoutExpired:
                rig.proxy.drop_connections()
                cuts += 1
        replay.kill()
        waits = [(one.received_at - one.time).total_seconds() for one in rig.rows(Telemetry)]
        print(
            f"slow line: arrived whole: {rig.stored_photos() == photos_in(site)}, after {cuts} cuts and "
            f"{time.monotonic() - began:.0f} s; {rig.proxy.offered / PHOTO_BYTES - 1:.1%} more sent than the "
            f"photo, all traffic counted; the longest wait of {len(waits)} reports: {max(waits):.1f} s"
        )


def kills(serve, folder):
    site = write_site(folder / "many", epochs=10, cameras=5, photo_bytes=2_000_000)
    with registered(serve, folder, 4_000_000) as rig:
        status, hits = replaying.replay_under_fire(rig, site, random.Random(1).sample(VICTIMS, len(VICTIMS)))
        print(
            f"kills: {hits} in mid-transfer; exit status {status}; each of 50 photos stored once: "
            f"{rig.stored_photos() == photos_in(site)}; photos by epoch: {epoch_sizes(rig)}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, serving(Path(scratch)) as running:
        slow_line(running, Path(scratch))
        kills(running, Path(scratch))
