"""Makes a rig's history through the real ingest, and drives the queue with results that a test dictates."""

import hashlib
import io
import itertools
import json
from datetime import timedelta

from sqlalchemy import select, text
from sqlalchemy.orm import undefer

import rillwatch_protocol as protocol
from rillwatch_server._database import Alert, Epoch, Rig
from rillwatch_server._epochs.measuring import claim_epoch, finish_epoch
from rillwatch_server._epochs.queue import forget_job
from rillwatch_server._ingest.handler import Ingest
from rillwatch_server._rigs.register import create_rig
from rillwatch_surface import EpochResult, Lens, Settings, Site, Target, write_lens

CAMERAS = ("cam1", "cam2", "cam3")
_CAMERA = {"centre": (0, 0, 4), "rotation": ((1, 0, 0), (0, 1, 0), (0, 0, 1)), "lens": {}, "marks": {}}
_CAMERA |= {"residual_px": 0.2, "tie_points": 500, "shift_px": None, "degraded_share": 0}
_TARGET = {"role": "control", "position": (0, 0, 0), "residual": (0, 0, 0), "residual_px": 0.1, "photos": 3}


def small_site(**settings):
    corners = [(0, 0), (4, 0), (4, 4), (0, 4)]
    return Site(
        settings=Settings(name="slope", **settings),
        targets=tuple(Target(label=str(n), position=(x, y, 0)) for n, (x, y) in enumerate(corners, 1)),
        lenses={camera: Lens(60, 40, 50, 29.5, 19.5) for camera in CAMERAS},
    )


def digest(data):
    return hashlib.sha256(data).hexdigest()


class Station:
    """A registered rig, and the messages that its station would send."""

    def __init__(self, backend, name="north", site=None, rig=None):
        self.backend, self.ingest, self._numbers = backend, Ingest(backend), itertools.count(1)
        with backend.transaction() as session:
            self.rig = rig or create_rig(backend, session, name, site or small_site(), "a test")
        self.topics = protocol.Topics(self.rig.broker_user)

    def say(self, message):
        topic = self.topics.chunks if isinstance(message, protocol.Chunk) else self.topics.messages
        return self.ingest.handle(topic, protocol.encode(message))

    def send(self, *records):
        return self.say(protocol.Batch(records=records))[0]

    def upload(self, data):
        return self.say(protocol.Chunk(sha256=digest(data), size=len(data), offset=0, data=data))[0]

    def record(self, model, **fields):
        return model(**{"id": f"r{next(self._numbers)}", "time": self.backend.now(), **fields})

    def report(self, **fields):
        self.send(self.record(protocol.Telemetry, **fields))

    def tips(self, count, every_s=30, **fields):
        """The last is now."""
        times = [self.backend.now() - timedelta(seconds=every_s * n) for n in reversed(range(count))]
        fields = {"counter": "c", "depth_mm": 0.2, **fields}
        self.send(*(self.record(protocol.Tip, time=time, count=n, **fields) for n, time in enumerate(times)))

    def trigger(self, **fields):
        return self.record(protocol.Trigger, **{"kind": "daily", "cameras": CAMERAS, **fields})

    def photo(self, trigger, camera, data=None, **fields):
        """A photo's record and its bytes."""
        data = data or f"{trigger.id} {camera} {fields}".encode()
        fields = {
            "name": "DCIM/IMG_0001.JPG",
            "shot": f"{trigger.id}-{camera}",
            "time": trigger.time,
            **fields,
        }
        described = {"camera": camera, "sha256": digest(data), "size": len(data), "trigger": trigger.id}
        return self.record(protocol.PhotoFile, **{**described, **fields}), data

    def deliver(self, trigger, camera, data=None, **fields):
        record, data = self.photo(trigger, camera, data, **fields)
        self.send(record)
        self.upload(data)
        return record

    def fire(self, answering=CAMERAS, **fields):
        """A trigger with its photos. The cameras that do not answer are reported as missed."""
        trigger = self.trigger(**{"missed": tuple(set(CAMERAS) - set(answering)), **fields})
        photos = [self.photo(trigger, camera) for camera in answering]
        self.send(trigger, *(record for record, _ in photos))
        for _, data in photos:
            self.upload(data)
        return trigger

    def epoch(self, trigger):
        with self.backend.transaction() as session:
            own = select(Epoch).where(Epoch.rig_id == self.rig.id, Epoch.record_id == trigger.id)
            return session.scalars(own.options(undefer("*"))).one()

    def change(self, action):
        """Call `action(session, rig)` in a transaction."""
        with self.backend.transaction() as session:
            return action(session, session.get_one(Rig, self.rig.id))


def rows(backend, table, *where):
    with backend.transaction() as session:
        return session.scalars(select(table).where(*where).options(undefer("*")).order_by(table.id)).all()


def open_causes(backend):
    return {(alert.kind, alert.subject) for alert in rows(backend, Alert, Alert.closed_at.is_(None))}


def next_claim(backend):
    """Take the most urgent job, as a worker would. None once the queue is empty."""
    first = text(
        "SELECT id, args FROM procrastinate_jobs WHERE status = 'todo' ORDER BY priority DESC, id LIMIT 1"
    )
    while True:
        with backend.transaction() as session:
            if (job := session.execute(first).first()) is None:
                return None
            forget_job(session, job.id)
            if claim := claim_epoch(session, job.args["epoch_id"], job.id, backend.now()):
                return claim


def conclude(backend, claim, **result):
    """Hand back a result: `ok` with three photos or more, unless `result` says otherwise."""
    enough = len(claim.inputs.photos) >= 3
    result = {
        "time": claim.epoch.time.isoformat(),
        "images": [],
        "status": "ok" if enough else "too few images",
        **result,
    }
    for part, usual in (("cameras", _CAMERA), ("targets", _TARGET)):
        result[part] = {name: usual | own for name, own in result.get(part, {}).items()}
    files = {"epoch.json": json.dumps(result).encode()}
    if result["status"] == "ok":
        result = {"dem": "dem.tif", "precision": "precision.tif", "coverage": 0.9, **result}
        files |= {"dem.tif": b"II dem", "precision.tif": b"II precision"}
    for name, data in files.items():
        backend.store.put(f"{claim.result_key}/{name}", io.BytesIO(data))
    with backend.transaction() as session:
        hashes = {name: digest(data) for name, data in files.items()}
        finish_epoch(session, claim, EpochResult(**result), hashes, files.get("precision.tif"), backend.now())


def work(backend, verdict=lambda claim: {}):
    """Empty the queue. Gives the triggers' ids in the order in which they were measured."""
    measured = []
    while claim := next_claim(backend):
        conclude(backend, claim, **verdict(claim))
        measured.append(claim.epoch.record_id)
        assert len(measured) < 2000, "the queue never empties"
    return measured


def write_site(folder):
    (folder / "calibration").mkdir(parents=True)
    (folder / "site.toml").write_text('timezone = "Europe/Berlin"\ntillage = [2019-04-01]\n')
    lines = [f"{target.label},{','.join(map(str, target.position))}\n" for target in small_site().targets]
    (folder / "targets.csv").write_text("label,x,y,z\n" + "".join(lines))
    for camera, lens in small_site().lenses.items():
        write_lens(folder / "calibration" / f"{camera}.xml", lens)
    return folder
