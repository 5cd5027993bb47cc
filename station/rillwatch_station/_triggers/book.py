"""The triggers, and for each camera whether its answer is "open", "answered" or "missed"."""

from collections.abc import Iterable, Sequence
from pathlib import PurePosixPath

from rillwatch_protocol import Priority, Trigger
from rillwatch_station._exif import photo_format
from rillwatch_station._spool import Spool, Stamp

from .placement import Doubtful

# Rain triggers further apart than this belong to different storms.
STORM_GAP_S = 3600.0
_MOST_DOUBTFUL = 160  # the controller's whole log
_OF_CAMERA = "FROM expected JOIN records ON id = trigger WHERE camera = ?"


def kind_of(reasons: Sequence[str]) -> str:
    """The protocol's word for a pulse with these reasons, the weightiest first."""
    return "rain" if reasons[0] == "tips" else reasons[0]


class TriggerBook:
    def __init__(self, spool: Spool, cameras: Sequence[str]) -> None:
        self.cameras = tuple(cameras)
        self._db = spool.db
        self._outbox = spool.outbox

    @property
    def awaits_photos(self) -> bool:
        """Whether a camera that is thought to work has still to answer a trigger."""
        rows = self._db.rows("SELECT trigger, camera FROM expected WHERE state = 'open'")
        return any((one := self._outbox.get(Trigger, row[0])) and row[1] not in one.missed for row in rows)

    def open(
        self,
        trigger_id: str,
        stamp: Stamp,
        kind: str,
        *,
        out: Iterable[str] = (),
        cameras: Sequence[str] | None = None,
        priority: Priority | None = None,
    ) -> None:
        """`out` are cameras that are known not to work, for which the server need not wait."""
        expected = self.cameras if cameras is None else tuple(cameras)
        with self._db.transaction():
            rank = int(priority or self._priority(kind, stamp.seconds))
            missed = tuple(name for name in out if name in expected)
            trigger = Trigger(
                id=trigger_id, **stamp.fields, kind=kind, priority=rank, cameras=expected, missed=missed
            )
            if self._outbox.add(trigger, stamp.boot):
                for camera in expected:
                    self._db.run("INSERT OR IGNORE INTO expected VALUES (?, ?, 'open')", trigger_id, camera)

    def unanswered(self, camera: str, since: float) -> list[Trigger]:
        """Oldest first: all that are open, and those missed since then, whose file may be late."""
        ids = (
            f"SELECT id {_OF_CAMERA} AND (expected.state = 'open' OR expected.state = 'missed' AND time >= ?)"
        )
        found = self._outbox.select(Trigger, f"id IN ({ids}) ORDER BY time", camera, since)
        return [trigger for trigger in found if trigger.kind != "backup"]

    def note_doubtful(self, camera: str, shots: Sequence[Doubtful]) -> None:
        """Their triggers may yet become known."""
        if shots:
            by_id = {one.shot: one for one in (*self.doubtful(camera), *shots)}
            self._db.note(f"doubtful {camera}", list(by_id.values())[-_MOST_DOUBTFUL:])

    def doubtful(self, camera: str) -> list[Doubtful]:
        """Those that are still in no shared trigger."""
        loose = "SELECT 1 FROM cards WHERE shot = ? AND (trigger IS NULL OR trigger GLOB 'backup-*')"
        noted = self._db.recall(f"doubtful {camera}", [])
        return [Doubtful(*one) for one in noted if self._db.value(loose, one[0])]

    def waiting_since(self, camera: str) -> float | None:
        time = self._db.value(f"SELECT max(time) {_OF_CAMERA} AND expected.state = 'open'", camera)
        return None if time is None else float(time)

    def assign(self, shot: str, trigger_id: str | None) -> None:
        """Puts all files of a shot into a trigger, or takes them out of theirs."""
        trigger = self._outbox.get(Trigger, trigger_id) if trigger_id else None
        files = self._db.rows("SELECT camera, record FROM cards WHERE shot = ?", shot)
        stamp = self._outbox.stamp(trigger) if trigger else None
        self._db.run("UPDATE cards SET trigger = ? WHERE shot = ?", trigger_id, shot)
        if trigger and stamp:
            camera = files[0]["camera"]
            statement = "UPDATE cards SET time = ?, uncertain = ?, boot = ? WHERE shot = ?"
            self._db.run(statement, stamp.seconds, stamp.uncertain, stamp.boot, shot)
            self._db.run("INSERT OR REPLACE INTO expected VALUES (?, ?, 'answered')", trigger_id, camera)
            self._outbox.revise(
                trigger.id,
                cameras=tuple(dict.fromkeys((*trigger.cameras, camera))),
                missed=tuple(name for name in trigger.missed if name != camera),
            )
        for file in files:
            if file["record"]:
                self._outbox.revise(file["record"], stamp, trigger=trigger_id)
        self.rank(shot)

    def rank(self, shot: str) -> None:
        """Gives a shot's files their trigger's place in the queue. The RAW of a pair goes last."""
        files = self._db.rows("SELECT rowid, path, trigger, sha256 FROM cards WHERE shot = ?", shot)
        is_pair = len({PurePosixPath(file["path"]).suffix for file in files}) > 1
        for file in files:
            trigger = self._outbox.get(Trigger, file["trigger"]) if file["trigger"] else None
            is_spare = is_pair and photo_format(file["path"]) == "raw"
            priority = trigger.priority if trigger and not is_spare else Priority.SPARE.value
            self._db.run("UPDATE cards SET priority = ? WHERE rowid = ?", priority, file["rowid"])
            self._db.run(
                "UPDATE files SET priority = min(priority, ?) WHERE sha256 = ?", priority, file["sha256"]
            )

    def close_unanswered(self, camera: str, recent: tuple[float, float]) -> None:
        """The camera's card has nothing for its open triggers. Those within `recent` may yet get a file."""
        for trigger_id in self._tell_missed(camera, recent):
            self._db.run(
                "UPDATE expected SET state = 'missed' WHERE trigger = ? AND camera = ?", trigger_id, camera
            )

    def give_up_on(self, camera: str) -> None:
        """Tells the server not to wait. The triggers stay open, since the card may hold their photos."""
        self._tell_missed(camera, (0.0, 0.0))

    def misses_in_a_row(self, camera: str, since: float) -> int:
        answered = self._db.value(
            f"SELECT time {_OF_CAMERA} AND expected.state = 'answered' "
            "AND json_extract(body, '$.kind') != 'backup' ORDER BY expected.rowid DESC LIMIT 1",
            camera,
        )
        query = f"SELECT count(*) {_OF_CAMERA} AND expected.state = 'missed' AND time > ?"
        return int(self._db.value(query, camera, max(since, answered or 0)))

    def close_storms(self, now: float) -> None:
        """Moves up the last trigger of a storm that ended with no shot after the rain."""
        storm = [
            one for one in self._outbox.between(Trigger, now - 48 * STORM_GAP_S, now) if "rain" in one.kind
        ]
        following = [*(one.time.timestamp() for one in storm[1:]), now]
        for trigger, then in zip(storm, following, strict=False):
            if trigger.priority > Priority.STORM_EDGE and then - trigger.time.timestamp() > STORM_GAP_S:
                with self._db.transaction():
                    self._outbox.revise(trigger.id, priority=Priority.STORM_EDGE.value)
                    for row in self._db.rows("SELECT DISTINCT shot FROM cards WHERE trigger = ?", trigger.id):
                        self.rank(row["shot"])

    def _tell_missed(self, camera: str, spared: tuple[float, float]) -> list[str]:
        rows = self._db.rows(
            f"SELECT id {_OF_CAMERA} AND expected.state = 'open' AND time NOT BETWEEN ? AND ?",
            camera,
            *spared,
        )
        for row in rows:
            if (trigger := self._outbox.get(Trigger, row["id"])) and camera not in trigger.missed:
                self._outbox.revise(trigger.id, missed=(*trigger.missed, camera))
        return [row["id"] for row in rows]

    def _priority(self, kind: str, time: float) -> Priority:
        if kind == "rain":
            kinds = [one.kind for one in self._outbox.between(Trigger, time - STORM_GAP_S, time)]
            is_first = next((one for one in reversed(kinds) if "rain" in one), None) != "rain"
            return Priority.STORM_EDGE if is_first else Priority.STORM
        return Priority.STORM_EDGE if kind == "after rain" else Priority.DAILY
