"""The agent's memory: `station run` when idle, and one agent process over a simulated month.

Run from the repository's root: python -m benchmarks.station_memory
"""

import logging
import multiprocessing
import subprocess
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import psutil

MEGABYTE = 1e6
CAMERAS, DAYS = 5, 30


def resident_mb(process):
    return sum(one.memory_info().rss for one in (process, *process.children(recursive=True))) / MEGABYTE


def idle(folder):
    """The real command with five folder cameras, after it has fetched and sent their photos."""
    from tests.server.running import wait_for
    from tests.station.replaying import edit_settings, registered, serving, write_site

    images = write_site(folder / "site", epochs=2, cameras=CAMERAS, photo_bytes=8_000_000) / "images"
    with serving(folder) as serve, registered(serve, folder) as rig:
        edit_settings(
            rig.config, cameras=[{"name": one.name, "folder": str(one)} for one in images.iterdir()]
        )
        agent = rig.start("run", stderr=subprocess.DEVNULL)
        try:
            wait_for(lambda: rig.stored_photos().total() == 2 * CAMERAS, 300)
            time.sleep(10)
            process = psutil.Process(agent.pid)
            print(f"idle `station run`: {resident_mb(process):.0f} MB, {len(process.children())} children")
        finally:
            agent.terminate()
            agent.wait()


class _ForgetfulServer:
    """Receipts everything and keeps nothing, so that all growth in this process is the agent's."""

    connection, fault, login_refused = object(), None, False

    def __init__(self, clock):
        self._clock, self._inbox = clock, []

    def publish(self, topic, payload):
        import rillwatch_protocol as protocol

        match message := protocol.decode_up(topic, payload):
            case protocol.Probe():
                reply = protocol.ProbeReply(id=message.id, time=datetime.fromtimestamp(self._clock.true, UTC))
            case protocol.Batch():
                reply = protocol.Receipt.of(message)
            case protocol.Offer():
                reply = protocol.Progress(sha256=message.sha256, state="partial")
            case _:
                held = message.offset + len(message.data)
                state = "stored" if held == message.size else "partial"
                reply = protocol.Progress(sha256=message.sha256, state=state, offset=held)
        self._inbox.append(protocol.encode(reply))

    def receive(self):
        inbox, self._inbox = self._inbox, []
        return inbox

    def close(self):
        pass


def month(folder):
    """Never restarted, with a storm of 60 tips every third day. The simulated cards are in the figure too."""
    import random

    from rillwatch_station import read_settings
    from rillwatch_station._assembly import open_agent
    from rillwatch_station._controller import SimulatedBoard
    from tests.simulation.hardware import DAY, Camera, PiClock, UsbBus

    logging.disable(logging.WARNING)
    clock, rng = PiClock(1.8e9), random.Random(1)
    cameras = [Camera(f"cam{n}", f"{n + 1}", clock, rng, photo_bytes=1000) for n in range(CAMERAS)]
    entries = "".join(f'[[cameras]]\nname = "{one.name}"\nserial = "{one.serial}"\n' for one in cameras)
    (folder / "month.toml").write_text(f'rig = "a"\n[broker]\nhost = "127.0.0.1"\nuser = "a"\n{entries}')
    for camera in cameras:
        camera.card_bytes = 120 * camera.photo_bytes
    board = SimulatedBoard(lambda: clock.true, on_fire=lambda time: [one.shoot(time, 0) for one in cameras])
    parts = {
        "clock": clock,
        "link": _ForgetfulServer(clock),
        "bus": UsbBus(cameras, clock),
        "controller_port": board,
    }
    sizes = []
    with open_agent(read_settings(folder / "month.toml"), **parts) as agent:
        agent.spool.db.run("PRAGMA synchronous = OFF")
        for day in range(DAYS):
            for minute in range(DAY // 60):
                if day % 3 == 0 and minute < 120 and minute % 2:
                    board.tip()
                end = clock.true + 60
                while clock.true < end:
                    agent.step()
                    while agent.uplink.awaits_reply:
                        agent.step()
                    clock.true = end if agent.source.is_done else min(clock.true + 2, end)
            for camera in cameras:
                camera.taken.clear()
            sizes.append(resident_mb(psutil.Process()))
        assert not agent.troubles and agent.spool.backlog().photos == 0
    print(
        "simulated month, MB after day",
        ", ".join(f"{n}: {sizes[n - 1]:.1f}" for n in (1, 5, 10, 15, 20, 25, 30)),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        # In a process that has never loaded the server.
        alone = multiprocessing.get_context("spawn").Process(target=month, args=[Path(scratch)])
        alone.start()
        alone.join()
        idle(Path(scratch))
