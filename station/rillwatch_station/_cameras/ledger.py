"""Every file on every card: its shot, its trigger, and whether the spool or the server has it."""

import hashlib
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import Any

from rillwatch_protocol import PhotoFile, Priority
from rillwatch_station._exif import Exif, photo_format, read_exif
from rillwatch_station._spool import Spool, Stamp
from rillwatch_station._triggers.book import TriggerBook
from rillwatch_station._triggers.placement import (
    LATE_FILE_S,
    LIVE_S,
    TOLERANCE_S,
    Doubtful,
    Evidence,
    Fix,
    Placement,
    find_shift,
    find_zone,
    place,
)

CardFile = tuple[str, int, float]  # path, size, and time by the camera's clock
_Clock = dict[str, Any]  # a row of `camera_clocks`

# The two files of one exposure are written within this; the same name later is a wrapped counter.
_PAIR_S = 10.0
# After so many failures a file waits a day, so that it cannot block the rest of its card.
MOST_TRIES = 3
# Only a shot this recent says what the camera's clock reads now.
_RECENT_S = 600.0
# A note for each body: no matched shot has yet shown in which zone it dates new files.
_ZONE_OPEN = "zone open "
KEY = "body = ? AND path = ? AND size = ? AND mtime = ?"


def is_folder(body: str) -> bool:
    return body.startswith("disk:")


def content_id(kind: str, *parts: object) -> str:
    """An id that comes out the same after a spool is lost."""
    return f"{kind}-{hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]}"


@dataclass(frozen=True, kw_only=True)
class Listing:
    """The `files` that were new on a card from `began` to `stamp`. `clock` is the camera's at the latter."""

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
        # A Nikon now and then gives a new RAW file a date decades ago.
        return min((photo_format(path) == "raw", mtime) for path, _, mtime in self.files)[1]


class Ledger:
    """Name, size and time only say whether a file needs fetching. What it is, its hash says."""

    def __init__(self, spool: Spool, book: TriggerBook) -> None:
        self._spool = spool
        self._db = spool.db
        self._book = book

    def reconcile(self, listing: Listing) -> None:
        """Enters what is new on a card, and places each new shot."""
        with self._db.transaction():
            clock, afresh = self._last_visit(listing)
            shots = self._new_shots(listing, afresh)
            after = _evidence(listing, clock, 0.0).after
            triggers = self._book.unanswered(listing.camera, (after or 0) - LATE_FILE_S)
            times = [trigger.time.timestamp() for trigger in triggers]
            clock = self._follow_shift(listing, clock, shots, times)
            evidence = _evidence(listing, clock, 0.0)
            zone = find_zone([shot.time for shot in shots], times, evidence)
            new = set(listing.files)
            seen = next((index for index, shot in enumerate(shots) if shot.files[0] in new), len(shots))
            evidence = replace(_evidence(listing, clock, zone), seen_before=seen)
            placement = place([shot.time for shot in shots], times, evidence)
            is_zone_open = self._db.recall(_ZONE_OPEN + listing.body, False)
            is_zone_open |= listing.clock is not None and not evidence.calibrated
            doubts = []
            for index, (shot, estimate) in enumerate(zip(shots, placement.times, strict=True)):
                is_sure = estimate.other is None and evidence.holds(estimate.time) and not is_zone_open
                # Without a reading of its clock, nothing shows that the camera has kept time.
                other = None if is_sure and listing.clock is not None else estimate.other or estimate.time
                self._enter(listing, shot, _shot_stamp(estimate.time, evidence, listing.stamp), other)
                if index in placement.triggers:
                    self._book.assign(shot.id, triggers[placement.triggers[index]].id)
                elif evidence.after is not None and not (is_sure or listing.stamp.uncertain):
                    times_by_fix = [
                        shot.time - fix.ahead for fix in (evidence.earlier, evidence.present) if fix
                    ]
                    doubtful = Doubtful(
                        shot.id, evidence.after, evidence.until, [estimate.time, *times_by_fix]
                    )
                    doubts.append(doubtful)
            self._book.note_doubtful(listing.camera, doubts)
            is_zone_shown = len(shots) - 1 in placement.triggers and not listing.stamp.uncertain
            self._db.note(_ZONE_OPEN + listing.body, is_zone_open and not is_zone_shown)
            bias = _bias(listing, clock, evidence, match := _last_match(shots, times, placement))
            if _is_contradicted(times, placement, evidence):
                bias = None
            self._note_clock(listing, evidence, bias, match)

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

    def tried(self, file: sqlite3.Row, times: int = 1) -> None:
        """Counts against fetching a file or, once it is stored, against deleting it."""
        self._db.run(f"UPDATE cards SET tries = tries + ? WHERE {KEY}", times, *_key(file))

    def fetched(self, file: sqlite3.Row, copy: Path, sha256: str) -> Exif:
        # Read again, since a late trigger or a corrected clock may have changed it during the download.
        file = next(iter(self._db.rows(f"SELECT * FROM cards WHERE {KEY}", *_key(file))), file)
        exif, stamp = read_exif(copy), Stamp(file["time"], bool(file["uncertain"]), file["boot"])
        # No correction of the station's clock settles the time of such a shot, but placing it afresh may.
        if (file["other"] is not None or file["unchecked"]) and not file["trigger"]:
            stamp = Stamp(stamp.seconds, uncertain=True)
        record = PhotoFile(
            id=content_id("photo", file["body"], file["path"], sha256),
            **stamp.fields,
            camera=file["camera"],
            name=file["path"].lstrip("/"),
            sha256=sha256,
            size=file["size"],
            format=photo_format(file["path"]) or "raw",
            shot=file["shot"],
            trigger=file["trigger"],
            serial=None if is_folder(file["body"]) else file["body"],
            camera_time=exif.time,
        )
        self._spool.files.take(copy, sha256)
        with self._db.transaction():
            if not self._spool.outbox.add(record, stamp.boot):
                self._meet_again(record, stamp)
            self._spool.files.add(sha256, file["size"], file["priority"], file["time"])
            self._db.run(
                f"UPDATE cards SET sha256 = ?, record = ? WHERE {KEY}", sha256, record.id, *_key(file)
            )
        return exif

    def next_to_delete(self, body: str) -> sqlite3.Row | None:
        """The oldest file whose bytes and record both have their receipt, and which may go."""
        rows = self._db.rows(
            "SELECT * FROM cards WHERE body = ? AND present AND stored AND tries < ? AND NOT EXISTS "
            "(SELECT 1 FROM records WHERE id = record AND state != 'received') ORDER BY tries, time LIMIT 1",
            *(body, MOST_TRIES),
        )
        return rows[0] if rows else None

    def undeletable(self, body: str) -> int:
        query = "SELECT count(*) FROM cards WHERE body = ? AND present AND stored AND tries >= ?"
        return int(self._db.value(query, body, MOST_TRIES))

    def retry_deletions(self, body: str) -> None:
        self._db.run("UPDATE cards SET tries = 0 WHERE body = ? AND stored AND tries > 0", body)

    def deleted(self, file: sqlite3.Row) -> None:
        self._db.run(f"UPDATE cards SET present = 0 WHERE {KEY}", *_key(file))

    def last_photo(self, camera: str) -> float | None:
        time = self._db.value("SELECT time FROM cards WHERE camera = ? ORDER BY rowid DESC LIMIT 1", camera)
        return None if time is None else float(time)

    def note_shift(self, body: str, seconds: float) -> None:
        """The same file has been listed with a time that differs by so much."""
        self._db.note(f"shift {body}", seconds)
        self._db.note(_ZONE_OPEN + body, True)

    def _meet_again(self, record: PhotoFile, stamp: Stamp) -> None:
        """What was worked out when the shot was new outranks what a card that is read again suggests."""
        known = self._spool.outbox.get(PhotoFile, record.id)
        if known is None or (known.trigger == record.trigger and not known.time_uncertain):
            return
        is_placed = known.trigger and not (record.trigger and known.trigger.startswith("backup-"))
        is_apart = abs((known.time - record.time).total_seconds()) > 2 * TOLERANCE_S
        if is_placed or (is_apart and not known.time_uncertain and not known.trigger):
            self._book.assign(record.shot, known.trigger)
        elif record.trigger or not stamp.uncertain:
            self._spool.outbox.revise(record.id, stamp, trigger=record.trigger)

    def _last_visit(self, listing: Listing) -> tuple[_Clock | None, list[CardFile]]:
        """Once the time is known again, the files of shots that found no trigger without it are new again."""
        query = "SELECT * FROM camera_clocks WHERE body = ? ORDER BY unchecked"
        visits = [dict(row) for row in self._db.rows(query, listing.body)]
        if listing.stamp.uncertain or not visits:
            return visits[-1] if visits else None, []
        afresh = []
        if len(visits) > 1:
            unplaced = "FROM cards WHERE body = ? AND unchecked AND present AND trigger IS NULL"
            afresh = self._db.rows(f"SELECT path, size, mtime {unplaced}", listing.body)
            self._db.run(f"DELETE {unplaced}", listing.body)
        if visits[-1]["unchecked"]:
            self._db.run("UPDATE cards SET unchecked = 0 WHERE body = ?", listing.body)
            self._db.run("DELETE FROM camera_clocks WHERE body = ? AND unchecked", listing.body)
        return visits[0], [(path, size, mtime) for path, size, mtime in afresh]

    def _follow_shift(
        self, listing: Listing, clock: _Clock | None, shots: list[_Shot], triggers: list[float]
    ) -> _Clock | None:
        """Takes up a change of the zone in which new files are dated, if their shots show one."""
        seen = self._db.recall(f"shift {listing.body}")
        if not (seen and shots and clock and clock["at"] is not None):
            return clock
        if (bias := clock["bias"]) is None and listing.clock is not None:
            return clock  # Every zone is tried in any case.
        shift = find_shift([shot.time for shot in shots], triggers, _evidence(listing, clock, 0.0), seen)
        return clock | {"ahead": clock["ahead"] + shift, "bias": None if bias is None else bias + shift}

    def _new_shots(self, listing: Listing, afresh: list[CardFile]) -> list[_Shot]:
        shots = []
        for stem, group in groupby(sorted([*listing.files, *afresh], key=lambda f: (_stem(f), f)), _stem):
            files = list(group)
            # All that starts with the stem and a full stop, which "/" follows in the alphabet.
            query = "SELECT * FROM cards WHERE body = ? AND path > ? AND path < ?"
            earlier = self._db.rows(query, listing.body, f"{stem}.", f"{stem}/")
            if twin := next((old for old in earlier if _is_same_shot(old, files[0])), None):
                self._join(listing.body, twin["shot"], files)
            else:
                shots.append(_Shot(content_id("shot", listing.body, stem, files[0][2]), files))
        # A camera numbers its files in order; a folder's may be named anyhow.
        return sorted(shots, key=lambda shot: shot.time) if is_folder(listing.body) else shots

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

    def _enter(self, listing: Listing, shot: _Shot, stamp: Stamp, other: float | None) -> None:
        for file in shot.files:
            self._db.run(
                "INSERT INTO cards (body, path, size, mtime, camera, shot, time, uncertain, boot, priority, "
                "unchecked, other) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                *(listing.body, *file, listing.camera, shot.id),
                *(
                    stamp.seconds,
                    stamp.uncertain,
                    stamp.boot,
                    Priority.SPARE.value,
                    listing.stamp.uncertain,
                    other,
                ),
            )

    def _note_clock(
        self, listing: Listing, evidence: Evidence, bias: float | None, match: Fix | None
    ) -> None:
        fix = match or evidence.earlier
        if listing.clock is not None:
            fix = Fix(evidence.until, listing.clock - evidence.until + (bias or 0))
        self._db.run(
            "INSERT OR REPLACE INTO camera_clocks VALUES (?, ?, ?, ?, ?, ?, ?)",
            *(listing.body, listing.stamp.uncertain, listing.began),
            *(fix and fix.at, fix and fix.ahead, bias, listing.stamp.boot),
        )


def _key(file: sqlite3.Row) -> tuple[object, ...]:
    return file["body"], file["path"], file["size"], file["mtime"]


def _stem(file: CardFile) -> str:
    return str(PurePosixPath(file[0]).with_suffix(""))


def _is_same_shot(old: sqlite3.Row, new: CardFile) -> bool:
    if _stem((old["path"], 0, 0)) != _stem(new):
        return False
    is_near = bool(abs(old["mtime"] - new[2]) <= _PAIR_S)
    if old["path"] == new[0]:
        return is_near and old["sha256"] is None
    # No camera gives out a number that its folder still holds, whatever times it lists.
    return is_near or (bool(old["present"]) and not is_folder(old["body"]))


def _evidence(listing: Listing, clock: _Clock | None, zone: float) -> Evidence:
    now = listing.stamp.seconds
    bias = clock["bias"] if clock else None
    return Evidence(
        after=min(clock["listed"], now) if clock else None,
        until=now,
        earlier=Fix(clock["at"], clock["ahead"] + zone) if clock and clock["at"] is not None else None,
        present=None if listing.clock is None else Fix(now, listing.clock - now + (bias or 0) + zone),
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


def _bias(listing: Listing, old: _Clock | None, evidence: Evidence, match: Fix | None) -> float | None:
    """How far file times are ahead of the clock that a camera reports: its time zone and its shutter lag."""
    bias: float | None = old["bias"] if old else None
    if listing.clock is None or match is None:
        return bias
    seen = match.ahead - (listing.clock - evidence.until)
    is_recent = evidence.until - match.at < _RECENT_S
    if bias is None:
        return seen if is_recent or evidence.is_steady else None
    if not (is_recent and evidence.is_steady):
        return bias
    return seen if abs(seen - bias) > TOLERANCE_S else bias + (seen - bias) / 4


def _is_contradicted(triggers: list[float], placement: Placement, evidence: Evidence) -> bool:
    """A live trigger and the newest shot are both left over. Should it be the clock's fault, not twice."""
    is_live = bool(triggers) and evidence.until - triggers[-1] < LIVE_S
    is_unanswered = len(triggers) - 1 not in placement.triggers.values()
    return is_live and is_unanswered and bool(placement.times) and not placement.triggers
