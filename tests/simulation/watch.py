"""Checks that a fault which needs a person has its alert, once the server has had time to know."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy import select

from rillwatch_server._database import Alert
from rillwatch_server._database.alerts import note_fact
from rillwatch_server._epochs.recovery import sweep_epochs
from rillwatch_server._health.sweep import sweep_health
from tests.server.rigs import work


def has_server(world):
    return world.network.has_server and world.server_fault != "database"


def can_listen(world):
    return has_server(world) and world.network.has_broker


def hears_station(world):
    return can_listen(world) and world.network.is_whole and world.agent is not None


def hears_it_alone(world):
    """A twin's reports take turns with the rig's, and its alert is the one that matters then."""
    return hears_station(world) and world.twin is None


@dataclass
class Need:
    """While `lasts()` and `is_visible(world)` have both held for `within_s`, the alert must be open."""

    fault: str
    kind: str
    lasts: Callable[[], bool]
    within_s: float
    is_visible: Callable = hears_it_alone
    subject: str = ""
    since: float | None = None


class Watch:
    """Sweeps are made only when one is due, since a year of them would take hours."""

    def __init__(self, world):
        self.raised, self.unseen, self.figures, self.faults = Counter(), Counter(), Counter(), []
        self._world, self._needs, self._broker = world, [], None

    def expect(self, *arguments, **options):
        self._needs.append(Need(*arguments, **options))

    def step(self):
        world = self._world
        if has_server(world) and self._broker != (state := (world.backend, world.network.has_broker)):
            self._broker = state
            with world.backend.transaction() as session:  # as `serve` does
                note_fact(session, "broker", "" if state[1] else "it cannot be reached", world.backend.now())
        for need in list(self._needs):
            if not need.lasts():
                self.unseen[need.fault] += 1
                self._needs.remove(need)
            elif not need.is_visible(world):
                need.since = None
            elif need.since is None:
                need.since = world.now
            elif world.now - need.since >= need.within_s:
                self._needs.remove(need)
                self.check(need.fault, need.kind, need.subject)

    def demand(self, holds, otherwise):
        if not holds:
            self.faults.append(f"at {self._world.now:.0f}, {otherwise}")

    def check(self, fault, kind, subject="", backend=None):
        """An alert that is only waiting to close does not count."""
        self._world.catch_up()
        sweep_health(backend or self._world.backend)
        standing = select(Alert.kind, Alert.subject).where(
            Alert.closed_at.is_(None), Alert.clear_since.is_(None)
        )
        with self._world.backend.transaction() as session:
            causes = {tuple(row) for row in session.execute(standing)}
        if causes & {(kind, subject), (kind, "")}:
            self.raised[fault] += 1
        else:
            self.faults.append(f"'{fault}' has no alert {kind} {subject} at {self._world.now:.0f}: {causes}")

    def measure(self):
        """The queue is worked off, with results that are dictated. Returns the ids of their triggers."""
        world, measured = self._world, []
        if world.network.has_server and world.server_fault is None:
            world.catch_up()
            sweep_epochs(world.backend)
            measured = work(world.backend, lambda _: {"median_precision": 0.002})
            sweep_health(world.backend)
        return measured
