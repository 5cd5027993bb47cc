"""The machine's clocks, behind an interface that a simulation can stand in for."""

import ctypes
import secrets
import time
from pathlib import Path
from typing import Protocol

_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
_TIME_ERROR = 5  # what adjtimex returns while no time service steers the clock
_TIMEX_BYTES = 512  # more than `struct timex` takes anywhere; all zero means "only read"


class Clock(Protocol):
    """`monotonic` counts seconds since the boot named by `boot_id`. `wall` is Unix time, right or wrong."""

    boot_id: str

    def monotonic(self) -> float: ...

    def wall(self) -> float: ...

    def synchronised(self) -> bool: ...


class SystemClock:
    """The real clocks. Off Linux, each run counts as a boot and the wall clock as unchecked."""

    def __init__(self) -> None:
        self.boot_id = _BOOT_ID.read_text().strip() if _BOOT_ID.exists() else secrets.token_hex(16)
        self._adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)

    def monotonic(self) -> float:
        # Unlike the plain monotonic clock, this one runs on while the machine sleeps.
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def wall(self) -> float:
        return time.time()

    def synchronised(self) -> bool:
        if self._adjtimex is None:
            return False
        return 0 <= self._adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)) < _TIME_ERROR
