"""The server's commands: each is obeyed at most once, never after it expires, and always answered."""

from collections.abc import Callable
from dataclasses import dataclass

from rillwatch_protocol import Answer, Command
from rillwatch_station._spool import Spool
from rillwatch_station._timekeeper import Timekeeper

# Longer than the controller can be held off, or the cameras take to open.
_SHOT_WAIT_S = 120.0


@dataclass(frozen=True)
class Outcome:
    word: str
    detail: str = ""


class Orders:
    def __init__(self, spool: Spool, time: Timekeeper) -> None:
        self._spool = spool
        self._time = time
        self._due = time.monotonic() + _SHOT_WAIT_S
        self._is_waiting = bool(self._begun())

    def obey(self, command: Command, carry_out: Callable[[Command], Outcome | None]) -> None:
        """`carry_out` gives None if the outcome is a trigger that is still to come."""
        now = self._time.server_now()
        # Until the server has told the time, the expiry cannot be judged. It sends the command again then.
        if now is None or command.id in self._begun():
            return
        if self._spool.outbox.get(Answer, f"answer-{command.id}"):
            return
        if now > command.expires.timestamp():
            self._answer(command.id, Outcome("expired", "It reached the station too late."))
            return
        # Noted first, so that a crash cannot make it happen twice.
        self._spool.db.note("commands", self._begun() | {command.id: command.action})
        self._due, self._is_waiting = self._time.monotonic() + _SHOT_WAIT_S, True
        if outcome := carry_out(command):
            self._answer(command.id, outcome)

    def photographed(self, trigger: str) -> None:
        for command, action in self._begun().items():
            if action == "photograph":
                self._answer(command, Outcome("done"), trigger)

    def step(self) -> None:
        if self._is_waiting and self._time.monotonic() > self._due:
            for command in self._begun():
                self._answer(
                    command, Outcome("failed", "It was begun, but not seen to finish. Send it again.")
                )
            self._is_waiting = False

    def _begun(self) -> dict[str, str]:
        return dict(self._spool.db.recall("commands", {}))

    def _answer(self, command: str, outcome: Outcome, trigger: str | None = None) -> None:
        stamp = self._time.stamp()
        answer = Answer(
            id=f"answer-{command}",
            **stamp.fields,
            command=command,
            outcome=outcome.word,
            detail=outcome.detail,
            trigger=trigger,
        )
        with self._spool.db.transaction():
            self._spool.outbox.add(answer, stamp.boot)
            self._spool.db.note(
                "commands", {key: one for key, one in self._begun().items() if key != command}
            )
