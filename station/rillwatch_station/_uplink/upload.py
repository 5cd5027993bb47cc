"""One file on its way, and how much may be on the link at once."""

from collections import deque
from dataclasses import dataclass, field

from rillwatch_protocol import Chunk
from rillwatch_station._spool.files import WaitingFile

_SMALLEST_WINDOW = 4 * 1024
_FIRST_WINDOW = 32 * 1024
_LARGEST_WINDOW = 1024 * 1024
LARGEST_CHUNK = 128 * 1024
# What is on the link is what a cut wastes and what telemetry waits behind: keep it to a second or two.
_SHORT_QUEUE_S = 0.75
_LONG_QUEUE_S = 1.75


@dataclass
class Window:
    """The bytes that may be unanswered. It follows the link's speed, from GPRS to Ethernet."""

    size: int = _FIRST_WINDOW
    round_trip: float = 0.0

    @property
    def chunk(self) -> int:
        return min(self.size // 2, LARGEST_CHUNK)

    def answered(self, length: int, after: float) -> None:
        queued = after - self.round_trip
        if queued < _SHORT_QUEUE_S:
            self.size = min(self.size + length // 2, _LARGEST_WINDOW)
        elif queued > _LONG_QUEUE_S:
            self.size = max(self.size - length // 2, _SMALLEST_WINDOW)


@dataclass
class Upload:
    """It starts with an offer, and sends on from the offset that the server names."""

    file: WaitingFile
    offset: int | None = None
    unanswered: deque[tuple[int, int, float]] = field(default_factory=deque)  # end, length, when sent

    @property
    def awaits_reply(self) -> bool:
        return self.offset is None or bool(self.unanswered)

    def next_chunk(self, window: Window, now: float, mark: int | None) -> Chunk | None:
        """Raises `OSError` if the file cannot be read, or has shrunk."""
        if self.offset is None or self.offset >= self.file.size:
            return None
        if sum(length for _, length, _ in self.unanswered) + window.chunk > window.size:
            return None
        wanted = min(window.chunk, self.file.size - self.offset)
        with self.file.path.open("rb") as file:
            file.seek(self.offset)
            data = file.read(wanted)
        if len(data) < wanted:
            raise OSError("the file has become shorter")
        chunk = Chunk(sha256=self.file.sha256, size=self.file.size, offset=self.offset, data=data, mark=mark)
        self.offset += wanted
        self.unanswered.append((self.offset, wanted, now))
        return chunk

    def advance(self, held: int, window: Window, now: float) -> bool:
        """Takes in how many bytes the server holds. False if it has missed a chunk or lost its part."""
        if held >= self.file.size:
            return False
        if self.offset is None:
            self.offset = held
            return True
        if not self.unanswered or held < self.unanswered[0][0]:
            return False
        while self.unanswered and self.unanswered[0][0] <= held:
            _, length, sent = self.unanswered.popleft()
            window.answered(length, now - sent)
        self.offset = max(self.offset, held)
        return True
