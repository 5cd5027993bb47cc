"""A real PostgreSQL inside the server's folder, shared by every command that uses that folder.

The first user starts it and the last one stops it, so one that a killed `serve` left behind is adopted.
It listens on a loopback port behind a password: a socket's path could be too long.
"""

import fcntl
import shutil
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Self

import psutil

from rillwatch_server._database.programs import HERE, MAJOR_VERSION, Programs
from rillwatch_server._disk import locked
from rillwatch_server._errors import RefusedError

_START_S = 300  # recovery after a crash replays the log first
_STOP_S = 8  # within the 30 s that `serve` has to end
_PORT_TRIES = 5  # another program may take a free port before PostgreSQL does
_LOG_LIMIT_BYTES = 10_000_000


class EmbeddedPostgres:
    """A context manager, inside which `url` answers."""

    def __init__(self, folder: Path, password: str, major: str = MAJOR_VERSION) -> None:
        self._folder, self._password, self._major = folder, password, major
        self._data = folder / "data"
        self._log = folder / "log.txt"
        self._port = 0
        self._child: subprocess.Popen[bytes] | None = None
        self._membership: BinaryIO | None = None

    @property
    def url(self) -> str:
        return f"postgresql://rillwatch:{self._password}@127.0.0.1:{self._port}/postgres"

    def __enter__(self) -> Self:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._membership = (self._folder / "users.lock").open("ab")
        try:
            fcntl.flock(self._membership, fcntl.LOCK_SH)
            self.ensure_running()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        assert self._membership
        with locked(self._folder / "start.lock"), self._membership, suppress(BlockingIOError):
            fcntl.flock(self._membership, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._stop()

    def ensure_running(self) -> None:
        """Start the database unless it runs. After a crash it comes back on the same port."""
        with locked(self._folder / "start.lock"):
            if self._await_ready():
                return
            self._stop()
            programs = Programs(self._folder, self._major)
            if not self._data.exists():
                self._initialise(programs)
            if (found := (self._data / "PG_VERSION").read_text().strip()) != self._major:
                raise RefusedError(f"{self._data}: made by PostgreSQL {found}, not {self._major}")
            programs.hand_over(self._data)
            for _ in range(_PORT_TRIES):
                if self._launch(programs, self._port or _free_port()):
                    return
            raise RefusedError(f"{self._log}: PostgreSQL did not start: {self._last_words()}")

    def _initialise(self, programs: Programs) -> None:
        """Made under another name, so that a kill half way leaves no half of a database."""
        draft = self._folder / "draft"
        _kill(_processes_in(draft))
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(mode=0o700)
        programs.hand_over(draft)
        options = ["-D", HERE, "-U", "rillwatch", "-E", "UTF8", "--locale=C", "-A", "scram-sha-256"]
        with self._log.open("ab") as log:
            child = programs.start("initdb", options, draft, log, self._password)
        if child.wait():
            raise RefusedError(f"{self._log}: the database could not be made: {self._last_words()}")
        draft.rename(self._data)

    def _launch(self, programs: Programs, port: int) -> bool:
        (self._data / "postmaster.pid").unlink(missing_ok=True)
        options = ["-D", HERE, "-h", "127.0.0.1", "-p", str(port), "-k", "", "-c", "timezone=UTC"]
        options += ["-c", "log_checkpoints=off", "-c", "log_min_error_statement=panic", "-c", "jit=off"]
        options += ["-c", f"cluster_name={_identity(self._data)}"]
        full = self._log.exists() and self._log.stat().st_size > _LOG_LIMIT_BYTES
        with self._log.open("wb" if full else "ab") as log:
            self._child = programs.start("postgres", options, self._data, log)
        return self._await_ready()

    def _await_ready(self) -> bool:
        deadline = time.monotonic() + _START_S
        while self._postmaster() or (self._child and self._child.poll() is None):
            lines = self._pid_lines()
            if len(lines) > 7 and lines[7].strip() == "ready":
                self._port = int(lines[3])
                return True
            if time.monotonic() > deadline:
                raise RefusedError(f"{self._log}: PostgreSQL is still not ready: {self._last_words()}")
            time.sleep(0.03)
        return False

    def _stop(self) -> None:
        if postmaster := self._postmaster():
            with suppress(psutil.NoSuchProcess):
                postmaster.send_signal(signal.SIGINT)  # PostgreSQL's fast, clean shutdown
            _await_end([postmaster])
        _kill(_processes_in(self._data))
        if self._child:
            self._child.wait()
            self._child = None
        Programs(self._folder, self._major).remove_copy()

    def _postmaster(self) -> psutil.Process | None:
        """The process in the pid file, unless that number has passed to another since."""
        with suppress(IndexError, ValueError, psutil.Error):
            process = psutil.Process(int(self._pid_lines()[0]))
            if _works_in(process, self._data):
                return process
        return None

    def _pid_lines(self) -> list[str]:
        try:
            return (self._data / "postmaster.pid").read_text().splitlines()
        except FileNotFoundError:
            return []

    def _last_words(self) -> str:
        return " ".join(self._log.read_text(errors="replace").strip().splitlines()[-3:])


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _identity(data: Path) -> str:
    """A name for the folder that PostgreSQL shows in the title of each of its processes."""
    status = data.stat()
    return f"rillwatch-{status.st_dev:x}-{status.st_ino:x}-data"


def _works_in(process: psutil.Process, data: Path) -> bool:
    try:
        if process.name() not in ("postgres", "initdb") or process.status() == psutil.STATUS_ZOMBIE:
            return False
        try:
            return data.samefile(process.cwd())
        except psutil.AccessDenied:
            # In a container, root may not look into another user's process. Its arguments are public.
            return any(_identity(data) in word for word in process.cmdline())
    except (psutil.Error, OSError):
        return False


def _processes_in(data: Path) -> list[psutil.Process]:
    return [process for process in psutil.process_iter() if _works_in(process, data)]


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    _await_end(processes)


def _await_end(processes: list[psutil.Process]) -> None:
    """A zombie has ended too: in a container nobody may ever collect it."""
    deadline = time.monotonic() + _STOP_S
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.02)
