"""The spells in which rain may have gone uncounted."""

from rillwatch_protocol import Gap
from rillwatch_station._spool import Spool, Stamp
from rillwatch_station._timekeeper import NOTICEABLE_S

from .dating import INHERITED, Dating

_IN_DOUBT = "gaps in doubt"
_MOST_IN_DOUBT = 200
_BRIEF_S = 10.0


class Gaps:
    """A gap moves with the clock that timed its end. Its start may rest on another, and is mended later."""

    def __init__(self, spool: Spool) -> None:
        self._db = spool.db
        self._outbox = spool.outbox

    def add(self, key: str, start: Stamp | None, end: Stamp, cause: str, dating: Dating, tips: int) -> None:
        """With no `start`, it began when the controller was last heard."""
        if start is None and dating.since is not None:
            start = Stamp(dating.since, boot=dating.now.boot if dating.is_followed else None)
        start = start or end
        if self._store(key, start.seconds, end, cause, dating, tips):
            earliest = start.seconds if start.boot == INHERITED else dating.last_checked
            self._doubt(key, earliest, is_anchored=start.boot != end.boot, is_tight=end.boot == INHERITED)

    def add_brief(self, key: str, end: Stamp, cause: str, dating: Dating) -> None:
        """One that is known to have lasted seconds."""
        if self._store(key, end.seconds - _BRIEF_S, end, cause, dating, 0):
            self._doubt(key, dating.last_checked, is_anchored=False, is_tight=True)

    def mend(self, now: float) -> None:
        """The time is known again, and each gap lies between now and the last time that it was."""
        for gap_id, last_checked, is_anchored, *is_tight in self._db.recall(_IN_DOUBT, []):
            if (gap := self._outbox.get(Gap, gap_id)) is None:
                continue
            start, end, uncertain = gap.time.timestamp(), gap.end.timestamp(), gap.time_uncertain
            earliest = min(start, now) if last_checked is None else min(last_checked, now)
            is_possible = earliest - NOTICEABLE_S <= end <= now + NOTICEABLE_S
            if not is_possible or (uncertain and not any(is_tight)):
                start, end, uncertain = earliest, now, True
            elif is_anchored or start < earliest:
                start = min(earliest, end)
            self._outbox.revise(gap_id, Stamp(start, uncertain), end=Stamp(end).time)
        self._db.note(_IN_DOUBT, [])

    def _store(self, key: str, start: float, end: Stamp, cause: str, dating: Dating, tips: int) -> bool:
        """Whether it is new, and will need mending."""
        now = dating.now.seconds
        last = min(end.seconds, now)
        fields = Stamp(min(start, last), end.uncertain or end.seconds > now).fields
        gap = Gap(id=f"gap-{key}", **fields, end=Stamp(last).time, cause=cause, untimed_tips=tips)
        return self._outbox.add(gap, end.boot) and dating.now.uncertain

    def _doubt(self, key: str, earliest: float | None, *, is_anchored: bool, is_tight: bool) -> None:
        """One that `is_tight` is not widened for being uncertain, but only for being impossible."""
        doubted = [*self._db.recall(_IN_DOUBT, []), (f"gap-{key}", earliest, is_anchored, is_tight)]
        self._db.note(_IN_DOUBT, doubted[-_MOST_IN_DOUBT:])
