import json
import random
from dataclasses import replace
from datetime import timedelta
from functools import partial

import pytest

import rillwatch_protocol as protocol
from rillwatch_server import RefusedError, import_records
from rillwatch_server._database import Command, Epoch, Gap, OtherRecord, Photo, Reject, Rig, Tip
from rillwatch_server._ingest.handler import Ingest
from rillwatch_server._rigs.commands import expire_commands, send_command, take_commands
from rillwatch_server._store.files import photo_key
from tests.server.rigs import CAMERAS, Station, digest, rows

PHOTO = random.Random(1).randbytes(1000)


def chunk(start, end, data=PHOTO):
    return protocol.Chunk(sha256=digest(PHOTO), size=len(PHOTO), offset=start, data=data[start:end])


def offer(station):
    return station.say(protocol.Offer(sha256=digest(PHOTO), size=len(PHOTO)))[0]


def tip(station, **fields):
    return station.record(protocol.Tip, **{"counter": "c", "count": 1, "depth_mm": 0.2, **fields})


def test_a_repeated_record_is_stored_once_and_receipted_each_time(backend, station):
    first, same_second = tip(station), tip(station)
    receipts = [station.send(first, first, same_second), station.send(first)]
    assert [one.id for one in receipts[1].records] == [first.id]
    assert [row.record_id for row in rows(backend, Tip)] == [first.id, same_second.id]


def test_a_corrected_time_wins_in_whatever_order_it_comes(backend, station):
    wrong = tip(station, time=backend.now() - timedelta(days=14), time_uncertain=True)
    right = wrong.model_copy(update={"time": backend.now(), "time_uncertain": False, "revision": 1})
    for record in (wrong, right, wrong):
        station.send(record)
    assert [(row.time, row.time_uncertain) for row in rows(backend, Tip)] == [(backend.now(), False)]


def test_rain_and_epochs_of_the_future_are_kept_as_uncertain(backend, station):
    soon, later = (backend.now() + timedelta(minutes=minutes) for minutes in (5, 90))
    station.send(
        *(make(time=time) for time in (soon, later) for make in (partial(tip, station), station.trigger))
    )
    for table in (Tip, Epoch):
        assert [(row.time, row.time_uncertain) for row in rows(backend, table)] == [
            (soon, False),
            (later, True),
        ]


def test_a_new_spools_guesses_do_not_displace_what_was_certain(backend, station):
    trigger = station.trigger()
    station.send(trigger)
    photo = station.deliver(trigger, "cam1")
    guess = {"time": trigger.time - timedelta(days=1), "time_uncertain": True, "revision": 1}
    station.send(
        trigger.model_copy(update=guess | {"missed": ("cam2",)}),
        photo.model_copy(update=guess | {"trigger": "yesterday"}),
    )
    epoch = station.epoch(trigger)
    assert (epoch.time, epoch.time_uncertain, epoch.missed) == (trigger.time, False, ["cam2"])
    assert [(row.time, row.trigger_id) for row in rows(backend, Photo)] == [(trigger.time, trigger.id)]


def test_the_epochs_that_a_second_station_fires_are_marked(backend, station, clock):
    first, second = "0000000a", "0000000b"
    for counter, number in ((first, 1), (second, 1), (first, 2)):
        station.report(controller={"state": "ok", "counter": counter})
        station.send(station.trigger(id=f"trigger-{counter}-{number}"))
        clock.advance(minutes=5)
    assert [row.kind for row in rows(backend, Epoch)] == ["daily", "daily, second station", "daily"]


def test_two_rigs_may_use_the_same_record_ids(backend, station):
    for one in (station, Station(backend, "south")):
        one.send(tip(one, id="same"))
    assert len({row.rig_id for row in rows(backend, Tip)}) == 2


def test_a_gap_is_kept_with_its_span_and_cause(backend, station):
    end = backend.now() + timedelta(hours=1)
    station.send(station.record(protocol.Gap, end=end, cause="log overflow", untimed_tips=7))
    assert [(row.end, row.cause, row.untimed_tips) for row in rows(backend, Gap)] == [
        (end, "log overflow", 7)
    ]


def test_the_rigs_state_is_its_newest_report_not_the_last_to_arrive(backend, station, clock):
    station.report(battery_v=11.0, time=clock.now + timedelta(days=400))
    clock.advance(minutes=5)
    station.report(battery_v=12.5)
    station.report(battery_v=12.0, time=clock.now - timedelta(hours=3))
    assert rows(backend, Rig)[0].report["battery_v"] == 12.5


def test_a_transfer_carries_on_after_a_restart_and_ignores_chunks_out_of_place(backend, station):
    assert station.say(chunk(0, 400))[0].offset == 400
    station.ingest = Ingest(backend)
    assert (offer(station).state, offer(station).offset) == ("partial", 400)
    assert [station.say(chunk(*span))[0].offset for span in ((0, 400), (800, 1000), (400, 800))] == [
        400,
        400,
        800,
    ]
    assert station.say(chunk(800, 1000))[0].state == "stored"
    assert backend.store.read(photo_key(digest(PHOTO))) == PHOTO
    assert station.say(chunk(0, 400))[0].state == offer(station).state == "stored"
    assert not list(backend.folder.incoming.glob("*/*"))


def together(station, *messages):
    payloads = (one if isinstance(one, bytes) else protocol.encode(one) for one in messages)
    return [(one.state, one.offset) for one in station.ingest.handle(station.topics.chunks, *payloads)]


def test_chunks_that_wait_together_get_one_reply_for_each_unbroken_run(backend, station):
    assert together(station, chunk(0, 100), chunk(100, 200), chunk(300, 400)) == [("partial", 200)] * 2
    assert together(station, chunk(100, 200), b"no chunk", chunk(200, 300)) == [("partial", 300)]
    assert "no header" in rows(backend, Reject)[0].reason
    assert together(station, chunk(300, 600), chunk(600, 1000)) == [("stored", 1000)]
    assert backend.store.read(photo_key(digest(PHOTO))) == PHOTO


@pytest.mark.parametrize(("start", "state"), [(PHOTO, "stored"), (PHOTO[::-1], "corrupt")])
def test_a_file_that_was_put_off_for_another_is_still_checked_whole(station, start, state):
    station.say(chunk(0, 400, start))
    station.say(protocol.Chunk(sha256=digest(b"another"), size=900, offset=0, data=PHOTO[:400]))
    assert station.say(chunk(400, 1000))[0].state == state


def test_bytes_with_the_wrong_hash_are_never_stored(backend, station):
    station.send(station.photo(station.trigger(), "cam1", PHOTO)[0])
    assert station.say(chunk(0, 1000, PHOTO[::-1]))[0].state == "corrupt"
    assert not backend.store.exists(photo_key(digest(PHOTO)))
    assert not rows(backend, Photo)[0].stored
    assert digest(PHOTO) in rows(backend, Reject)[0].reason
    assert station.upload(PHOTO).state == "stored"
    assert rows(backend, Photo)[0].stored


def test_knowing_a_hash_does_not_give_a_rig_another_rigs_photo(backend, station):
    station.upload(PHOTO)
    other = Station(backend, "south")
    other.send(other.photo(other.trigger(), "cam1", PHOTO)[0])
    assert offer(other).state == "partial"
    assert not rows(backend, Photo)[0].stored


def test_a_store_that_fails_gives_no_receipt_and_loses_no_bytes(backend, station):
    backend.folder.store.write_text("a file where the store's folder should be")
    assert station.upload(PHOTO).state == "later"
    backend.folder.store.unlink()
    assert offer(station).state == "stored"


def test_an_oversized_photo_is_refused_before_it_is_sent(backend, station):
    reply = station.say(protocol.Offer(sha256=digest(PHOTO), size=300_000_000))[0]
    assert reply.state == "refused"
    assert "300.0 MB" in reply.reason
    assert station.say(replace(chunk(0, 400), size=300_000_000))[0].state == "refused"
    assert not list(backend.folder.incoming.glob("*/*"))


@pytest.mark.parametrize(
    ("payload", "cause"),
    [(b"\xff\x00{", "not JSON"), (b"[]", "not a JSON object"), (b" " * 300_000, "the limit is")],
    ids=["garbage", "list", "oversized"],
)
def test_a_malformed_message_is_kept_aside_once_with_its_cause(backend, station, payload, cause):
    for _ in range(2):
        assert station.ingest.handle(station.topics.messages, payload) == []
    (reject,) = rows(backend, Reject)
    assert cause in reject.reason
    assert (reject.payload, reject.rig_id) == (payload, station.rig.id)


def test_a_message_of_an_unknown_rig_gets_no_receipt(backend, station):
    batch = protocol.encode(protocol.Batch(records=(tip(station),)))
    assert station.ingest.handle("rillwatch/nobody/up/message", batch) == []
    assert "no rig has the broker user 'nobody'" in rows(backend, Reject)[0].reason


def test_a_bad_record_stops_no_other_and_a_newer_stations_record_is_kept(backend, station):
    good = tip(station).model_dump(mode="json")
    records = [
        {**good, "id": "bad", "depth_mm": -1},
        good,
        {**good, "id": "new", "type": "wind", "ms": "3\0"},
    ]
    (receipt,) = station.ingest.handle(
        station.topics.messages, json.dumps({"type": "batch", "records": records}).encode()
    )
    assert {one.id: bool(one.refusal) for one in receipt.records} == {
        "bad": True,
        good["id"]: False,
        "new": False,
    }
    assert len(rows(backend, Tip)) == 1
    assert json.loads(rows(backend, OtherRecord)[0].text)["ms"] == "3\0"
    assert "depth_mm" in rows(backend, Reject)[0].reason


def test_a_command_is_repeated_until_its_answer_comes(backend, station):
    command = station.change(
        lambda session, rig: send_command(session, rig, "photograph", "Kim", backend.now())
    )
    with backend.transaction() as session:
        assert [user for user, _ in take_commands(session, backend.now())] == ["north"]
        assert take_commands(session, backend.now()) == []
    probe = protocol.Probe(id="p")
    assert [reply.id for reply in station.say(probe)] == ["p", command.id]

    other = Station(backend, "south")
    assert len(other.say(probe)) == 1
    other.send(other.record(protocol.Answer, command=command.id, outcome="refused"))
    assert rows(backend, Command)[0].outcome is None

    station.send(station.record(protocol.Answer, command=command.id, outcome="done", trigger="t1"))
    assert len(station.say(probe)) == 1
    assert [(row.outcome, row.trigger_id) for row in rows(backend, Command)] == [("done", "t1")]


def test_an_old_command_is_never_sent(backend, station, clock):
    station.change(lambda session, rig: send_command(session, rig, "photograph", "Kim", clock()))
    clock.advance(minutes=11)
    assert len(station.say(protocol.Probe(id="p"))) == 1
    station.change(lambda session, _: expire_commands(session, clock()))
    assert rows(backend, Command)[0].outcome == "expired"


def test_only_the_newest_schedule_is_sent(backend, station):
    for tips in (2, 5):
        schedule = protocol.Schedule(every_tips=tips)
        station.change(
            lambda s, rig, new=schedule: send_command(s, rig, "schedule", "Kim", backend.now(), schedule=new)
        )
    assert [command.schedule.every_tips for command in station.say(protocol.Probe(id="p"))[1:]] == [5]


def test_a_spool_carried_home_makes_the_same_epoch_and_names_a_damaged_file(backend, station, tmp_path):
    trigger = station.trigger()
    photos = [station.photo(trigger, camera) for camera in CAMERAS]
    records, files = [trigger, *(record for record, _ in photos)], []
    for record, data in photos:
        files.append((record.sha256, tmp_path / record.camera))
        files[-1][1].write_bytes(data if record.camera != "cam2" else b"rot")
    first = import_records(backend, "north", records, files)
    assert (first.records, first.files, station.epoch(trigger).status) == (4, 2, "waiting")
    assert "cam2: the file is damaged" in first.problems[0]

    files[1][1].write_bytes(photos[1][1])
    assert import_records(backend, "north", records, files).problems == []
    assert (len(rows(backend, Photo)), station.epoch(trigger).status) == (3, "queued")
    with pytest.raises(RefusedError, match="no rig here"):
        import_records(backend, "east", records, files)
