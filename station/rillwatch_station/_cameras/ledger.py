"""Every file on every card: its shot, its trigger, and whether the spool or the server has it."""

import hashlib
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path, PurePosixPath

from rillwatch_protocol import MAX_FILE_BYTES, PhotoFile, Priority
from rillwatch_station._spool import Spool, Stamp
from rillwatch_station._triggers.book import TriggerBook

from .exif import Exif, photo_format, read_exif
from .placement import LATE_FILE_S, Evidence, Fix, Placement, place

CardFile = tuple[str, int, float]  # path, size, and time by the camera's clock

# The two files of one exposure are written within this; the same name later is a wrapped counter.
_PAIR_S = 10.0
# After so many failures a file waits a day, so that it cannot block the rest of its card.
MOST_TRIES = 3
# Only a shot this recent says what the camera's clock reads now.
_RECENT_S = 600.0
_KEY = "body = ? AND path = ? AND size = ? AND mtime = ?"


def content_id(kind: str, *parts: object) -> str:
    """An id that comes out the same after a spool is lost."""
    return f"{kind}-{hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]}"


@dataclass(frozen=True, kw_only=True)
class Listing:
    """A card as it was from `began` to `stamp`. `clock` is the camera's own at the latter."""

    camera: str
    body: str
    files: Sequence[CardFile]
    began: float
    stamp: Stamp
    clock: float | None


@dataclass(frozen=True)
class _Shot:
    id: str
    files: list[CardFile]

    @property
    def time(self) -> float:
        return min(mtime for _, _, mtime in self.files)


class Ledger:
    """Name, size and time only say whether a file needs fetching. What it is, its hash says."""

    def __init__(self, spool: Spool, book: TriggerBook) -> None:
        self._spool = spool
        self._db = spool.db
        self._book = book

    def reconcile(self, listing: Listing) -> None:
        """Enters what is new on a card, and places each new shot."""
        with self._db.transaction():
            shots = self._new_shots(listing)
            known = self._db.rows("SELECT * FROM camera_clocks WHERE body = ?", listing.body)
            clock = known[0] if known else None
            evidence = _evidence(listing, clock)
            triggers = self._book.unanswered(listing.camera, (evidence.after or 0) - LATE_FILE_S)
            times = [trigger.time.timestamp() for trigger in triggers]
            placement = place([shot.time for shot in shots], times, evidence)
            for index, shot in enumerate(shots):
                self._enter(listing, shot, _shot_stamp(placement.times[index], evidence, listing.stamp))
                if index in placement.triggers:
                    self._book.assign(shot.id, triggers[placement.triggers[index]].id)
            self._note_clock(listing, clock, evidence, _last_match(shots, times, placement))

    def next_to_fetch(self, body: str, skipped: int = 0) -> sqlite3.Row | None:
        rows = self._db.rows(
            "SELECT * FROM cards WHERE sha256 IS NULL AND body = ? AND present AND tries < ? "
            "ORDER BY tries, priority, time, path LIMIT 1 OFFSET ?",
            *(body, MOST_TRIES, skipped),
        )
        return rows[0] if rows else None

    def unreadable(self, body: str) -> int:
        query = "SELECT count(*) FROM cards WHERE sha256 IS NULL AND body = ? AND present AND tries >= ?"
        return int(self._db.value(query, body, MOST_TRIES))

    def fetch_failed(self, file: sqlite3.Row) -> None:
        self._db.run(f"UPDATE cards SET tries = tries + 1 WHERE {_KEY}", *_key(file))

    def fetched(self, file: sqlite3.Row, copy: Path, sha256: str) -> Exif:
        # Read again, since a late trigger or a corrected clock may have changed it during the download.
        file = next(iter(self._db.rows(f"SELECT * FROM cards WHERE {_KEY}", *_key(file))), file)
        exif = read_exif(copy)
        record = PhotoFile(
            id=content_id("photo", file["body"], file["path"], sha256),
            **Stamp(file["time"], bool(file["uncertain"])).fields,
            camera=file["camera"],
            name=file["path"].lstrip("/"),
            sha256=sha256,
            size=file["size"],
            format=photo_format(file["path"]) or "raw",
            shot=file["shot"],
            trigger=file["trigger"],
            serial=None if file["body"].startswith("disk:") else file["body"],
            camera_time=exif.time,
        )
        self._spool.files.take(copy, sha256)
        with self._db.transaction():
            self._spool.outbox.add(record, file["boot"])
            self._spool.files.add(sha256, file["size"], file["priority"], file["time"])
            self._db.run(
                f"UPDATE cards SET sha256 = ?, record = ? WHERE {_KEY}", sha256, record.id, *_key(file)
            )
        return exif

    def next_to_delete(self, body: str) -> sqlite3.Row | None:
        """The oldest file whose bytes and record both have their receipt."""
        rows = self._db.rows(
            "SELECT * FROM cards WHERE body = ? AND present AND stored AND NOT EXISTS "
            "(SELECT 1 FROM records WHERE id = record AND state != 'received') ORDER BY time LIMIT 1",
            body,
        )
        return rows[0] if rows else None

    def deleted(self, file: sqlite3.Row) -> None:
        self._db.run(f"UPDATE cards SET present = 0 WHERE {_KEY}", *_key(file))

    def last_photo(self, camera: str) -> float | None:
        time = self._db.value("SELECT time FROM cards WHERE camera = ? ORDER BY rowid DESC LIMIT 1", camera)
        return None if time is None else float(time)

    def _new_shots(self, listing: Listing) -> list[_Shot]:
        listed = {file for file in listing.files if photo_format(file[0]) and 0 < file[1] <= MAX_FILE_BYTES}
        query = "SELECT path, size, mtime, present, shot, sha256 FROM cards WHERE body = ?"
        known = {(row[0], row[1], row[2]): row for row in self._db.rows(query, listing.body)}
        for file, row in known.items():
            if (file in listed) != bool(row["present"]):
                self._db.run(
                    f"UPDATE cards SET present = ? WHERE {_KEY}", file in listed, listing.body, *file
                )
        if not (new := sorted(listed - known.keys())):
            return []
        earlier: dict[str, list[CardFile]] = {}
        for file in known:
            earlier.setdefault(_stem(file), []).append(file)
        shots = []
        for stem, group in groupby(sorted(new, key=_stem), _stem):
            files = list(group)
            twin = next(
                (old for old in earlier.get(stem, ()) if _is_same_shot(old, files[0], known[old])), None
            )
            if twin:
                self._join(listing.body, known[twin]["shot"], files)
            else:
                shots.append(_Shot(content_id("shot", listing.body, stem, files[0][2]), files))
        # A camera numbers its files in order; a folder's may be named anyhow.
        return sorted(shots, key=lambda shot: shot.time) if listing.clock is None else shots

    def _join(self, body: str, shot: str, files: list[CardFile]) -> None:
        """Adds the second file of a pair, or the whole of one that was half written when last seen."""
        for file in files:
            self._db.run(
                "INSERT INTO cards"
                " (body, path, size, mtime, camera, shot, time, uncertain, boot, trigger, priority)"
                " SELECT ?, ?, ?, ?, camera, shot, time, uncertain, boot, trigger, priority FROM cards"
                " WHERE shot = ? LIMIT 1",
                *(body, *file, shot),
            )
        self._book.rank(shot)

    def _enter(self, listing: Listing, shot: _Shot, stamp: Stamp) -> None:
        for file in shot.files:
            self._db.run(
                "INSERT INTO cards (body, path, size, mtime, camera, shot, time, uncertain, boot, priority) "
                "VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                *(listing.body, *file, listing.camera, shot.id),
                *(stamp.seconds, stamp.uncertain, stamp.boot, Priority.SPARE.value),
            )

    def _note_clock(
        self, listing: Listing, old: sqlite3.Row | None, evidence: Evidence, match: Fix | None
    ) -> None:
        bias = old["bias"] if old else None
        fix = evidence.present or match or evidence.earlier
        is_new_evidence = bias is None or evidence.is_steady
        if listing.clock is not None and match and evidence.until - match.at < _RECENT_S and is_new_evidence:
            # File times and the clock that a camera reports differ by its time zone and its shutter lag.
            seen = match.ahead - (listing.clock - evidence.until)
            bias = seen if bias is None else bias + (seen - bias) / 4
            fix = Fix(evidence.until, listing.clock - evidence.until + bias)
        self._db.run(
            "INSERT OR REPLACE INTO camera_clocks VALUES (?, ?, ?, ?, ?, ?)",
            *(listing.body, listing.began, fix and fix.at, fix and fix.ahead, bias, listing.stamp.boot),
        )


def _key(file: sqlite3.Row) -> tuple[object, ...]:
    return file["body"], file["path"], file["size"], file["mtime"]


def _stem(file: CardFile) -> str:
    return str(PurePosixPath(file[0]).with_suffix(""))


def _is_same_shot(old: CardFile, new: CardFile, entry: sqlite3.Row) -> bool:
    return abs(old[2] - new[2]) <= _PAIR_S and (old[0] != new[0] or entry["sha256"] is None)


def _evidence(listing: Listing, clock: sqlite3.Row | None) -> Evidence:
    now = listing.stamp.seconds
    bias = clock["bias"] if clock else None
    return Evidence(
        after=min(clock["listed"], now) if clock else None,
        until=now,
        earlier=Fix(clock["at"], clock["ahead"]) if clock and clock["at"] is not None else None,
        present=None if listing.clock is None else Fix(now, listing.clock - now + (bias or 0)),
        calibrated=bias is not None and listing.clock is not None,
    )


def _shot_stamp(time: float, evidence: Evidence, now: Stamp) -> Stamp:
    if evidence.after is not None and evidence.holds(time):
        return Stamp(time, now.uncertain, now.boot)
    return Stamp(min(max(time, evidence.after or 0), evidence.until), uncertain=True)


def _last_match(shots: list[_Shot], triggers: list[float], placement: Placement) -> Fix | None:
    if not placement.triggers:
        return None
    last = max(placement.triggers, key=placement.triggers.__getitem__)
    time = triggers[placement.triggers[last]]
    return Fix(time, shots[last].time - time)
