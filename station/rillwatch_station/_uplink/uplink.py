"""Sends the spool, health first, and believes only the server's own replies."""

import logging
import math
import secrets
from collections.abc import Callable

from rillwatch_protocol import (
    Batch,
    Chunk,
    Command,
    Message,
    Offer,
    Probe,
    ProbeReply,
    Progress,
    ProtocolError,
    Receipt,
    Topics,
    decode_down,
    encode,
)
from rillwatch_station._spool import Spool
from rillwatch_station._spool.files import file_hash
from rillwatch_station._timekeeper import Timekeeper

from .link import Link
from .rationing import Rationing
from .upload import Upload, Window

log = logging.getLogger(__name__)

# Giving up early costs only a probe: its reply comes behind all that was sent, so nothing is repeated.
_REPLY_WAIT_S = 5.0
_LONGEST_PROBE_WAIT_S = 30.0
# The server repeats its commands after each probe.
_PROBE_EVERY_S = 55.0
# A connection can look alive long after it died. The wait doubles, since it may be the server that is down.
_FIRST_REBUILD_S, _LAST_REBUILD_S = 40.0, 600.0
_SERVER_BUSY_S = 30.0
_LARGEST_BATCH_BYTES = 64 * 1024
_MOST_OPEN_PROBES = 8
_LOST, _LOSS_SHOWN_S = "lost photos", 86400.0
SERVER_SILENT = "The broker answers, but the server does not. Is it running, and does it know this rig?"


class Uplink:
    """Nothing but probes is sent until one is answered, and again after any reply fails to come.

    Only a live rig takes part in the server's marks. A replay offers everything on every run anyway.
    """

    def __init__(
        self,
        link: Link,
        topics: Topics,
        spool: Spool,
        time: Timekeeper,
        rationing: Rationing,
        *,
        is_live: bool,
    ) -> None:
        self.link = link
        self.is_up = False
        self._topics = topics
        self._is_live = is_live
        self._spool = spool
        self._time = time
        self._rationing = rationing
        self._connection: object | None = None
        self._window = Window()
        self._upload: Upload | None = None
        self._batch_sent: float | None = None
        self._probes: dict[str, tuple[float, int | None]] = {}  # when each was sent, and the mark then
        self._probe_due = self._photos_due = -math.inf
        self._probe_wait = _REPLY_WAIT_S
        self._heard = self._asked = time.monotonic()
        self._rebuild_wait = _FIRST_REBUILD_S

    @property
    def awaits_reply(self) -> bool:
        return self._batch_sent is not None or self._upload is not None or bool(self.is_up and self._probes)

    @property
    def fault(self) -> str | None:
        """Why nothing can be sent."""
        if self.is_up:
            return None
        if self.link.connection is None:
            return self.link.fault or "The broker has not answered yet."
        return SERVER_SILENT

    def problems(self) -> list[str]:
        count, when = self._spool.db.recall(_LOST, (0, 0.0))
        if not count or abs(self._time.now() - when) > _LOSS_SHOWN_S:
            return []
        return [
            f"Photos that the server lacks, with no sound copy in the spool or on a card: {count}. "
            "Import them from a copy of the cards, if there is one."
        ]

    @property
    def _mark(self) -> int | None:
        return self._spool.mark if self._is_live else None

    def step(self, obey: Callable[[Command], None]) -> None:
        now = self._time.monotonic()
        if self.link.connection is not self._connection:
            self._connection = self.link.connection
            self._start_over()
            self._probes.clear()
            self._heard = now
        for payload in self.link.receive():
            self._take(payload, now, obey)
        if self.is_up and self._is_overdue(now):
            self._start_over()
        if not self.is_up and now - self._heard > self._rebuild_wait:
            self._heard, self._rebuild_wait = now, min(2 * self._rebuild_wait, _LAST_REBUILD_S)
            self.link.rebuild()
        elif self._connection is not None and now >= self._probe_due:
            self._probe(now)
        if self.is_up:
            self._send_records(now)
            self._send_photos(now)

    def _is_overdue(self, now: float) -> bool:
        patience = _REPLY_WAIT_S + 2 * self._window.round_trip
        if self._batch_sent is not None and now - self._batch_sent > 2 * patience:
            return True
        return self.awaits_reply and now - max(self._heard, self._asked) > patience

    def _start_over(self) -> None:
        self.is_up = False
        self._upload = self._batch_sent = None
        self._window = Window(min(self._window.size // 2, Window().size) + 2048, self._window.round_trip)
        self._probes.clear()
        self._probe_due, self._probe_wait = -math.inf, _REPLY_WAIT_S
        self._heard = self._time.monotonic()

    def _send(self, message: Message | Chunk, now: float) -> None:
        payload = encode(message)
        self._asked = now
        self._rationing.count(len(payload))
        self.link.publish(
            self._topics.chunks if isinstance(message, Chunk) else self._topics.messages, payload
        )

    def _probe(self, now: float) -> None:
        probe = Probe(id=secrets.token_hex(6), mark=self._mark)
        self._probes = dict(list(self._probes.items())[-_MOST_OPEN_PROBES:]) | {probe.id: (now, self._mark)}
        self._probe_due = now + (_PROBE_EVERY_S if self.is_up else self._probe_wait)
        self._probe_wait = min(1.5 * self._probe_wait, _LONGEST_PROBE_WAIT_S)
        self._send(probe, now)

    def _send_records(self, now: float) -> None:
        if self._batch_sent is None:
            records = self._spool.outbox.next_batch(min(self._window.size // 2, _LARGEST_BATCH_BYTES))
            if records:
                self._batch_sent = now
                self._send(Batch(records=tuple(records), mark=self._mark), now)

    def _send_photos(self, now: float) -> None:
        wanted = self._spool.files.next() if now >= self._photos_due else None
        upload = self._upload
        if upload and wanted and wanted.priority >= upload.file.priority and not self._rationing.low_battery:
            self._send_chunks(upload, now)
        elif upload is None or not upload.awaits_reply:
            # A file that is put off keeps its part at the server, and goes on from there.
            self._upload = None
            if self._rationing.allows(wanted) and wanted:
                self._upload = Upload(wanted)
                self._send(Offer(sha256=wanted.sha256, size=wanted.size, mark=self._mark), now)

    def _send_chunks(self, upload: Upload, now: float) -> None:
        try:
            while chunk := upload.next_chunk(self._window, now, self._mark):
                self._send(chunk, now)
        except OSError as error:
            self._upload = None
            self._spoilt(upload, error.strerror or str(error))

    def _take(self, payload: bytes, now: float, obey: Callable[[Command], None]) -> None:
        self._rationing.count(len(payload))
        try:
            message = decode_down(payload)
        except ProtocolError as error:
            log.warning("Ignored a message from the server: %s", error)
            return
        match message:
            case ProbeReply() if message.id in self._probes:
                self._take_probe_reply(message, now)
            case Receipt():
                self._spool.settle(message.records, message.mark)
                self._batch_sent, self._heard = None, now
            case Progress() if self._upload and message.sha256 == self._upload.file.sha256:
                self._heard = now
                self._take_progress(self._upload, message, now)
            case Command():
                obey(message)

    def _take_probe_reply(self, reply: ProbeReply, now: float) -> None:
        sent, mark = self._probes[reply.id]
        if mark is not None and reply.mark is not None and reply.mark < mark:
            records, photos = self._spool.rewind(reply.mark)
            log.warning("The server may lack %d records and %d photos. They wait again.", records, photos)
        round_trip = now - sent
        if not self.is_up or not self._upload:
            self._window.round_trip = min(round_trip, _REPLY_WAIT_S / 2)
        self.is_up, self._heard, self._rebuild_wait = True, now, _FIRST_REBUILD_S
        self._probes.clear()
        self._probe_due = now + _PROBE_EVERY_S
        self._time.hear_server(reply.time.timestamp(), round_trip)

    def _take_progress(self, upload: Upload, progress: Progress, now: float) -> None:
        if progress.state == "partial":
            if not upload.advance(progress.offset, self._window, now):
                self._start_over()
            return
        self._upload = None
        if progress.state == "stored":
            self._spool.stored(progress.sha256, progress.mark)
        elif progress.state == "refused":
            log.warning("The server refused %s: %s", upload.file.path, progress.reason)
            self._spool.files.refused(progress.sha256, progress.reason or "refused by the server")
        elif progress.state == "corrupt":
            self._photos_due = now + _REPLY_WAIT_S
            self._check_own_copy(upload)
        else:
            self._photos_due = now + _SERVER_BUSY_S

    def _check_own_copy(self, upload: Upload) -> None:
        try:
            if file_hash(upload.file.path) != upload.file.sha256:
                self._spoilt(upload, "the file has changed since it was hashed")
        except OSError as error:
            self._spoilt(upload, error.strerror or str(error))

    def _spoilt(self, upload: Upload, reason: str) -> None:
        if not self._spool.files.spoilt(upload.file, reason) and self._is_live:
            earlier = self._spool.db.recall(_LOST)[0] if self.problems() else 0
            self._spool.db.note(_LOST, (earlier + 1, self._time.now()))
