import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import pytest

from rillwatch_protocol import Priority
from rillwatch_server._database import Epoch, PrecisionMap
from rillwatch_server._database.connect import Lock, holding
from rillwatch_server._epochs.engine import Engine, EngineCrashError
from rillwatch_server._epochs.engine_child import _cause
from rillwatch_server._epochs.measuring import MOST_CRASHES, record_crash
from rillwatch_server._epochs.queue import forget_job
from rillwatch_server._epochs.readiness import measure_again
from rillwatch_server._epochs.recovery import sweep_epochs
from rillwatch_server._epochs.site_changes import log_visit, remove_visit, save_site, set_mark
from rillwatch_server._epochs.worker import Worker
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._upkeep.discards import remove_discarded
from rillwatch_surface.model._site import Constraint
from tests.server.history import costs
from tests.server.rigs import (
    CAMERAS,
    Station,
    conclude,
    digest,
    next_claim,
    open_causes,
    rows,
    small_site,
    work,
)


def day(number, hour=12):
    return datetime(2020, 6, number, hour, tzinfo=UTC)


def references(backend):
    """For each epoch's day, the day that it is compared with."""
    epochs = {row.id: row for row in rows(backend, Epoch)}
    for row in epochs.values():
        assert row.status not in ("waiting", "queued", "running")
        assert row.reference_key == (epochs[row.reference_id].result_key if row.reference_id else None)
    return {row.time.day: row.reference_id and epochs[row.reference_id].time.day for row in epochs.values()}


def measured_days(station, backend, *numbers):
    triggers = [station.fire(time=day(number)) for number in numbers]
    work(backend)
    return triggers


def new_site(station, site):
    return station.change(lambda session, rig: save_site(session, rig, site, "Kim", station.backend.now()))


def test_an_epoch_is_queued_with_its_last_photo_whatever_comes_first(backend, station):
    for seed in range(6):
        trigger = station.trigger()
        photos = [station.photo(trigger, camera) for camera in CAMERAS]
        steps = [(station.send, trigger)] + [(station.send, record) for record, _ in photos]
        steps += [(station.upload, data) for _, data in photos]
        random.Random(seed).shuffle(steps)
        for step, thing in steps:
            assert work(backend) == []
            step(thing)
        assert work(backend) == [trigger.id]


def test_a_silent_camera_is_waited_for_and_its_late_photo_measured(backend, station, clock):
    trigger = station.trigger()
    station.send(trigger)
    for camera in CAMERAS[:2]:
        station.deliver(trigger, camera)
    clock.advance(minutes=9)
    sweep_epochs(backend)
    assert station.epoch(trigger).status == "waiting"
    clock.advance(minutes=2)
    sweep_epochs(backend)
    work(backend)
    assert station.epoch(trigger).status == "too few images"
    station.deliver(trigger, "cam3")
    work(backend)
    assert station.epoch(trigger).status == "ok"


def test_a_camera_that_the_station_gave_up_on_is_not_waited_for(station):
    assert station.epoch(station.fire(answering=CAMERAS[:2])).status == "queued"


def test_a_photo_that_is_on_its_way_is_waited_for_much_longer_but_not_for_ever(backend, station, clock):
    trigger = station.trigger()
    station.send(trigger, station.photo(trigger, "cam1")[0])
    for days, status in ((2, "waiting"), (2, "queued")):
        clock.advance(days=days)
        sweep_epochs(backend)
        assert station.epoch(trigger).status == status


def test_the_jpeg_of_a_pair_is_measured_and_its_raw_changes_nothing(backend, station):
    trigger = station.trigger()
    raw, raw_bytes = station.photo(trigger, "cam1", format="raw", name="DCIM/IMG_0001.CR2")
    station.send(trigger, raw)
    jpegs = [station.deliver(trigger, camera) for camera in CAMERAS]
    assert work(backend) == [trigger.id]
    station.upload(raw_bytes)
    assert work(backend) == []
    assert station.epoch(trigger).photo_hashes == {
        f"images/{one.camera}/{one.name}": one.sha256 for one in jpegs
    }


def test_backup_shots_make_an_epoch_only_when_the_station_gives_them_a_trigger(backend, station):
    trigger = station.trigger(kind="backup")
    shots = [station.photo(trigger, camera) for camera in CAMERAS]
    for record, data in shots:
        station.send(record.model_copy(update={"trigger": None}))
        station.upload(data)
    assert rows(backend, Epoch) == []
    station.send(trigger, *(record.model_copy(update={"revision": 1}) for record, _ in shots))
    work(backend)
    assert station.epoch(trigger).status == "ok"


def test_a_withdrawn_backup_trigger_leaves_no_epoch_even_if_its_first_revision_comes_again(backend, station):
    backup = station.fire(time=day(1), kind="backup")
    measured_days(station, backend, 2, 3)
    station.send(backup.model_copy(update={"cameras": (), "revision": 1}))
    station.send(backup)
    work(backend)
    assert references(backend) == {2: None, 3: 2}


def test_a_photo_moved_to_another_trigger_changes_both_epochs(backend, station):
    first, second = (station.fire(CAMERAS[:2], time=day(number)) for number in (1, 2))
    stray = station.deliver(first, "cam3")
    work(backend)
    station.send(stray.model_copy(update={"trigger": second.id, "revision": 1}))
    work(backend)
    assert [station.epoch(one).status for one in (first, second)] == ["too few images", "ok"]


def test_a_photo_that_comes_during_the_measurement_is_not_lost(backend, station):
    trigger = station.fire(CAMERAS[:2])
    claim = next_claim(backend)
    station.deliver(trigger, "cam3")
    conclude(backend, claim)
    work(backend)
    assert station.epoch(trigger).status == "ok"


@pytest.mark.parametrize("seed", range(6))
def test_each_epoch_ends_with_its_periods_first_good_one_in_any_order_and_with_two_workers(backend, seed):
    chance, snowy = random.Random(seed), {1, 3, 5}
    station = Station(backend, site=small_site(tillage=(day(5, hour=0),)))
    arrivals, in_hand = chance.sample(range(1, 9), 8), []

    def verdict(claim):
        return {"status": "snow"} if claim.epoch.time.day in snowy else {}

    while arrivals or in_hand:
        step = chance.choice(("arrive", "take", "take", "finish"))
        if step == "arrive" and arrivals:
            station.fire(time=day(arrivals.pop()))
        elif step == "take" and len(in_hand) < 2 and (claim := next_claim(backend)):
            in_hand.append(claim)
        elif step == "finish" and in_hand:
            claim = in_hand.pop(chance.randrange(len(in_hand)))
            conclude(backend, claim, **verdict(claim))
    work(backend, verdict)
    assert references(backend) == {1: None, 2: None, 3: 2, 4: 2, 5: None, 6: None, 7: 6, 8: 6}


def test_epochs_that_are_all_there_are_each_measured_once(backend, station):
    triggers = [station.fire(time=day(number)) for number in (4, 3, 2, 1)]
    assert work(backend) == [trigger.id for trigger in reversed(triggers)]


def test_a_late_photo_that_makes_an_earlier_epoch_good_makes_it_the_reference(backend, station):
    early = station.fire(CAMERAS[:2], time=day(1))
    measured_days(station, backend, 2, 3)
    assert references(backend) == {1: None, 2: None, 3: 2}
    station.deliver(early, "cam3")
    work(backend)
    assert references(backend) == {1: None, 2: 1, 3: 1}


def test_a_reference_that_fails_when_measured_again_hands_over_to_the_next(backend, station):
    first, *_ = measured_days(station, backend, 1, 2, 3)
    station.change(
        lambda session, _: measure_again(session, session.get(Epoch, station.epoch(first).id), backend.now())
    )
    work(backend, lambda claim: {"status": "no control"} if claim.epoch.time.day == 1 else {})
    assert references(backend) == {1: None, 2: None, 3: 2}


def test_a_wrong_clock_does_not_make_a_reference_until_it_is_corrected(backend, station):
    measured_days(station, backend, 10)
    lost = station.fire(time=day(1), time_uncertain=True)
    work(backend)
    assert references(backend) == {10: None, 1: 10}
    station.send(lost.model_copy(update={"time": day(9), "time_uncertain": False, "revision": 1}))
    work(backend)
    assert references(backend) == {9: None, 10: 9}


def test_tillage_queues_just_the_epochs_after_it_and_can_be_taken_back(backend, station):
    triggers = measured_days(station, backend, 1, 2, 3, 4)
    visit = station.change(
        lambda s, rig: log_visit(s, rig, "tillage", day(3, hour=8), "", "Kim", backend.now())
    )
    assert work(backend) == [trigger.id for trigger in triggers[2:]]
    assert references(backend) == {1: None, 2: 1, 3: None, 4: 3}
    station.change(lambda session, _: remove_visit(session, session.merge(visit), backend.now()))
    work(backend)
    assert references(backend) == {1: None, 2: 1, 3: 1, 4: 1}


def test_a_new_site_version_queues_just_what_it_touches(backend, station):
    triggers = measured_days(station, backend, 1, 2, 3)
    assert new_site(station, small_site()).number == 1
    assert new_site(station, small_site(timezone="Europe/Berlin")).number == 2
    assert work(backend) == []

    site = small_site()
    surveyed = replace(site, targets=(replace(site.targets[0], position=(0, 0, 0.01)), *site.targets[1:]))
    surveyed = site.edited(surveyed, since=day(3, hour=0))
    new_site(station, surveyed)
    assert work(backend) == [triggers[2].id]

    heights = {}
    new_site(station, replace(surveyed, settings=replace(site.settings, cell=0.01)))
    work(
        backend,
        lambda claim: (
            heights.update(
                {claim.epoch.time.day: claim.inputs.site.at(claim.epoch.time).targets[0].position[2]}
            )
            or {}
        ),
    )
    assert heights == {1: 0, 2: 0, 3: 0.01}
    assert {row.site_version for row in rows(backend, Epoch)} == {4}


def test_control_by_tape_reaches_the_engine_and_a_new_length_queues_its_epochs(backend, station):
    measured_days(station, backend, 1)
    for length in (4.0, 4.01):
        tape = (Constraint(kind="distance", labels=("1", "2"), value=length),)
        new_site(station, replace(small_site(), targets=(), constraints=tape))
        claim = next_claim(backend)
        assert (claim.inputs.site.targets, claim.inputs.site.constraints) == ((), tape)
        conclude(backend, claim)


def test_a_mark_follows_the_photos_bytes_and_queues_only_its_epoch(backend, station):
    measured_days(station, backend, 1, 3)
    trigger = station.fire(CAMERAS[:2], time=day(2))
    station.deliver(trigger, "cam3", b"marked", name="renamed.jpg")
    work(backend)
    station.change(
        lambda s, rig: set_mark(s, rig, digest(b"marked"), "2", (10.5, 20.0), "Kim", backend.now())
    )
    claim = next_claim(backend)
    assert claim.inputs.site.marks == {"images/cam3/renamed.jpg": {"2": (10.5, 20.0)}}
    conclude(backend, claim)
    assert work(backend) == []


def test_daily_epochs_go_first_then_a_storms_edges_then_the_rest(backend, station):
    measured_days(station, backend, 1)
    kinds = [Priority.STORM_EDGE, Priority.STORM, Priority.STORM, Priority.STORM, Priority.DAILY]
    first, middle, later, last, daily = (
        station.fire(time=day(2, hour), kind="rain", priority=priority) for hour, priority in enumerate(kinds)
    )
    station.send(last.model_copy(update={"priority": Priority.STORM_EDGE, "revision": 1}))
    assert work(backend) == [one.id for one in (daily, first, last, middle, later)]


def test_a_new_epoch_goes_before_those_that_are_measured_again(backend, station):
    measured_days(station, backend, 1, 2, 3)
    new_site(station, small_site(cell=0.01))
    fresh = station.fire(time=day(4), kind="rain", priority=Priority.STORM)
    assert work(backend)[1] == fresh.id


def test_the_precision_map_is_in_the_database_and_a_replaced_result_goes_later(backend, station, clock):
    (trigger,) = measured_days(station, backend, 1)
    old = station.epoch(trigger).result_key
    new_site(station, small_site(cell=0.01))
    work(backend)
    epoch = station.epoch(trigger)
    assert station.change(lambda session, _: session.get(PrecisionMap, epoch.id).geotiff) == b"II precision"
    for days, kept in ((0, True), (30, False)):
        clock.advance(days=days)
        remove_discarded(backend)
        assert backend.store.exists(f"{old}/dem.tif") == kept
        assert backend.store.exists(f"{epoch.result_key}/dem.tif")


def test_the_epoch_of_a_dead_worker_is_queued_again_and_that_of_a_live_one_is_not(backend, station):
    trigger = station.fire()
    stale = next_claim(backend)
    with holding(backend.database_url, Lock.EPOCH, stale.epoch.id) as connection:
        sweep_epochs(backend)
        assert station.epoch(trigger).status == "running"
        connection.execute("SELECT pg_advisory_unlock_all()")
    sweep_epochs(backend)
    assert work(backend) == [trigger.id]
    conclude(backend, stale, status="snow")
    assert station.epoch(trigger).status == "ok"


def test_an_epoch_whose_job_was_lost_gets_another(backend, station):
    trigger = station.fire()
    station.change(lambda session, _: forget_job(session, station.epoch(trigger).job_id))
    sweep_epochs(backend)
    assert work(backend) == [trigger.id]


def test_an_epoch_that_always_crashes_is_set_aside_and_holds_up_no_other(backend, station):
    bad, good = station.fire(time=day(1)), station.fire(time=day(2))
    for _ in range(MOST_CRASHES):
        claim = next_claim(backend)
        with backend.transaction() as session:
            record_crash(session, claim, "out of memory.", backend.now() + timedelta(seconds=1))
    assert work(backend) == [good.id]
    assert station.epoch(bad).status == "failed"
    assert "3 times" in station.epoch(bad).reason
    assert "out of memory" in station.epoch(bad).reason


def again(station, trigger):
    key = station.epoch(trigger).id
    station.change(lambda session, _: measure_again(session, session.get(Epoch, key), station.backend.now()))


def crash_for_good(backend):
    for _ in range(MOST_CRASHES):
        claim = next_claim(backend)
        with backend.transaction() as session:
            record_crash(session, claim, "it was killed.", backend.now())


@pytest.mark.parametrize("which", [0, 1], ids=["reference", "later"])
def test_a_good_result_stands_when_measuring_it_again_keeps_crashing(backend, station, which):
    triggers = measured_days(station, backend, 1, 2)
    before = station.epoch(triggers[which])
    again(station, triggers[which])
    crash_for_good(backend)
    fresh = station.fire(time=day(3))
    assert work(backend) == [fresh.id]
    after = station.epoch(triggers[which])
    assert (after.status, after.result_key, after.result) == ("ok", before.result_key, before.result)
    assert "earlier result stands" in after.reason
    assert references(backend) == {1: None, 2: 1, 3: 1}
    sweep_health(backend)
    assert open_causes(backend) == {("set aside", "")}
    again(station, triggers[which])
    work(backend)
    assert station.epoch(triggers[which]).reason is None


def test_a_result_that_stands_says_so_if_the_site_has_changed_since(backend, station):
    first, second = measured_days(station, backend, 1, 2)
    new_site(station, small_site(cell=0.01))
    crash_for_good(backend)
    assert work(backend) == [second.id]
    assert (station.epoch(first).status, station.epoch(first).site_version) == ("ok", 1)
    assert "have changed since" in station.epoch(first).result["warnings"][0]


@pytest.mark.parametrize("change", ["new reference", "tillage"])
def test_a_change_since_another_reference_does_not_stand(backend, station, change):
    first, second = measured_days(station, backend, 1, 2)
    if change == "tillage":
        station.change(lambda s, rig: log_visit(s, rig, "tillage", day(2, hour=8), "", "Kim", backend.now()))
    else:
        again(station, first)
        conclude(backend, next_claim(backend))
    crash_for_good(backend)
    assert (station.epoch(second).status, work(backend)) == ("failed", [])


def test_an_engine_that_runs_out_of_memory_has_crashed(backend, station, monkeypatch):
    (trigger,) = measured_days(station, backend, 1)
    again(station, trigger)
    monkeypatch.setattr(Engine, "measure", Mock(side_effect=EngineCrashError(_cause(MemoryError("9 GiB")))))
    while (epoch := station.epoch(trigger)).job_id:
        Worker(backend).measure(epoch.id, epoch.job_id)
    assert (epoch.status, epoch.crashes) == ("ok", MOST_CRASHES)
    assert epoch.reason.endswith("memory ran out (MemoryError: 9 GiB).")
    assert "a bug in Rillwatch" in _cause(KeyError("cam3"))


def test_the_rows_read_grow_with_what_is_queued_and_not_with_the_history(station):
    rows_read = costs(station, 1000)
    assert max(rows_read["a mark"], rows_read["one result"]) < 100
    assert 1000 < rows_read["all again"] < 10_000
