"""What travels in one MQTT message."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, SerializeAsAny

from rillwatch_protocol._fields import (
    MAX_BATCH_RECORDS,
    VERSION,
    CameraName,
    Count,
    FileSize,
    Id,
    Model,
    Sha256,
    SmallCount,
    Text,
    Time,
    Word,
)
from rillwatch_protocol._records import BadRecord, Record
from rillwatch_protocol._schedule import Schedule


class Message(Model):
    """A JSON message. `version` is the sender's, and is never a reason to refuse it."""

    type: Word
    version: SmallCount = VERSION


class Probe(Message):
    """Up: "is the server there?" Sent on each connection and whenever the link has been quiet.

    `mark` is the highest that the station has had.
    """

    type: Literal["probe"] = "probe"
    id: Id
    mark: Count | None = None


class ProbeReply(Message):
    """Down: the probe's id, the server's clock, and the highest `mark` that it has given this rig.

    Marks only rise, unless the server goes back to a backup. A station that has had a higher one sends
    again whatever got its receipt after this one.
    """

    type: Literal["probe reply"] = "probe reply"
    id: Id
    time: Time
    mark: Count | None = None


class Batch(Message):
    """Up: records. Decoding moves those that break the rules to `bad`, so that they stop no others.

    `mark`, here and in an offer or a chunk, is the highest that the station has had.
    """

    type: Literal["batch"] = "batch"
    records: Annotated[tuple[SerializeAsAny[Record], ...], Field(max_length=MAX_BATCH_RECORDS)]
    bad: Annotated[tuple[BadRecord, ...], Field(exclude=True)] = ()
    mark: Count | None = None


class Received(Model):
    """One record of a receipt. With a `refusal` the station keeps it aside and stops sending it."""

    id: Id
    revision: SmallCount = 0
    refusal: Text | None = None


class Receipt(Message):
    """Down: these records are committed, and so is `mark`."""

    type: Literal["receipt"] = "receipt"
    records: tuple[Received, ...]
    mark: Count | None = None

    @classmethod
    def of(cls, batch: Batch) -> "Receipt":
        """The receipt to send once all of `batch` is committed."""
        good = [Received(id=one.id, revision=one.revision) for one in batch.records]
        bad = [Received(id=one.id, revision=one.revision, refusal=one.reason) for one in batch.bad if one.id]
        return cls(records=(*good, *bad))


class Offer(Message):
    """Up: "how much of this file do you have?" """

    type: Literal["offer"] = "offer"
    sha256: Sha256
    size: FileSize
    mark: Count | None = None


@dataclass(frozen=True, kw_only=True)
class Chunk:
    """Up: the bytes at `offset` of the file with this hash and size."""

    sha256: str
    size: int
    offset: int
    data: bytes
    mark: int | None = None


class Progress(Message):
    """Down: the answer to an offer, a chunk or a run of chunks. "stored" is the file's receipt.

    The other states are "partial" (send from `offset`), "corrupt" (the hash was wrong; start again),
    "later" (the server cannot store it now) and "refused" (it never will).
    """

    type: Literal["progress"] = "progress"
    sha256: Sha256
    state: Word
    offset: Count = 0
    reason: Text = ""
    mark: Count | None = None  # with "stored"


class Command(Message):
    """Down: "photograph", "power cycle", "schedule" or "accept settings". An `Answer` record follows."""

    type: Literal["command"] = "command"
    id: Annotated[Id, Field(max_length=100)]
    action: Word
    expires: Time
    camera: CameraName | None = None  # None means all
    schedule: Schedule | None = None
    previews: bool | None = None  # with "photograph": send a `Preview` of each photo first


class UnknownMessage(Message):
    """A message that only a newer peer knows. It gets no answer."""
