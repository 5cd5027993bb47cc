"""`station replay` and `serve` as real processes, for tests and benchmarks."""

import hashlib
import io
import os
import random
import signal
import subprocess
import tomllib
from collections import Counter
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import tomli_w
from PIL import Image
from sqlalchemy import select

from rillwatch_server import Backend, open_backend
from rillwatch_server._database import Epoch, Photo
from rillwatch_server._store.files import photo_key
from tests.server.running import COMMAND, Serve, wait_for
from tests.simulation.proxy import Proxy
from tests.simulation.world import register


def write_site(folder, epochs, cameras, photo_bytes):
    """A day apart. The photos are no scenes: each is a tiny JPEG with random bytes after its end."""
    rng = random.Random(1)
    for number in range(epochs):
        for camera in range(1, cameras + 1):
            exif, file = Image.Exif(), io.BytesIO()
            time = datetime.fromisoformat("2024-05-01 10:00") + timedelta(days=number, seconds=camera)
            exif.get_ifd(0x8769)[0x9003] = f"{time:%Y:%m:%d %H:%M:%S}"
            Image.new("L", (16, 16)).save(file, "JPEG", exif=exif)
            path = folder / "images" / f"cam{camera}" / f"IMG_{number:04d}.JPG"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(file.getvalue() + rng.randbytes(photo_bytes - file.tell()))
    return folder


def fingerprint(folder):
    """Every entry's name, time and content."""
    return {
        path.relative_to(folder).as_posix(): (
            path.stat().st_mtime_ns,
            path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest(),
        )
        for path in folder.rglob("*")
    }


def edit_settings(config, **tables):
    table = tomllib.loads(config.read_text())
    for key, values in tables.items():
        table[key] = table[key] | values if isinstance(values, dict) else values
    config.write_text(tomli_w.dumps(table))


@dataclass
class Registered:
    """A rig of a running `serve`, whose station reaches the broker through `proxy`."""

    serve: Serve
    backend: Backend
    rig_id: int
    config: Path
    proxy: Proxy

    def start(self, *words, **options):
        return subprocess.Popen([*COMMAND, "station", *words, "--config", self.config], text=True, **options)

    def rows(self, table):
        with self.backend.transaction() as session:
            return session.scalars(
                select(table).where(table.rig_id == self.rig_id).order_by(table.time)
            ).all()

    def stored_photos(self):
        """How often each name is stored with each content, as the store itself has it."""
        contents = (
            (one.name, self.backend.store.read(photo_key(one.sha256)))
            for one in self.rows(Photo)
            if one.stored
        )
        return Counter((name, hashlib.sha256(data).hexdigest()) for name, data in contents)


@contextmanager
def serving(folder):
    """With no worker, since these photos cannot be measured."""
    with Serve(folder / "data", env=os.environ | {"RILLWATCH_WORKER": "false"}) as serve:
        yield serve


@contextmanager
def registered(serve, folder, bytes_per_s=None):
    with open_backend(serve.data) as backend:
        rig_id, table = register(backend)
        with closing(Proxy(table["broker"]["port"], bytes_per_s)) as proxy:
            table["broker"]["port"] = proxy.port
            (folder / "station.toml").write_text(tomli_w.dumps(table))
            yield Registered(serve, backend, rig_id, folder / "station.toml", proxy)


def photos_in(site):
    return Counter((name, digest) for name, (_, digest) in fingerprint(site).items() if name.endswith(".JPG"))


def replay_under_fire(rig, site, victims, seed=1):
    """Kills each of `victims` ("replay" or "serve") in mid-transfer, then lets the replay finish.

    Returns the exit status, and how many kills fell while photos were still to come.
    """
    rng, total = random.Random(seed), sum(path.stat().st_size for path in site.rglob("*.JPG"))
    start = lambda: rig.start("replay", site, stderr=subprocess.DEVNULL)  # noqa: E731
    replay, hits = start(), 0
    try:
        for victim in victims:
            mark = rig.proxy.carried + rng.uniform(0.2, 0.7) * total / len(victims)
            wait_for(lambda: rig.proxy.carried > mark or replay.poll() is not None)  # noqa: B023
            hits += replay.poll() is None
            if victim == "replay":
                replay.kill()
                replay.wait()
                replay = start()
            else:
                rig.serve.end(signal.SIGKILL)
                rig.proxy.drop_connections()
                rig.serve.start()
                rig.proxy.target_port = int(rig.serve.addresses["broker_url"].rpartition(":")[2])
        return replay.wait(300), hits
    finally:
        replay.kill()
        replay.wait()


def epoch_sizes(rig):
    photos = Counter(photo.trigger_id for photo in rig.rows(Photo))
    return [photos[epoch.record_id] for epoch in rig.rows(Epoch)]
