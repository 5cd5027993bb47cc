"""Starts the child processes that talk to cameras, and never waits for one."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

Request = dict[str, Any]
Reply = dict[str, Any]

_WORKER = Path(__file__).with_name("worker.py")
# The child's own alarm is for when the agent is gone, so it rings well after the agent's deadline.
_ALARM_MARGIN_S = 30
_EXIT_WAIT_S = 3
# The library lists a folder in one call, which has taken a Nikon minutes for two thousand files.
_BROWSE_DEADLINES = 10


def time_allowed(request: Request, deadline_s: float) -> float:
    return deadline_s * (_BROWSE_DEADLINES if request["do"] == "browse" else 1)


class Session(Protocol):
    """One request at a time, as `worker.Camera` defines them. A reply with "error" is a failure."""

    def send(self, request: Request) -> None: ...

    def reply(self) -> Reply | None: ...

    def close(self, *, kill: bool = False) -> None: ...


class Bus(Protocol):
    """The cameras' hardware."""

    def session(self) -> Session: ...

    def descriptors(self) -> list[int]:
        """These become readable when a session has its reply."""

    def close(self) -> None: ...


class GphotoBus:
    """Each session is a child process with libgphoto2."""

    def __init__(self, deadline_s: float) -> None:
        self._deadline_s = deadline_s
        self._children: list[_Child] = []

    def session(self) -> Session:
        self._children.append(_Child(self._deadline_s))
        return self._children[-1]

    def descriptors(self) -> list[int]:
        self._children = [child for child in self._children if not child.reap()]
        return [child.output for child in self._children if child.is_asked]

    def close(self) -> None:
        for child in self._children:
            child.close()
        deadline = time.monotonic() + _EXIT_WAIT_S
        for child in self._children:
            child.end_by(deadline)
        self._children = []


class _Child:
    def __init__(self, deadline_s: float) -> None:
        self.is_asked = False
        self._deadline_s = deadline_s
        self._received = b""
        self._closed = False
        self._home = _private_home()
        # The card's label is translated, and file times are read in the local zone.
        fixed = {"LC_ALL": "C.UTF-8", "LANGUAGE": "C", "TZ": "UTC", "PYTHONUTF8": "1"}
        # Packages installed for the user alone must still be found, although the home has moved.
        fixed["PYTHONUSERBASE"] = os.environ.get("PYTHONUSERBASE", os.path.expanduser("~/.local"))  # noqa: PTH111
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(_WORKER)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            env=os.environ | fixed | {"HOME": str(self._home), "XDG_CONFIG_HOME": str(self._home)},
            # Ctrl-C must reach only the agent, which then lets each camera go cleanly.
            process_group=0,
        )
        assert self._process.stdin and self._process.stdout
        self._input, self._stdout = self._process.stdin, self._process.stdout
        self.output = self._stdout.fileno()
        os.set_blocking(self.output, False)

    def send(self, request: Request) -> None:
        self.is_asked = True
        alarm_s = math.ceil(time_allowed(request, self._deadline_s)) + _ALARM_MARGIN_S
        with suppress(BrokenPipeError):
            self._input.write(json.dumps(request | {"alarm_s": alarm_s}).encode() + b"\n")

    def reply(self) -> Reply | None:
        while not self._received.endswith(b"\n"):
            try:
                data = os.read(self.output, 1 << 16)
            except BlockingIOError:
                return None
            if not data:
                self.is_asked = False
                return {"error": "the camera library crashed", "fatal": True}
            self._received += data
        line, self._received, self.is_asked = self._received, b"", False
        return dict(json.loads(line))

    def close(self, *, kill: bool = False) -> None:
        self.is_asked, self._closed = False, True
        if kill:
            self._process.kill()
        self._input.close()
        self._stdout.close()

    def reap(self) -> bool:
        if self._closed and self._process.poll() is not None:
            shutil.rmtree(self._home, ignore_errors=True)
            return True
        return False

    def end_by(self, deadline: float) -> None:
        try:
            self._process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
        self.reap()


def _private_home() -> Path:
    """libgphoto2 rewrites its settings without a lock, and by default sends pictures to the camera's RAM."""
    home = Path(tempfile.mkdtemp(prefix="rillwatch-camera-"))
    for folder in ("gphoto", ".gphoto"):
        (home / folder).mkdir()
        (home / folder / "settings").write_text("ptp2=capturetarget=card\n")
    return home
