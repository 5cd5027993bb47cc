"""Finds triggers for the shots that had none when their card was read."""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo

from rillwatch_protocol import Priority, Schedule, Trigger
from rillwatch_station._spool import Spool, Stamp

from .book import TriggerBook
from .placement import TOLERANCE_S, Estimate, align, match_in_any_zone

# Both the shot's time and the trigger's are estimates here.
_TOLERANCE_S = TOLERANCE_S + 1
# Independent backup timers do not bring this many cameras together by chance.
_QUORUM = 3
# How late the controller may take a daily shot.
_DAILY_WITHIN_S = 150
# A day is judged only once its last shots have surely been fetched.
_DAY_CLOSED_S = 3600
_LOOK_BACK_S = 60 * 86400
# Shots that were timed on an unchecked clock wait this long for the time, and then make an uncertain epoch.
_PATIENCE_S = 86400
_MOST_BLIND_SPELLS = 50
_MOST_UNDATED = 160  # the controller's whole log
# So small a change of the controller's clock may have come by degrees, and not as one jump.
_LARGEST_CREEP_S = 120


class Pulse(NamedTuple):
    """The controller fired, at one of these times if at any that it can tell."""

    trigger: str
    kind: str
    times: list[float]

    def fits(self, moment: float) -> bool:
        if self.times and max(self.times) - min(self.times) < _LARGEST_CREEP_S:
            return min(self.times) - _TOLERANCE_S <= moment <= max(self.times) + _TOLERANCE_S
        return any(abs(one - moment) <= _TOLERANCE_S for one in self.times)


class Leftovers:
    def __init__(self, spool: Spool, book: TriggerBook, zone: ZoneInfo) -> None:
        self._db = spool.db
        self._outbox = spool.outbox
        self._book = book
        self._zone = zone
        self._swept: object = None

    def note_blind_spell(self, start: float, end: float) -> None:
        """The controller may have fired in this time, but cannot say when."""
        spells = self._db.recall("blind", [])
        if [start, end] not in spells:
            self._db.note("blind", [*spells, [start, end]][-_MOST_BLIND_SPELLS:])

    def note_undated(self, pulse: Pulse) -> None:
        self._db.note("undated", [*self._db.recall("undated", []), pulse][-_MOST_UNDATED:])

    def match_late_triggers(self, missed_since: float = math.inf) -> None:
        """For triggers that became known after their photos, as when the controller's cable was out."""
        for camera in self._book.cameras:
            if not (triggers := self._book.unanswered(camera, missed_since)):
                continue
            times = [trigger.time.timestamp() for trigger in triggers]
            loose = self._loose(times[0] - _TOLERANCE_S, times[-1] + _TOLERANCE_S)
            shots = sorted(
                (shot for shot in loose if shot["camera"] == camera), key=lambda shot: shot["entry"]
            )
            estimates = [Estimate(shot["time"], _TOLERANCE_S, shot["other"]) for shot in shots]
            for shot, index in align(estimates, times, either_side=True).items():
                self._book.assign(shots[shot]["shot"], triggers[index].id)

    def sweep(self, now: float, schedule: Schedule) -> None:
        if self._swept == (state := self._state(now)):
            return
        with self._db.transaction():
            self.match_late_triggers(now - _LOOK_BACK_S)
            self._match_doubtful(now - _LOOK_BACK_S)
            for start, end in self._db.recall("blind", []):
                if end > now - _LOOK_BACK_S:
                    self._recover(start, end, schedule, is_overdue=end < now - _PATIENCE_S)
            self.match_late_triggers()
            self._match_doubtful(now - _LOOK_BACK_S)
            shots = self._loose(now - _LOOK_BACK_S, now)
            backups = self._outbox.between(Trigger, now - _LOOK_BACK_S, now)
            times = [shot["time"] for shot in shots]
            times += [one.time.timestamp() for one in backups if one.kind == "backup" and one.cameras]
            for day in sorted({datetime.fromtimestamp(one, self._zone).date() for one in times}):
                start, end = self._bounds(day)
                if end + _DAY_CLOSED_S < now:
                    self._judge_day(day, start, end, [shot for shot in shots if start <= shot["time"] < end])
        self._swept = state

    def _state(self, now: float) -> object:
        """Differs whenever a sweep might find something new."""
        cards = "SELECT count(*), count(trigger), total(time), total(uncertain + unchecked) FROM cards"
        triggers = "SELECT count(*), total(time) FROM records WHERE type = 'trigger'"
        return (
            datetime.fromtimestamp(now - _DAY_CLOSED_S, self._zone).date(),
            [tuple(self._db.rows(query)[0]) for query in (cards, triggers)],
            [self._db.recall(key) for key in ("blind", "undated")],
        )

    def _match_doubtful(self, since: float) -> None:
        for camera in self._book.cameras:
            if shots := [one for one in self._book.doubtful(camera) if one.until > since]:
                triggers = self._book.unanswered(camera, since)
                times = [trigger.time.timestamp() for trigger in triggers]
                for shot, index in match_in_any_zone(shots, times).items():
                    self._book.assign(shots[shot].shot, triggers[index].id)

    def _loose(self, start: float, end: float) -> list[sqlite3.Row]:
        """Shots with a known time and no shared trigger, oldest first.

        Not those that were timed on a clock since corrected: the next look at their card places them afresh.
        """
        return self._db.rows(
            "SELECT shot, camera, time, uncertain, other, trigger, min(rowid) AS entry FROM cards "
            "WHERE (trigger IS NULL OR trigger GLOB 'backup-*') "
            "AND (NOT uncertain AND NOT unchecked OR boot IS NOT NULL) "
            "AND (time BETWEEN ?1 AND ?2 OR other BETWEEN ?1 AND ?2) GROUP BY shot ORDER BY time",
            *(start, end),
        )

    def _recover(self, start: float, end: float, schedule: Schedule, *, is_overdue: bool) -> None:
        """Where the controller's log is lost, shots that several cameras took together show a trigger."""
        quorum = min(_QUORUM, len(self._book.cameras))
        shots = self._loose(start - _TOLERANCE_S, end + _TOLERANCE_S)
        shots = [shot for shot in shots if is_overdue or not shot["uncertain"]]
        doubtful = {one.shot for camera in self._book.cameras for one in self._book.doubtful(camera)}
        # Fewer will do where the controller has a pulse at that very time. Shots that are sure go first.
        pulses = [time for noted in self._db.recall("undated", []) for time in Pulse(*noted).times]
        borne_out = [
            shot["time"]
            for shot in sorted(shots, key=lambda shot: shot["shot"] in doubtful)
            if any(abs(shot["time"] - one) <= TOLERANCE_S for one in pulses)
        ]
        together = list(_coincidences(shots, quorum))
        for moment in (*together, *borne_out):
            # Cameras whose zone is a guess may all be wrong by the same amount.
            sure = [
                one
                for one in shots
                if abs(one["time"] - moment) <= _TOLERANCE_S and one["shot"] not in doubtful
            ]
            stamp = Stamp(moment, all(shot["uncertain"] for shot in sure))
            near = self._outbox.between(Trigger, moment - _TOLERANCE_S, moment + _TOLERANCE_S)
            # One of uncertain time that did not take these shots is another, misdated.
            if not all(one.kind == "backup" or (one.time_uncertain and not stamp.uncertain) for one in near):
                continue
            if pulse := self._take_undated(moment):
                self._book.open(pulse.trigger, stamp, pulse.kind)
            if pulse or not sure or moment not in together:
                continue
            day = datetime.fromtimestamp(moment, self._zone).date()
            dailies = (datetime.combine(day, one, self._zone).timestamp() for one in schedule.daily)
            is_daily = any(-_TOLERANCE_S <= moment - one < _DAILY_WITHIN_S for one in dailies)
            priority = Priority.DAILY if is_daily else Priority.STORM
            self._book.open(f"recovered-{round(moment)}", stamp, "recovered", priority=priority)

    def _take_undated(self, moment: float) -> Pulse | None:
        pulses = [Pulse(*noted) for noted in self._db.recall("undated", [])]
        for pulse in pulses:
            if pulse.fits(moment) and self._outbox.get(Trigger, pulse.trigger) is None:
                self._db.note("undated", [other for other in pulses if other is not pulse])
                return pulse
        return None

    def _judge_day(self, day: date, start: float, end: float, shots: list[sqlite3.Row]) -> None:
        """Backup-timer shots make an epoch only on a day on which no shared trigger brought a photo."""
        trigger_id = f"backup-{day}"
        query = "SELECT 1 FROM cards WHERE trigger NOT GLOB 'backup-*' AND time >= ? AND time < ? LIMIT 1"
        if self._db.value(query, start, end):
            for shot in shots:
                if shot["trigger"]:
                    self._book.assign(shot["shot"], None)
            self._outbox.revise(trigger_id, cameras=(), missed=())
        elif shots:
            known = self._outbox.get(Trigger, trigger_id)
            middle = known.time.timestamp() if known else _busiest_moment(shots)
            self._book.open(
                trigger_id, Stamp(middle, any(one["uncertain"] for one in shots)), "backup", cameras=()
            )
            for camera in {shot["camera"] for shot in shots} - {
                one["camera"] for one in shots if one["trigger"]
            }:
                own = [shot for shot in shots if shot["camera"] == camera]
                self._book.assign(min(own, key=lambda shot: abs(shot["time"] - middle))["shot"], trigger_id)

    def _bounds(self, day: date) -> tuple[float, float]:
        start, end = (datetime.combine(one, time(), self._zone) for one in (day, day + timedelta(days=1)))
        return start.timestamp(), end.timestamp()


def _coincidences(shots: Sequence[sqlite3.Row], quorum: int) -> Iterator[float]:
    """The moments at which at least `quorum` cameras fired together."""
    first = 0
    while first < len(shots):
        together: dict[str, float] = {}
        for shot in shots[first:]:
            if shot["time"] - shots[first]["time"] > _TOLERANCE_S or shot["camera"] in together:
                break
            together[shot["camera"]] = shot["time"]
        if len(together) >= quorum:
            yield median(together.values())
        first += len(together) if len(together) >= quorum else 1


def _busiest_moment(shots: Sequence[sqlite3.Row]) -> float:
    """The time of the shot that is nearest to one of every other camera."""
    cameras = {shot["camera"] for shot in shots}

    def spread(moment: float) -> float:
        return sum(
            min(abs(one["time"] - moment) for one in shots if one["camera"] == name) for name in cameras
        )

    return float(min((shot["time"] for shot in shots), key=spread))
