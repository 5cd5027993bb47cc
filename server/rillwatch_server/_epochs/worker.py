"""Takes epochs from the queue and measures them. It needs only the database and the file store."""

import asyncio
import logging
import threading
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from procrastinate import App, JobContext, PsycopgConnector
from procrastinate.worker import Worker as QueueWorker
from sqlalchemy.exc import DataError, SQLAlchemyError

import rillwatch_surface as surface
from rillwatch_server._backend import Backend
from rillwatch_server._background import Background
from rillwatch_server._database import Epoch
from rillwatch_server._database.connect import CONNECT_OPTIONS, Lock, holding
from rillwatch_server._disk import clear_scratch, file_hash, scratch_folder
from rillwatch_server._epochs.engine import Engine, EngineCrashError, Task
from rillwatch_server._epochs.measuring import Claim, claim_epoch, finish_epoch, record_crash, release_epoch
from rillwatch_server._epochs.queue import MEASURE_TASK, QUEUE, note_heartbeat
from rillwatch_server._settings.logs import secrets_of, without_secrets
from rillwatch_server._store.files import photo_key

_IDLE_S = 120  # after which the engine gives its memory back
_STORE_RETRY = timedelta(minutes=1)
_RECONNECT_S = 3
_BEAT_S = 5
# What waiting will not cure. Anything else is taken for a store or database that is away.
_LASTING = (EngineCrashError, FileNotFoundError, DataError, ValueError, LookupError, TypeError)

log = logging.getLogger(__name__)


class Worker:
    """Measures one epoch at a time, since the engine uses every core."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._engine = backend, Engine()
        self._stopping = threading.Event()
        self._idle_since: float | None = None
        self._background: Background | None = None
        self._busy = self._shaken = False
        self.connected = False  # to the queue

    def start(self) -> None:
        clear_scratch(self._backend.folder.scratch)
        self._background = Background("worker", self._run)

    @property
    def alive(self) -> bool:
        return self._background is not None and self._background.alive

    def stop(self) -> None:
        """Break off the epoch in hand, and queue it again."""
        self._stopping.set()
        self._engine.close()
        if self._background:
            self._background.stop(wait_s=8)

    def measure(self, epoch_id: int, job_id: int) -> None:
        """Do one job."""
        backend = self._backend
        with holding(backend.database_url, Lock.EPOCH, epoch_id):
            with backend.transaction() as session:
                claim = claim_epoch(session, epoch_id, job_id, backend.now())
            if claim is None:
                return
            try:
                with scratch_folder(backend.folder.scratch) as scratch:
                    self._measure(claim, scratch)
            except Exception as error:
                self._give_back(claim, error)

    def _measure(self, claim: Claim, scratch: Path) -> None:
        store, site, out = self._backend.store, claim.inputs.site, scratch / "result"
        photos = tuple(
            surface.Photo(
                name=one.site_path, camera=one.camera, path=store.local(photo_key(one.sha256), scratch)
            )
            for one in claim.inputs.photos
        )
        epoch = surface.Epoch(
            time=claim.epoch.time.astimezone(ZoneInfo(site.settings.timezone)),
            photos=photos,
            hand_held=any(one.hand_held for one in claim.inputs.photos),
        )
        previous = None
        with suppress(FileNotFoundError):  # it is only a hint
            previous = self._fetch(claim.previous, scratch)
        result = self._engine.measure(Task(site, epoch, out, self._fetch(claim.reference, scratch), previous))
        files = {}
        for name in sorted(path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file()):
            files[name] = file_hash(out / name)
            store.put_file(f"{claim.result_key}/{name}", out / name)
        precision = (out / result.precision).read_bytes() if result.precision else None
        with self._backend.transaction() as session:
            finish_epoch(session, claim, result, files, precision, self._backend.now())
        outcome = ": ".join(filter(None, (result.status, result.reason)))
        about = {"rig": site.settings.name, "epoch": claim.epoch.id, "status": result.status}
        log.info(
            "The epoch of %s at %s is %s", site.settings.name, epoch.time.isoformat(), outcome, extra=about
        )
        for warning in result.warnings:
            log.warning("%s at %s: %s", site.settings.name, epoch.time.isoformat(), warning, extra=about)

    def _fetch(self, epoch: Epoch | None, scratch: Path) -> Path | None:
        """The result folder of a measured epoch, on this machine."""
        if epoch is None:
            return None
        for name in epoch.result_files:
            self._backend.store.local(f"{epoch.result_key}/{name}", scratch)
        return self._backend.store.local(f"{epoch.result_key}/epoch.json", scratch).parent

    def _give_back(self, claim: Claim, error: Exception) -> None:
        with self._backend.transaction() as session:
            if self._stopping.is_set():
                release_epoch(session, claim, self._backend.now())
            elif isinstance(error, _LASTING):
                log.error("Measuring epoch %d broke off: %s", claim.epoch.id, error)
                cause = without_secrets(str(error), secrets_of(self._backend.settings))  # pages show it
                record_crash(session, claim, cause[:500], self._backend.now())
            else:
                log.error("Epoch %d must wait for the store or the database: %r", claim.epoch.id, error)
                release_epoch(session, claim, self._backend.now(), _STORE_RETRY)

    async def _run(self, stop: "asyncio.Future[None]") -> None:
        while not stop.done():
            work = asyncio.create_task(self._work())
            while not (stop.done() or work.done()):
                await asyncio.wait([stop, work], timeout=10, return_when=asyncio.FIRST_COMPLETED)
                if self._idle_since and time.monotonic() - self._idle_since > _IDLE_S:
                    self._engine.rest()
            work.cancel()
            (outcome,) = await asyncio.gather(work, return_exceptions=True)
            if not stop.done():
                log.warning("The worker lost the queue and will try again: %r", outcome or "no heartbeat")
                await asyncio.wait([stop], timeout=_RECONNECT_S)

    async def _work(self) -> None:
        url = self._backend.database_url
        app = App(connector=PsycopgConnector(conninfo=url, kwargs=CONNECT_OPTIONS, min_size=1, max_size=3))

        @app.task(name=MEASURE_TASK, queue=QUEUE, pass_context=True)
        async def measure(context: JobContext, epoch_id: int) -> None:
            self._idle_since, self._busy = None, True
            try:
                await asyncio.to_thread(self.measure, epoch_id, context.job.id or 0)
            except Exception:
                self._shaken = True
                raise
            finally:
                self._idle_since, self._busy = time.monotonic(), False

        async with app.open_async():
            queue = QueueWorker(app, queues=[QUEUE], install_signal_handlers=False, delete_jobs="always")
            self.connected, self._shaken = True, False
            beating = asyncio.create_task(self._beat(queue))
            try:
                await queue.run()
            finally:
                beating.cancel()
                self.connected = False

    async def _beat(self, queue: QueueWorker) -> None:
        """Procrastinate's own heartbeat and listener end for good at their first error, and it carries on.

        So we beat too. After trouble we sign on afresh, which also frees a job that is wrongly in our name.
        """
        while True:
            await asyncio.sleep(_BEAT_S)
            try:
                self.connected = await asyncio.to_thread(self._is_known, queue.worker_id)
            except SQLAlchemyError:
                self.connected = False
            self._shaken |= not self.connected
            if self._shaken and not self._busy:
                queue.stop()

    def _is_known(self, worker_id: int | None) -> bool:
        with self._backend.transaction() as session:
            return worker_id is None or note_heartbeat(session, worker_id)
