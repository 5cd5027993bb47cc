"""Messages to bytes and back."""

import json
import struct
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from rillwatch_protocol._fields import (
    MAX_BATCH_RECORDS,
    MAX_CHUNK_BYTES,
    MAX_FILE_BYTES,
    MAX_MESSAGE_BYTES,
    ProtocolError,
)
from rillwatch_protocol._messages import (
    Batch,
    Chunk,
    Command,
    Message,
    Offer,
    Probe,
    ProbeReply,
    Progress,
    Receipt,
    Received,
    UnknownMessage,
)
from rillwatch_protocol._records import (
    Answer,
    BadRecord,
    Gap,
    PhotoFile,
    Preview,
    Record,
    Telemetry,
    Tip,
    Trigger,
    UnknownRecord,
)
from rillwatch_protocol._topics import Topics

# Magic, header length (so that a later version can add fields), SHA-256, file size, offset.
_CHUNK_HEADER = struct.Struct(">4sH32sQQ")
_CHUNK_MAGIC = b"RWC1"
_MARK = struct.Struct(">Q")  # follows, in a header that is long enough

_RECORDS: Mapping[str, type[Record]] = {
    "tip": Tip,
    "gap": Gap,
    "trigger": Trigger,
    "photo": PhotoFile,
    "preview": Preview,
    "telemetry": Telemetry,
    "answer": Answer,
}
_UP: Mapping[str, type[Message]] = {"probe": Probe, "offer": Offer}
_DOWN: Mapping[str, type[Message]] = {
    "probe reply": ProbeReply,
    "receipt": Receipt,
    "progress": Progress,
    "command": Command,
}


def encode(message: Message | Chunk) -> bytes:
    """The MQTT payload of a message."""
    if isinstance(message, Chunk):
        mark = b"" if message.mark is None else _MARK.pack(message.mark)
        fields = _CHUNK_HEADER.size + len(mark), bytes.fromhex(message.sha256), message.size, message.offset
        return _CHUNK_HEADER.pack(_CHUNK_MAGIC, *fields) + mark + message.data
    return message.model_dump_json(exclude_none=True).encode()


def decode_up(topic: str, payload: bytes) -> Message | Chunk:
    """A station's `Probe`, `Batch`, `Offer`, `Chunk` or `UnknownMessage`. Raises only `ProtocolError`."""
    topics = Topics.of(topic)
    if topic == topics.chunks:
        return _decode_chunk(payload)
    if topic != topics.messages:
        return UnknownMessage(type="unknown topic")
    fields = _json_object(payload)
    return _decode_batch(fields) if fields["type"] == "batch" else _validated(_UP, fields)


def decode_down(payload: bytes) -> Message:
    """The server's `ProbeReply`, `Receipt`, `Progress`, `Command` or `UnknownMessage`."""
    return _validated(_DOWN, _json_object(payload))


def decode_record(fields: Any) -> Record | BadRecord:
    """The record in a parsed JSON value. It never raises."""
    try:
        if not isinstance(fields, dict) or not isinstance(fields.get("type"), str):
            return _bad_record(fields, "a record must be a JSON object with a type")
        if fields["type"] in _RECORDS:
            return _RECORDS[fields["type"]].model_validate(fields)
        return UnknownRecord.model_validate(fields | {"text": json.dumps(fields)})
    except ValidationError as error:
        return _bad_record(fields, _first_fault(error))


def _bad_record(fields: Any, reason: str) -> BadRecord:
    try:
        known = Received.model_validate(fields)
    except ValidationError:
        return BadRecord(id=None, revision=0, reason=reason, text=json.dumps(fields))
    return BadRecord(id=known.id, revision=known.revision, reason=reason, text=json.dumps(fields))


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    return f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}"


def _json_object(payload: bytes) -> dict[str, Any]:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"the message has {len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError) as error:
        raise ProtocolError(f"the message is not JSON: {error}") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("type"), str):
        raise ProtocolError("the message is not a JSON object with a type")
    return fields


def _validated(known: Mapping[str, type[Message]], fields: dict[str, Any]) -> Message:
    try:
        return known.get(fields["type"], UnknownMessage).model_validate(fields)
    except ValidationError as error:
        raise ProtocolError(f"bad {fields['type'][:40]!r} message: {_first_fault(error)}") from None


def _decode_batch(fields: dict[str, Any]) -> Message:
    listed = fields.get("records")
    if not isinstance(listed, list) or len(listed) > MAX_BATCH_RECORDS:
        raise ProtocolError(f"a batch must hold a list of at most {MAX_BATCH_RECORDS} records")
    try:
        decoded = [decode_record(one) for one in listed]
    except RecursionError:
        raise ProtocolError("a record is nested too deeply") from None
    records = [one for one in decoded if isinstance(one, Record)]
    bad = [one for one in decoded if isinstance(one, BadRecord)]
    return _validated({"batch": Batch}, fields | {"records": records, "bad": bad})


def _decode_chunk(payload: bytes) -> Chunk:
    if len(payload) < _CHUNK_HEADER.size or not payload.startswith(_CHUNK_MAGIC):
        raise ProtocolError("the chunk has no header")
    _, header_bytes, digest, size, offset = _CHUNK_HEADER.unpack_from(payload)
    length = len(payload) - header_bytes
    if header_bytes < _CHUNK_HEADER.size or not 0 < length <= MAX_CHUNK_BYTES:
        raise ProtocolError(f"a chunk must hold 1 to {MAX_CHUNK_BYTES} bytes after its header")
    if size > MAX_FILE_BYTES:
        raise ProtocolError(f"the file has {size} bytes; the limit is {MAX_FILE_BYTES}")
    if offset + length > size:
        raise ProtocolError(f"the chunk ends at byte {offset + length} of a file of {size}")
    has_mark = header_bytes >= _CHUNK_HEADER.size + _MARK.size
    mark = _MARK.unpack_from(payload, _CHUNK_HEADER.size)[0] if has_mark else None
    return Chunk(sha256=digest.hex(), size=size, offset=offset, data=payload[header_bytes:], mark=mark)
