"""Epochs that are not usable, and those that make a better reference."""

import random
from datetime import timedelta

import pytest

from rillwatch_protocol import Priority
from rillwatch_server._epochs.site_changes import log_visit, remove_visit
from rillwatch_server._upkeep.retention import thin
from tests.server.rigs import conclude, next_claim, work
from tests.server.test_epochs import crash_for_good, day, references


def engine(light, frosty=(), poor_alone=()):
    """`light` ranks some days. They share one ground, and each is better than those of a lower rank."""

    def verdict(claim):
        own, other = claim.epoch.time.day, claim.reference and claim.reference.time.day
        if own in frosty or (own in poor_alone and not other):
            return {"usable": False, "flags": ["frost"]}
        return {"better_reference": own in light and other in light and light[own] > light[other]}

    return verdict


def arrive(station, verdict, *numbers):
    measured = []
    for number in numbers:
        station.fire(time=day(number))
        measured += work(station.backend, verdict)
    return measured


@pytest.mark.parametrize("seed", range(3))
def test_the_best_light_ends_as_the_one_reference_in_any_order_and_with_two_workers(backend, station, seed):
    chance, verdict = random.Random(seed), engine({2: 0, 3: 1, 5: 2, 6: 3}, frosty={1, 4}, poor_alone={6})
    arrivals, in_hand = chance.sample(range(1, 8), 7), []
    while arrivals or in_hand:
        step = chance.choice(("arrive", "take", "take", "finish", "finish"))
        if step == "arrive" and arrivals:
            station.fire(time=day(arrivals.pop()))
        elif step == "take" and len(in_hand) < 2 and (claim := next_claim(backend)):
            in_hand.append(claim)
        elif step == "finish" and in_hand:
            claim = in_hand.pop(chance.randrange(len(in_hand)))
            conclude(backend, claim, **verdict(claim))
    work(backend, verdict)
    assert references(backend) == {1: None, 2: 5, 3: 5, 4: 5, 5: None, 6: 5, 7: 5}


def test_a_better_reference_that_is_unusable_alone_costs_no_other_epoch_a_measurement(backend, station):
    verdict = engine({1: 0, 3: 1}, poor_alone={3})
    arrive(station, verdict, 1, 2)
    offer, waiting = station.fire(time=day(3)), station.fire(time=day(4))
    assert sorted(work(backend, verdict)) == sorted([offer.id] * 3 + [waiting.id])
    assert references(backend) == {1: None, 2: 1, 3: 1, 4: 1}


def test_a_better_reference_that_crashes_alone_goes_back_to_following(backend, station):
    verdict = engine({1: 0, 2: 1})
    arrive(station, verdict, 1)
    offer = station.fire(time=day(2))
    conclude(backend, claim := next_claim(backend), **verdict(claim))
    crash_for_good(backend)
    assert work(backend, verdict) == [offer.id]
    assert (station.epoch(offer).status, references(backend)) == ("ok", {1: None, 2: 1})


def test_epochs_that_always_call_each_other_better_come_to_rest(backend, station):
    arrive(station, lambda claim: {"better_reference": True}, 1, 2, 3)
    assert list(references(backend).values()).count(None) == 1


def test_a_late_epoch_of_other_ground_still_comes_before_a_better_reference(backend, station):
    verdict = engine({2: 0, 3: 1})
    arrive(station, verdict, 2, 3)
    assert references(backend) == {2: 3, 3: None}
    arrive(station, verdict, 1)
    assert references(backend) == {1: None, 2: 1, 3: 1}


def test_a_better_reference_does_not_outlast_the_tillage_that_began_its_period(backend, station):
    verdict = engine({3: 0, 4: 1})
    visit = station.change(lambda s, rig: log_visit(s, rig, "tillage", day(2), "", "Kim", backend.now()))
    arrive(station, verdict, 1, 3, 4)
    assert references(backend) == {1: None, 3: 4, 4: None}
    station.change(lambda session, _: remove_visit(session, session.merge(visit), backend.now()))
    work(backend, verdict)
    assert references(backend) == {1: None, 3: 1, 4: 1}


def test_thinning_spares_the_reference_and_not_the_unusable_epoch_before_it(backend, station):
    triggers = [station.fire(time=day(number), kind="rain", priority=Priority.STORM) for number in (1, 2, 3)]
    work(backend, engine({2: 0, 3: 1}, frosty={1}))
    thin(backend, timedelta(days=1))
    assert [bool(station.epoch(one).result_key) for one in triggers] == [False, False, True]
