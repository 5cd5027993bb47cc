"""The spells in which rain may have gone uncounted."""

from rillwatch_protocol import Gap
from rillwatch_station._spool import Spool, Stamp
from rillwatch_station._timekeeper import NOTICEABLE_S

from .dating import Dating

_IN_DOUBT = "gaps in doubt"
_MOST_IN_DOUBT = 200


class Gaps:
    """A gap moves with the clock that timed its end. Its start may rest on another, and is mended later."""

    def __init__(self, spool: Spool) -> None:
        self._db = spool.db
        self._outbox = spool.outbox

    def add(self, key: str, start: float | None, end: Stamp, cause: str, dating: Dating, tips: int) -> None:
        """With no `start`, it began when the controller was last heard."""
        now = dating.now.seconds
        last = min(end.seconds, now)
        first = min(last, next(time for time in (start, dating.since, last) if time is not None))
        fields = Stamp(first, end.uncertain or end.seconds > now).fields
        gap = Gap(id=f"gap-{key}", **fields, end=Stamp(last).time, cause=cause, untimed_tips=tips)
        if self._outbox.add(gap, end.boot) and dating.now.uncertain:
            is_anchored = start is None and dating.since == dating.last_checked
            doubted = [*self._db.recall(_IN_DOUBT, []), (gap.id, dating.last_checked, is_anchored)]
            self._db.note(_IN_DOUBT, doubted[-_MOST_IN_DOUBT:])

    def mend(self, now: float) -> None:
        """The time is known again, and each gap lies between now and the last time that it was."""
        for gap_id, last_checked, is_anchored in self._db.recall(_IN_DOUBT, []):
            if (gap := self._outbox.get(Gap, gap_id)) is None:
                continue
            start, end, uncertain = gap.time.timestamp(), gap.end.timestamp(), gap.time_uncertain
            earliest = min(start, now) if last_checked is None else min(last_checked, now)
            if not earliest - NOTICEABLE_S <= end <= now + NOTICEABLE_S:
                start, end, uncertain = earliest, now, True
            elif is_anchored or start < earliest:
                start = min(earliest, end)
            self._outbox.revise(gap_id, Stamp(start, uncertain), end=Stamp(end).time)
        self._db.note(_IN_DOUBT, [])
