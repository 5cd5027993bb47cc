"""The engine in a child process, which can be killed, and whose crash ends nothing else.

The child stays for a while, since loading its kernels takes seconds. It ends when its parent does.
"""

import logging
import signal
import socket
import subprocess
import sys
import threading
from multiprocessing.connection import Connection
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import IO, NamedTuple

from rillwatch_surface import Epoch, EpochResult, Site

_LONGEST_S = 4 * 3600  # a hundred times what a rig's epoch takes on two cores
_CHILD = Path(__file__).with_name("engine_child.py")

log = logging.getLogger(__name__)


class EngineCrashError(Exception):
    """The engine raised, hung or died. The message is a sentence."""


class Task(NamedTuple):
    """The arguments of `measure_epoch`."""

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

    def measure(self, task: Task) -> EpochResult:
        child, pipe = self._running()
        try:
            pipe.send(tuple(task))
            if not pipe.poll(_LONGEST_S):
                self.rest()
                raise EngineCrashError(f"it had not finished after {_LONGEST_S // 3600} hours.")
            result = pipe.recv()
        except (EOFError, OSError):
            self.rest()
            hint = ", as it is when memory runs out" if child.returncode == -signal.SIGKILL else ""
            raise EngineCrashError(f"the process was ended with status {child.returncode}{hint}.") from None
        if isinstance(result, tuple):
            self.rest()
            log.error("The engine raised an error.\n%s", result[1].rstrip())
            raise EngineCrashError(result[0])
        return result

    def rest(self) -> None:
        """End the child and free its memory. The next measurement starts another."""
        with self._lock:
            if child := self._child:
                child.kill()
                child.wait()
                assert child.stdin
                child.stdin.close()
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
                    command = [sys.executable, "-P", str(_CHILD), str(theirs.fileno())]
                    self._child = subprocess.Popen(
                        command, stdin=PIPE, stdout=PIPE, stderr=STDOUT, pass_fds=[theirs.fileno()]
                    )
                threading.Thread(target=_relay, args=[self._child.stdout], name="engine", daemon=True).start()
                self._pipe = Connection(ours.detach())
            return self._child, self._pipe


def _relay(output: IO[bytes]) -> None:
    """What the child prints goes through our log, which hides secrets and may be JSON."""
    with output:
        for line in output:
            log.warning("The engine: %s", line.decode(errors="replace").rstrip())
