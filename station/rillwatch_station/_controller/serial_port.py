"""The port of a real board."""

import errno
import select
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import serial

from .lines import BAUD

BY_ID = Path("/dev/serial/by-id")
# As much as the kernel keeps for a terminal.
READ_SIZE = 4096
WRITE_WAIT = 1.0
# Three missed heartbeats.
STUCK_AFTER = 30.0


class SerialPort:
    """Held open, and opened again after any error.

    An Uno resets when DTR rises, and Linux lowers DTR at the last close unless HUPCL is off. With it off, an
    agent restarts, or is killed, without the board missing a tip. Only a silent board is hung up on.

    `path` should be under /dev/serial/by-id, which survives re-plugging. With None, the only device there
    is taken.
    """

    def __init__(self, path: Path | str | None = None, by_id: Path = BY_ID) -> None:
        self._path = path
        self._by_id = by_id
        self._device: serial.Serial | None = None
        self._heard = time.monotonic()

    def read(self, timeout: float) -> bytes:
        with self._opened() as device:
            waiting = select.poll()
            waiting.register(device, select.POLLIN)
            if not waiting.poll(timeout * 1000):
                return b""
            self._heard = time.monotonic()
            return bytes(device.read(READ_SIZE))

    def write(self, data: bytes) -> None:
        with self._opened() as device:
            device.write(data)

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            if time.monotonic() - self._heard > STUCK_AFTER:
                with suppress(OSError, termios.error):
                    _hang_up_on_close(device, True)
            device.close()

    @contextmanager
    def _opened(self) -> Iterator[serial.Serial]:
        try:
            if self._device is None:
                # Exclusive, because two readers would each get half of every line.
                self._device = serial.Serial(
                    str(self._find()), BAUD, timeout=0, write_timeout=WRITE_WAIT, exclusive=True
                )
                self._heard = time.monotonic()
                _hang_up_on_close(self._device, False)
            yield self._device
        except (OSError, termios.error) as error:
            self.close()
            kind = PermissionError if getattr(error, "errno", None) == errno.EACCES else OSError
            raise kind(f"{self._path or self._by_id}: {error}") from error

    def _find(self) -> Path:
        if self._path is not None:
            return Path(self._path)
        found = sorted(self._by_id.glob("*"))
        if len(found) != 1:
            names = ", ".join(path.name for path in found) or "none"
            raise OSError(f"expected one serial device but found {names}; name the controller's port")
        return found[0]


def _hang_up_on_close(device: serial.Serial, wanted: bool) -> None:
    modes = termios.tcgetattr(device.fileno())
    modes[2] = modes[2] | termios.HUPCL if wanted else modes[2] & ~termios.HUPCL
    termios.tcsetattr(device.fileno(), termios.TCSANOW, modes)
