"""Finds what is new on a card, at the cost of what is new.

Listing a folder can take a camera minutes, and the driver searches the whole card for each file's size and
time. So full folders are passed over, and a name that the ledger has is taken for the same file. Two
witnesses keep that honest: a camera reuses names only from one end of a folder, so its first and its last
known file are always asked about. A file's time can change between sessions, and then its bytes decide.
"""

import math
import sqlite3
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from posixpath import basename, dirname

from rillwatch_protocol import MAX_FILE_BYTES
from rillwatch_station._exif import photo_format
from rillwatch_station._spool.database import Database

from .bus import Reply, Request
from .ledger import KEY, MOST_TRIES, CardFile, Ledger, is_folder
from .visit import CameraFault, Script, Steps

# A second or two of a Pi's time on a card of 9,999 files.
_BATCH = 200
# A full folder is listed again after a day, and sooner in search of a photo that is missing.
_RELIST_S, _RELIST_IN_NEED_S = 86400.0, 600.0
# A card keeps times to two seconds.
_SAME_TIME_S = 3.0
# Zones differ by quarter hours. Under a day, so that tomorrow's daily shot cannot pass for today's.
_ZONE_STEP_S, _WIDEST_SHIFT_S = 900, 23 * 3600

_Facts = dict[str, tuple[int, float] | None]


@dataclass
class _Search:
    """One visit's. `known` is the ledger's present files by folder, less the folders already dealt with."""

    now: float
    known: dict[str, dict[str, sqlite3.Row]]
    newest: str
    is_other_card: bool = False
    new: list[CardFile] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)
    shifts: list[float] = field(default_factory=list)  # of times, each borne out by a file's hash
    hashes: dict[str, str | None] = field(default_factory=dict)
    paths: list[str] = field(default_factory=list)
    unreadable: set[str] = field(default_factory=set)


class Card:
    """Keeps the ledger's `present` true. `paths` are those that the last visit listed."""

    def __init__(self, body: str, database: Database, ledger: Ledger) -> None:
        self.paths: list[str] = []
        self.unreadable: set[str] = set()
        self._body, self._db, self._ledger = body, database, ledger
        self._listed: dict[str, float] = {}
        # Kept from a visit that was cut short, so that a large card is got through between pulses.
        self._described: _Facts = {}
        self._failures: Counter[str] = Counter()
        self._pardon_due = -math.inf

    def doubt(self) -> None:
        """Every folder is to be listed again."""
        self._listed.clear()

    def new_files(self, now: float, is_photo_due: bool) -> Steps[list[CardFile]]:
        """`now` is monotonic."""
        yield from self._check_described()
        search = self._begin(now)
        yield from self._walk(search, "/")
        for folder in self._worth_listing(search, is_photo_due):
            search.passed_over.remove(folder)
            yield from self._walk(search, folder)
        unseen = tuple(f"{folder}/" for folder in (*search.passed_over, *search.unreadable))
        for folder, rows in search.known.items():
            if not f"{folder}/".startswith(unseen):
                self._mark_gone(list(rows.values()))
        self.unreadable = search.unreadable | {one for one in self.unreadable if f"{one}/".startswith(unseen)}
        self.paths, self._described = search.paths, {}
        return search.new

    def _begin(self, now: float) -> _Search:
        if now >= self._pardon_due:
            self._pardon_due, self._failures = now + _RELIST_S, Counter()
        query = "SELECT rowid, path, size, mtime, sha256, tries FROM cards WHERE body = ? AND present"
        rows = self._db.rows(query, self._body)
        known: dict[str, dict[str, sqlite3.Row]] = defaultdict(dict)
        for row in rows:
            known[row["path"].rpartition("/")[0] or "/"][row["path"]] = row
        return _Search(now, known, max(rows, key=lambda row: row["rowid"])["path"] if rows else "")

    def _worth_listing(self, search: _Search, is_photo_due: bool) -> list[str]:
        """Of the full folders. As a rule one at most, and none while new photos would wait for it."""
        ages = {one: search.now - self._listed.get(one, -math.inf) for one in search.passed_over}
        if search.is_other_card or search.newest not in search.paths:
            return list(ages)
        if search.new:
            return []
        if is_photo_due:
            return [one for one, age in ages.items() if age > _RELIST_IN_NEED_S]
        return [one for one, age in ages.items() if age > _RELIST_S][:1]

    def _walk(self, search: _Search, folder: str) -> Script:
        reply = yield from self._ask(folder, {"do": "browse", "folder": folder})
        if "refused" in reply:
            if folder == "/":
                raise CameraFault({"error": "its card cannot be listed"})
            search.unreadable.add(folder)
            return
        search.paths += reply["files"]
        count = len(search.new)
        yield from self._compare(search, folder, set(reply["files"]), reply.get("facts", {}))
        # Not if it has new files, which are forgotten should the visit be cut short.
        if len(search.new) == count:
            self._listed[folder] = search.now
        # A camera's folders are numbered or dated, and it writes to the last unless told otherwise.
        numbered = sorted(one for one in reply["folders"] if basename(one)[0].isdigit())
        full = set() if is_folder(self._body) else set(numbered[:-1])
        for one in sorted(reply["folders"]):
            if one in full and self._failures[one] >= MOST_TRIES:
                search.unreadable.add(one)  # It must not keep every new photo on the card.
            elif one in full and one in search.known and one != dirname(search.newest):
                search.passed_over.append(one)
            else:
                yield from self._walk(search, one)

    def _compare(self, search: _Search, folder: str, paths: set[str], facts: _Facts) -> Script:
        """`facts` are those that came with the listing."""
        known = search.known.pop(folder, {})
        self._mark_gone([known.pop(path) for path in known.keys() - paths])
        # One that could not be fetched may have been half written.
        suspects = {p for p, row in known.items() if p in facts or (row["tries"] and not row["sha256"])}
        trusted = sorted(known)
        for end in (-1, 0):
            # The last may be one of a pair.
            for _ in range(2 if end else 1):
                while trusted and not (yield from self._is_unchanged(search, known, trusted.pop(end), facts)):
                    search.is_other_card = True
        for path in sorted(suspects.intersection(trusted)):
            yield from self._is_unchanged(search, known, path, facts)
        unknown = sorted(path for path in paths - known.keys() if photo_format(path))
        for start in range(0, len(unknown), _BATCH):
            batch = unknown[start : start + _BATCH]
            if wanted := [path for path in batch if path not in facts and path not in self._described]:
                self._described |= (yield {"do": "describe", "paths": wanted})["facts"]
            for path in batch:
                yield from self._admit(search, path, facts[path] if path in facts else self._described[path])

    def _is_unchanged(
        self, search: _Search, known: dict[str, sqlite3.Row], path: str, facts: _Facts
    ) -> Steps[bool]:
        """If it is another file now, it is taken out of `known`."""
        if path not in facts:
            facts |= (yield {"do": "describe", "paths": [path]})["facts"]
        if (found := facts[path]) and (yield from self._is_same_file(search, known[path], *found)):
            if found[1] != known[path]["mtime"]:
                self._mark_present(known[path], found[1])
            return True
        self._mark_gone([known.pop(path)])
        return False

    def _admit(self, search: _Search, path: str, facts: tuple[int, float] | None) -> Script:
        """A name that was not there at the last visit is new, or is back: its card was out, or it stayed."""
        if facts is None:
            search.unreadable.add(path)
            return
        size, mtime = facts
        query = "SELECT * FROM cards WHERE body = ? AND path = ? AND size = ? ORDER BY abs(mtime - ?) LIMIT 1"
        for row in self._db.rows(query, self._body, path, size, mtime):
            if (yield from self._is_same_file(search, row, size, mtime)):
                self._mark_present(row, mtime)
                return
        if 0 < size <= MAX_FILE_BYTES:
            search.new.append((path, size, mtime))

    def _is_same_file(self, search: _Search, row: sqlite3.Row, size: int, mtime: float) -> Steps[bool]:
        path, shift = row["path"], mtime - row["mtime"]
        if size != row["size"] or not shift:
            return bool(size == row["size"])
        if not is_folder(self._body) and any(abs(shift - one) <= _SAME_TIME_S for one in search.shifts):
            return True
        if row["sha256"] is None:
            # No bytes to compare, so only a shift by a time zone passes.
            is_zone = abs(math.remainder(shift, _ZONE_STEP_S)) <= _SAME_TIME_S
            is_same = is_zone and abs(shift) < _WIDEST_SHIFT_S and not is_folder(self._body)
        elif self._failures[path] >= MOST_TRIES:
            return True  # It could not be fetched as a new file either.
        else:
            if path not in search.hashes:
                reply = yield from self._ask(path, {"do": "fetch", "path": path, "size": size})
                search.hashes[path] = reply.get("sha256")
            if is_same := search.hashes[path] == row["sha256"]:
                search.shifts.append(shift)
        if is_same and path == search.newest and abs(shift) > _SAME_TIME_S:
            self._ledger.note_shift(self._body, shift)
        return is_same

    def _check_described(self) -> Script:
        """The card may have been changed since the visit that was cut short."""
        path = next(reversed(self._described), None)
        if path and (yield {"do": "describe", "paths": [path]})["facts"][path] != self._described[path]:
            self._described = {}

    def _ask(self, subject: str, request: Request) -> Steps[Reply]:
        """Counts the failures in a row that `subject` has caused."""
        try:
            reply = yield request
        except CameraFault:
            self._failures[subject] += 1
            raise
        del self._failures[subject]
        return reply

    def _mark_present(self, row: sqlite3.Row, mtime: float) -> None:
        # Should an older entry have this very key, the file is that one.
        key = self._body, row["path"], row["size"]
        with self._db.transaction():
            self._db.run(f"UPDATE OR IGNORE cards SET mtime = ? WHERE {KEY}", mtime, *key, row["mtime"])
            self._db.run(f"UPDATE cards SET present = 0 WHERE {KEY}", *key, row["mtime"])
            self._db.run(f"UPDATE cards SET present = 1 WHERE {KEY}", *key, mtime)

    def _mark_gone(self, rows: list[sqlite3.Row]) -> None:
        if rows:
            with self._db.transaction():
                for row in rows:
                    self._db.run("UPDATE cards SET present = 0 WHERE rowid = ?", row["rowid"])
