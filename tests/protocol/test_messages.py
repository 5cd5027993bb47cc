import json
import tomllib
from datetime import UTC, datetime, time
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from pydantic_core import PydanticUndefined

import rillwatch_protocol as protocol
from rillwatch_protocol import (
    Batch,
    Chunk,
    ProtocolError,
    Receipt,
    Tip,
    Topics,
    decode_down,
    decode_up,
    encode,
)

TOPICS = Topics("north")
FORMAT_1 = Path(__file__).with_name("format1")
TIP = {
    "type": "tip",
    "id": "tip-1",
    "time": "2024-05-01T08:00:00+02:00",
    "counter": "a",
    "count": 1,
    "depth_mm": 0.2,
}
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=6,
)
_FILES = FORMAT_1 / "messages.jsonl", Path(__file__).with_name("added.jsonl")  # lines are only ever added
MESSAGES = [json.loads(line) for file in _FILES for line in file.read_text().splitlines()]
RECORDS = [record for message in MESSAGES if message["type"] == "batch" for record in message["records"]]


def batch(*records, **more):
    return decode_up(TOPICS.messages, json.dumps({"type": "batch", "records": records, **more}).encode())


def contains(whole, part):
    if isinstance(part, dict):
        return all(key in whole and contains(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(contains, whole, part))
    return whole == part


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: message["type"])
def test_each_released_message_keeps_its_meaning(message):
    payload = json.dumps(message).encode()
    is_up = message["type"] in ("probe", "batch", "offer")
    decoded = decode_up(TOPICS.messages, payload) if is_up else decode_down(payload)
    assert not isinstance(decoded, protocol.UnknownMessage)
    assert contains(json.loads(encode(decoded)), message)


def test_the_released_set_holds_every_kind_of_message_and_record():
    def kinds(base):
        return {kind.model_fields["type"].default for kind in base.__subclasses__()} - {PydanticUndefined}

    assert {message["type"] for message in MESSAGES} == kinds(protocol.Message)
    assert {record["type"] for record in RECORDS} == kinds(protocol.Record)


def test_the_chunk_frame_of_the_first_version_keeps_its_meaning():
    frame = b"RWC1\x00\x36" + b"\xab" * 32 + (1000).to_bytes(8) + (997).to_bytes(8) + b"end"
    chunk = Chunk(sha256="ab" * 32, size=1000, offset=997, data=b"end")
    assert decode_up(TOPICS.chunks, frame) == chunk
    assert encode(chunk) == frame
    longer = frame[:5] + b"\x3a" + frame[6:-3] + b"new!" + b"end"
    assert decode_up(TOPICS.chunks, longer) == chunk
    marked = frame[:5] + b"\x3e" + frame[6:-3] + (77).to_bytes(8) + b"end"
    assert decode_up(TOPICS.chunks, marked).mark == 77
    assert encode(decode_up(TOPICS.chunks, marked)) == marked


def test_the_settings_of_the_first_version_keep_their_meaning():
    table = tomllib.loads((FORMAT_1 / "station.toml").read_text())
    assert contains(protocol.StationSettings.model_validate(table).to_table(), table)


def test_what_a_newer_station_adds_is_survived():
    wind = {"type": "wind", "id": "wind-1", "time": TIP["time"], "speed": 3}
    tip, unknown = batch(TIP | {"colour": "red"}, wind, version=7, compression="none").records
    assert tip == Tip(
        id="tip-1", time=datetime(2024, 5, 1, 6, tzinfo=UTC), counter="a", count=1, depth_mm=0.2
    )
    assert isinstance(unknown, protocol.UnknownRecord) and json.loads(unknown.text) == wind
    assert isinstance(decode_up(TOPICS.messages, b'{"type": "hello"}'), protocol.UnknownMessage)
    assert isinstance(decode_up("rillwatch/north/up/video", b"\xff"), protocol.UnknownMessage)
    assert isinstance(decode_down(b'{"type": "weather"}'), protocol.UnknownMessage)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("depth_mm", float("nan")),
        ("count", -1),
        ("count", 2**63),
        ("time", "2024-05-01T08:00"),
        ("time", "9999-12-31T23:00-05:00"),
    ],
)
def test_a_bad_record_is_refused_by_name_and_stops_no_other(field, value):
    decoded = batch(TIP, TIP | {"id": "tip-2", "revision": 3, field: value}, "nonsense")
    good, bad = Receipt.of(decoded).records
    assert (good.id, good.refusal) == ("tip-1", None)
    assert (bad.id, bad.revision) == ("tip-2", 3) and bad.refusal.startswith(field)
    assert [one.id for one in decoded.bad] == ["tip-2", None]


@pytest.mark.parametrize(
    ("topic", "payload", "cause"),
    [
        (TOPICS.messages, b"{", "not JSON"),
        (TOPICS.messages, b"[" * 100_000, "not JSON"),
        (TOPICS.messages, b"[]", "with a type"),
        (TOPICS.messages, b" " * (protocol.MAX_MESSAGE_BYTES + 1), "limit"),
        (TOPICS.messages, json.dumps({"type": "batch", "records": [TIP] * 201}).encode(), "at most 200"),
        (TOPICS.messages, b'{"type": "offer", "sha256": "../x", "size": 1}', "sha256"),
        (TOPICS.chunks, b"RWC1", "no header"),
        (TOPICS.chunks, encode(Chunk(sha256="0" * 64, size=5, offset=3, data=b"abc")), "ends at byte 6"),
        (TOPICS.chunks, encode(Chunk(sha256="0" * 64, size=2**40, offset=0, data=b"a")), "limit"),
        ("rillwatch/north/down/message", b"{}", "not a station's topic"),
    ],
    ids=range(10),
)
def test_a_malformed_message_is_refused_with_its_cause(topic, payload, cause):
    with pytest.raises(ProtocolError, match=cause):
        decode_up(topic, payload)


@pytest.mark.parametrize("user", ["", "a/b", "+", "#", "$SYS", "a\n", "x" * 65])
def test_a_user_cannot_reach_beyond_its_own_topics(user):
    with pytest.raises(ProtocolError):
        Topics(user)


@given(st.data())
def test_any_value_in_any_field_gives_a_storable_record_or_a_refusal(data):
    record = data.draw(st.sampled_from(RECORDS))
    decoded = batch(record | {data.draw(st.sampled_from(sorted(record))): data.draw(ANY_JSON)})
    assert len(decoded.records) + len(decoded.bad) == 1
    assert decode_down(encode(Receipt.of(decoded))) == Receipt.of(decoded)
    if decoded.records and not isinstance(decoded.records[0], protocol.UnknownRecord):
        assert decode_up(TOPICS.messages, encode(decoded)) == Batch(records=decoded.records)


@given(st.data())
def test_damaged_bytes_give_a_message_or_a_refusal(data):
    chunk = encode(Chunk(sha256="ab" * 32, size=9, offset=3, data=b"abc"))
    whole = data.draw(st.sampled_from([chunk, *(json.dumps(message).encode() for message in MESSAGES)]))
    at, removed = data.draw(st.integers(0, len(whole))), data.draw(st.integers(0, 9))
    payload = whole[:at] + data.draw(st.binary(max_size=4)) + whole[at + removed :]
    for decode in (decode_down, partial(decode_up, TOPICS.messages), partial(decode_up, TOPICS.chunks)):
        try:
            assert encode(decode(payload))
        except ProtocolError as error:
            assert str(error)


def test_text_that_a_database_cannot_hold_is_made_safe():
    answer = {"type": "answer", "id": "a", "time": TIP["time"], "command": "c", "outcome": "done"}
    [record] = batch(answer | {"detail": "a\0b\ud800" + "c" * 5000}).records
    assert record.detail == "a\ufffdb?" + "c" * 996


def test_daily_times_are_read_as_people_type_them():
    assert protocol.Schedule(daily=["14:30", "9:00", time(9)]).daily == (time(9), time(14, 30))
    assert protocol.Schedule(daily="10:00").daily == (time(10),)
    for wrong in ([10], ["10:00:30"], ["10:00+01:00"], ["25:00"]):
        with pytest.raises(ValidationError):
            protocol.Schedule(daily=wrong)
