"""Messages that wait to be handled, in order for each rig, with the rigs taking turns."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

Arrival = tuple[str, bytes]  # topic and payload
_PLACE_BYTES = 64 * 1024  # a longer message takes several places


class Backlog:
    """One thread at a time has a rig's turn, so a rig whose file is being synced holds up no other."""

    def __init__(self, most: int) -> None:
        self._room = most
        self._waiting: dict[str, list[Arrival]] = {}  # the rig that has waited longest is first
        self._in_turn: set[str] = set()
        lock = threading.Lock()
        self._has_room, self._has_work = threading.Condition(lock), threading.Condition(lock)

    def put(self, rig: str, arrival: Arrival, timeout: float) -> bool:
        """False if there was no room in that time."""
        with self._has_room:
            if not self._has_room.wait_for(lambda: self._room > 0, timeout):
                return False
            self._room -= _places(arrival)
            if rig not in self._waiting and rig not in self._in_turn:
                self._has_work.notify()
            self._waiting.setdefault(rig, []).append(arrival)
        return True

    @contextmanager
    def turn(self, timeout: float) -> Iterator[list[Arrival]]:
        """All that the next rig has sent, or nothing if none did in that time."""
        with self._has_work:
            self._has_work.wait_for(lambda: self._next() is not None, timeout)
            if (rig := self._next()) is not None:
                arrivals = self._waiting.pop(rig)
                self._in_turn.add(rig)
        if rig is None:
            yield []
            return
        try:
            yield arrivals
        finally:
            with self._has_room:
                self._in_turn.remove(rig)
                self._room += sum(map(_places, arrivals))
                self._has_room.notify_all()

    def _next(self) -> str | None:
        return next((rig for rig in self._waiting if rig not in self._in_turn), None)


def _places(arrival: Arrival) -> int:
    return max(1, round(sum(map(len, arrival)) / _PLACE_BYTES))
