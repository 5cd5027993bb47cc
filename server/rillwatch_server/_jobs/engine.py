"""The engine in a child process, which can be killed, and whose crash ends nothing else.

The child stays for a while, since loading its kernels takes seconds. It ends when its parent does.
"""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import rillwatch_surface
from rillwatch_surface import Epoch, Site

_LONGEST_S = 4 * 3600  # a hundred times what a rig's epoch takes on two cores
_NICENESS = 5  # ingest and pages come first


class EngineCrashError(Exception):
    """The engine raised, hung or died. The message is a sentence."""


@dataclass(frozen=True)
class Task:
    site: Site
    epoch: Epoch
    out: Path
    reference: Path | None
    previous: Path | None


class Engine:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._child: subprocess.Popen[bytes] | None = None
        self._pipe: Connection | None = None
        self._closed = False

    def measure(self, task: Task) -> dict[str, Any]:
        """The fields of the epoch's result."""
        child, pipe = self._running()
        try:
            pipe.send(task)
            if not pipe.poll(_LONGEST_S):
                self.rest()
                raise EngineCrashError(f"it had not finished after {_LONGEST_S // 3600} hours.")
            result = pipe.recv()
        except (EOFError, OSError):
            self.rest()
            hint = ", as it is when memory runs out" if child.returncode == -signal.SIGKILL else ""
            raise EngineCrashError(f"the process was ended with status {child.returncode}{hint}.") from None
        if isinstance(result, str):
            self.rest()
            raise EngineCrashError(result)
        return result

    def rest(self) -> None:
        """End the child and free its memory. The next measurement starts another."""
        with self._lock:
            if child := self._child:
                child.kill()
                child.communicate()
            self._child = None

    def close(self) -> None:
        """End the child for good, in mid-measurement too."""
        self._closed = True
        self.rest()

    def _running(self) -> tuple["subprocess.Popen[bytes]", Connection]:
        with self._lock:
            if self._closed:
                raise EngineCrashError("the worker is stopping.")
            if self._child is None or self._pipe is None or self._child.poll() is not None:
                ours, theirs = socket.socketpair()
                with theirs:
                    command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
                    self._child = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()])
                self._pipe = Connection(ours.detach())
            return self._child, self._pipe


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def _serve(pipe: Connection) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):  # sent to the whole group, and for the parent to act on
        signal.signal(stop, signal.SIG_IGN)
    os.nice(_NICENESS)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.getLogger("rillwatch_surface").addHandler(
        logging.NullHandler()
    )  # the result repeats its warnings
    while True:
        try:
            task: Task = pipe.recv()
        except (EOFError, OSError):
            return
        try:
            result = rillwatch_surface.measure_epoch(
                task.site, task.epoch, task.out, reference=task.reference, previous=task.previous
            )
            pipe.send(result.model_dump(mode="json"))
        except Exception as error:
            traceback.print_exc()
            pipe.send(f"{type(error).__name__}: {error}"[:500])


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
