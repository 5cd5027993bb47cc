"""One camera of the rig: what is done with its card, and what is done when it fails."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass

from rillwatch_protocol import CameraHealth, CameraSettings
from rillwatch_station._exif import photo_format
from rillwatch_station._settings import Configuration
from rillwatch_station._spool import Spool
from rillwatch_station._timekeeper import Timekeeper
from rillwatch_station._triggers.book import TriggerBook
from rillwatch_station._triggers.placement import LATE_FILE_S

from .bus import Reply
from .card import Card
from .condition import Condition, Remedy
from .ledger import MOST_TRIES, Ledger, Listing, is_folder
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


def card_defect(report: Reply, model: str, paths: Iterable[str]) -> str | None:
    """What is wrong with a camera that answers, as the rest of a sentence about it."""
    if report.get("total") == 0 and model.startswith("Sony"):
        return (
            "shows no memory card. Put one in, and set its USB connection to MTP: PC Remote hides the card."
        )
    if report.get("total") == 0:
        return "has no memory card, so its pictures are lost. Put one in."
    # The library shows a picture in RAM above all folders. Those need not be in DCIM: a Sony's are dates.
    if "total" in report and any(path.count("/") <= 2 and photo_format(path) for path in paths):
        return "keeps pictures in its RAM, where they vanish. Check that its card is unlocked and not full."
    return None


class Position:
    """`body` is the serial, or the folder's port, of the camera that belongs here."""

    def __init__(self, name: str, body: str, around: Surroundings) -> None:
        self.name = name
        self.body = body
        self.is_folder = is_folder(body)
        self.left_on_card = False
        self.retry_due = math.inf
        self._around = around
        self._ledger = Ledger(around.spool, around.book)
        self._card = Card(body, around.spool.db, self._ledger)
        self._key = f"camera {name} {body}"
        self.condition = Condition(**around.spool.db.recall(self._key, {}))

    def answers_to(self, serials: list[str]) -> bool:
        # Where a body gives both of its serials, the one in the settings must be among them.
        own = (self.body, *(self.condition.serials if len(serials) == 1 else ()))
        return any(is_same_serial(one, serial) for one in own for serial in serials)

    def learn_serials(self, serials: list[str]) -> None:
        """An EOS has two, and a look at its files alone shows only the one that is not on its label."""
        if len(serials) > 1 and (others := [one for one in serials if one.strip("0")]):
            self.condition.serials = others
            self._save()

    def read_card(self, report: Reply, model: str, began: float) -> Script:
        """Reconciles the card with the ledger, fetches what is new, and frees what has its receipt."""
        around, looked = self._around, self._around.time.monotonic()
        files = yield from self._card.new_files(looked, around.book.waiting_since(self.name) is not None)
        stamp, clock = around.time.stamp(), report.get("clock")
        if clock is not None:
            clock += around.time.monotonic() - looked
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
        self._card.doubt()  # Someone may be changing it.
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
            if absent:
                self._ledger.retry_deletions(self.body)  # Its files can be unprotected only off USB.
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
        found, card = [], f"the card of {self.name}"
        if count := self._ledger.unreadable(self.body) + len(self._card.unreadable):
            found.append(f"{count} files on {card} cannot be read. Replace the card.")
        if count := self.condition.undeletable:
            found.append(
                f"{count} files on {card} cannot be deleted, and it is filling up. "
                "The server has them: unprotect them, or format the card once no photos wait."
            )
        return found

    def _observe(self, report: Reply, model: str, now: float) -> None:
        condition = self.condition
        condition.last_seen, condition.model = now, model
        condition.card = report.get("free"), report.get("total")
        condition.observe(CameraSettings(**report.get("settings", {})))
        condition.defect = card_defect(report, model, self._card.paths)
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
                    self._card.doubt()
                    self._ledger.tried(file)
                    continue
                exif = self._ledger.fetched(file, copy, reply["sha256"])
            except CameraFault:
                self._ledger.tried(file)
                raise
            finally:
                copy.unlink(missing_ok=True)
            # Old photos, from before the camera was set up here, say nothing about it now.
            if file["trigger"]:
                # A RAW file's size is its sensor's, which is not its JPEG's.
                ignored = {"image_size": None} if photo_format(file["path"]) == "raw" else {}
                self.condition.observe(exif.settings.model_copy(update=ignored))

    def _free(self, free: int, total: int) -> Script:
        if free >= _FREE_BELOW * total:
            self.condition.undeletable = 0
            return
        while free < _FREE_UP_TO * total and (file := self._ledger.next_to_delete(self.body)):
            # The driver can report a refused deletion as done. The next listing then brings the file back.
            self._ledger.tried(file)
            self._card.doubt()
            reply = yield {"do": "delete", **{key: file[key] for key in ("path", "size", "mtime", "sha256")}}
            if "refused" in reply:
                self._ledger.tried(file, MOST_TRIES)
                continue
            # One that has changed is another file, which the next listing will bring.
            self._ledger.deleted(file)
            if "changed" not in reply:
                free += file["size"]
                self.condition.card = free, total
        if free < _FREE_BELOW * total:
            self.condition.undeletable = self._ledger.undeletable(self.body)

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
