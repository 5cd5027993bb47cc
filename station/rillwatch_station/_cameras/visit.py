"""Runs a script of requests against one session, with a deadline for each."""

from collections.abc import Callable, Generator
from typing import TypeVar

from .bus import Reply, Request, Session, time_allowed

_Result = TypeVar("_Result")
# It yields a request and is sent the reply, or yields None to be asked again later.
Steps = Generator[Request | None, Reply, _Result]
Script = Steps[None]

_IO_PROBLEM, _USB_CLAIM = -7, -53
_CLAIMED = (
    "another program has claimed it (a desktop's gvfs, or a second agent), "
    "or this user may not use the USB device"
)
_FORBIDDEN = (
    "its USB device cannot be opened (error -7), most often for want of permission: "
    "deploy/station/install gives that to the user rillwatch"
)


class CameraFault(Exception):
    """Thrown into a script whose request failed."""

    def __init__(self, reply: Reply) -> None:
        code = reply.get("code")
        is_forbidden = code == _IO_PROBLEM and reply.get("unopened")
        super().__init__(_CLAIMED if code == _USB_CLAIM else _FORBIDDEN if is_forbidden else reply["error"])
        self.absent = bool(reply.get("absent"))


class Visit:
    """A request that fails is tried once more. One that outlasts its deadline kills the session."""

    def __init__(self, session: Session, script: Script, deadline_s: float) -> None:
        self.session = session
        self.done = False
        self.fault: CameraFault | None = None
        self.interrupted = False
        self._script = script
        self._deadline_s = deadline_s
        self._request: Request | None = None
        self._due: float | None = None
        self._retried = self._started = False

    def step(self, now: float, permit: Callable[[], bool]) -> None:
        """`permit` is asked before each request. Without it the visit ends early."""
        try:
            self._step(now, permit)
        except BaseException:
            self.done = self.interrupted = True
            self.session.close(kill=True)
            raise

    def _step(self, now: float, permit: Callable[[], bool]) -> None:
        while not self.done:
            if self._due is not None:
                reply = self.session.reply()
                if reply is None and now < self._due:
                    return
                self._due = None
                self._take({"error": "it stopped answering", "fatal": True} if reply is None else reply)
            elif self._request is None:
                self._resume(lambda: self._script.send({}) if self._started else next(self._script))
                self._started = True
                if self._request is None:
                    return
            elif permit():
                self.session.send(self._request)
                self._due = now + time_allowed(self._request, self._deadline_s)
            else:
                self.done = self.interrupted = True
                self._script.close()

    def _take(self, reply: Reply) -> None:
        if "error" not in reply:
            self._resume(lambda: self._script.send(reply))
        # A second "fire" could take a second picture.
        elif self._retried or reply.get("fatal") or (self._request or {}).get("do") == "fire":
            self.session.close(kill=bool(reply.get("fatal")))
            self._resume(lambda: self._script.throw(CameraFault(reply)))
        else:
            self._retried = True

    def _resume(self, advance: Callable[[], Request | None]) -> None:
        self._retried = False
        try:
            self._request = advance()
        except StopIteration:
            self.done = True
        except CameraFault as fault:
            self.done, self.fault = True, fault
