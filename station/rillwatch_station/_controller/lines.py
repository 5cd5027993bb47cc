"""The line format: `$1,field,...*CRC`, in both directions."""

import re
from binascii import crc_hqx
from dataclasses import astuple, dataclass
from enum import IntEnum

from .events import Cursor

VERSION = "1"
BAUD = 38400
# Half as long again as the longest real line; whatever runs on beyond it is noise.
LONGEST_LINE = 160
# Events in one answer to GET: few enough that the controller is soon back at its other work.
BATCH = 8

_LARGEST = 2**32 - 1
_FRAME = re.compile(rb"\$([-,0-9A-Z]+)\*([0-9A-F]{4})\r?")
# The least number of values that each kind of report has. Later firmware may append more.
_VALUES = {"TIP": 3, "FIRED": 3, "BOOT": 3, "LOST": 1, "STATUS": 5, "SENSORS": 6, "ANSWER": 2}


class Answer(IntEnum):
    DONE = 0
    BUSY = 1
    REFUSED = 2


@dataclass(frozen=True)
class Report:
    """A line from the controller."""

    cursor: Cursor
    kind: str
    values: tuple[int, ...]


def frame(*fields: object) -> bytes:
    body = ",".join(map(str, (VERSION, *fields))).encode()
    return b"$%s*%04X\n" % (body, crc_hqx(body, 0))


def frame_report(report: Report) -> bytes:
    at = report.cursor
    return frame(at.log, at.sequence, at.tips, at.boots, report.kind, *report.values)


def parse_report(fields: list[str]) -> Report | None:
    """None for a line that this version has no use for."""
    try:
        log, sequence, tips, boots, kind, *values = fields
        cursor = Cursor(int(log), int(sequence), int(tips), int(boots))
        report = Report(cursor, kind, tuple(map(int, values)))
    except ValueError:
        return None
    if kind not in _VALUES or len(values) < _VALUES[kind]:
        return None
    # One garbled line in 65536 passes the checksum, so what no controller can have sent is noise too.
    least = -_LARGEST if kind == "SENSORS" else 0
    is_possible = all(0 <= number <= _LARGEST for number in astuple(cursor)) and all(
        least <= number <= _LARGEST for number in report.values[: _VALUES[kind]]
    )
    return report if is_possible else None


class Splitter:
    """Finds the sound lines in a stream of bytes, in bounded memory."""

    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> list[list[str]]:
        """The fields after the version, for each line that `data` completes."""
        *lines, rest = (self._rest + data).split(b"\n")
        self._rest = rest[-LONGEST_LINE:]
        found = []
        for line in lines:
            # A reset cuts a line short, and the next one follows with no newline between.
            tail = line[-LONGEST_LINE:]
            match = _FRAME.fullmatch(tail, max(tail.rfind(b"$"), 0))
            if match and crc_hqx(match[1], 0) == int(match[2], 16):
                version, *fields = match[1].decode().split(",")
                if version == VERSION:
                    found.append(fields)
        return found
