"""One camera of the rig: what is done with its card, and what is done when it fails."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass

from rillwatch_protocol import CameraHealth, CameraSettings
from rillwatch_station._exif import photo_format
from rillwatch_station._settings import Configuration
from rillwatch_station._spool import Spool
from rillwatch_station._timekeeper import Timekeeper
from rillwatch_station._triggers.book import TriggerBook
from rillwatch_station._triggers.placement import LATE_FILE_S

from .bus import Reply
from .condition import Condition, Remedy
from .ledger import Ledger, Listing
from .visit import CameraFault, Script

log = logging.getLogger(__name__)

# A card is the second copy for as long as it has room. Between these shares of it free, files are deleted.
_FREE_BELOW, _FREE_UP_TO = 0.25, 0.5


@dataclass(frozen=True)
class Surroundings:
    """What all positions share. `cut_power(name)` says whether it could."""

    configuration: Configuration
    spool: Spool
    time: Timekeeper
    book: TriggerBook
    cut_power: Callable[[str], bool]


def is_same_serial(configured: str, reported: str) -> bool:
    # A serial typed as a number has lost its leading zeros.
    return configured.lstrip("0").lower() == reported.lstrip("0").lower()


def card_defect(report: Reply) -> str | None:
    """What is wrong with a camera that answers, as the rest of a sentence about it."""
    if report.get("total") == 0:
        return "has no memory card, so its pictures are lost. Put one in."
    if "total" in report and any(photo_format(path) and "/DCIM/" not in path for path, *_ in report["files"]):
        return "keeps pictures in its RAM, where they vanish. Check that its card is unlocked and not full."
    return None


class Position:
    """`body` is the serial, or the folder's port, of the camera that belongs here."""

    def __init__(self, name: str, body: str, around: Surroundings) -> None:
        self.name = name
        self.body = body
        self.is_folder = body.startswith("disk:")
        self.left_on_card = False
        self.retry_due = math.inf
        self._around = around
        self._ledger = Ledger(around.spool, around.book)
        self._key = f"camera {name} {body}"
        self.condition = Condition(**around.spool.db.recall(self._key, {}))

    def read_card(self, report: Reply, model: str, began: float) -> Script:
        """Reconciles the card with the ledger, fetches what is new, and frees what has its receipt."""
        around, stamp = self._around, self._around.time.stamp()
        files = [(path, size, mtime) for path, size, mtime in report["files"]]
        clock = report.get("clock")
        with around.spool.db.transaction():
            listing = Listing(
                camera=self.name, body=self.body, files=files, began=began, stamp=stamp, clock=clock
            )
            self._ledger.reconcile(listing)
            around.book.close_unanswered(self.name, (began - LATE_FILE_S, stamp.seconds + LATE_FILE_S))
            self._observe(report, model, stamp.seconds)
        yield from self._fetch()
        if around.configuration.settings.capture.free_cards and report.get("total"):
            yield from self._free(report["free"], report["total"])
        self._succeed()

    def fail(self, cause: str, absent: bool) -> Remedy | None:
        """None if the last remedy has not yet had its time."""
        around = self._around
        if self.condition.failures and around.time.monotonic() < self.retry_due < math.inf:
            return None
        was_out = self.condition.is_out
        remedy = self.condition.fail(cause, absent, around.time.now())
        capture = around.configuration.settings.capture
        wait = capture.poll_s if self.condition.is_out else capture.retry_s
        if remedy == "power cycle" and self._cycle():
            wait = 2 * capture.retry_s
        self.retry_due = around.time.monotonic() + wait
        if self.condition.is_out and not was_out:
            log.warning("%s", self.health().fault)
        with around.spool.db.transaction():
            if self.condition.is_out:
                around.book.give_up_on(self.name)
            self._save()
        return remedy

    def accept_settings(self) -> None:
        self.condition.accepted = dict(self.condition.settings)
        self._save()

    def health(self) -> CameraHealth:
        serial = None if self.is_folder else self.body
        last_photo = self._ledger.last_photo(self.name)
        return self.condition.health(self.name, serial, last_photo, self._around.configuration.zone)

    def problems(self) -> list[str]:
        count = self._ledger.unreadable(self.body)
        return (
            [f"{count} files on the card of {self.name} cannot be read. Replace the card."] if count else []
        )

    def _observe(self, report: Reply, model: str, now: float) -> None:
        condition = self.condition
        condition.last_seen, condition.model = now, model
        condition.card = report.get("free"), report.get("total")
        condition.observe(CameraSettings(**report.get("settings", {})))
        condition.defect = card_defect(report)
        if condition.defect:
            condition.since = condition.since or now

    def _fetch(self) -> Script:
        spool, limits = self._around.spool, self._around.configuration.settings.limits
        self.left_on_card, changing = False, 0
        while file := self._ledger.next_to_fetch(self.body, changing):
            if file["size"] > spool.room(limits):
                self.left_on_card = True
                return
            copy = spool.files.temporary()
            try:
                reply = yield {"do": "fetch", "path": file["path"], "size": file["size"], "to": str(copy)}
                if "disk" in reply:
                    self.left_on_card = True
                    return
                if "changed" in reply:  # It is still being written, and the next listing will show it whole.
                    changing += 1
                    self._ledger.fetch_failed(file)
                    continue
                exif = self._ledger.fetched(file, copy, reply["sha256"])
            except CameraFault:
                self._ledger.fetch_failed(file)
                raise
            finally:
                copy.unlink(missing_ok=True)
            # Old photos, from before the camera was set up here, say nothing about it now.
            if file["trigger"] and photo_format(file["path"]) != "raw":
                self.condition.observe(exif.settings)

    def _free(self, free: int, total: int) -> Script:
        if free >= _FREE_BELOW * total:
            return
        while free < _FREE_UP_TO * total and (file := self._ledger.next_to_delete(self.body)):
            yield {"do": "delete", "path": file["path"], "size": file["size"], "mtime": file["mtime"]}
            self._ledger.deleted(file)
            free += file["size"]
            self.condition.card = free, total

    def _succeed(self) -> None:
        condition, now = self.condition, self._around.time.now()
        if condition.is_out:
            log.info("%s answers again.", self.name)
        # Triggers that it missed while out of reach are explained already.
        since = now if condition.failures else condition.well_since
        remedy = condition.count_misses(self._around.book.misses_in_a_row(self.name, since), now)
        condition.succeed(now)
        self.retry_due = math.inf
        if remedy == "power cycle":
            self._cycle()
        self._save()

    def _cycle(self) -> bool:
        if done := self._around.cut_power(self.name):
            self.condition.cycled(self._around.time.now())
        return done

    def _save(self) -> None:
        self._around.spool.db.note(self._key, asdict(self.condition))
