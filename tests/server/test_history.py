"""A rig's history on the server, with the engine's verdicts dictated."""

from dataclasses import replace
from datetime import timedelta

import pytest

from rillwatch_server import measure_older
from rillwatch_server._database import Epoch, Visit
from rillwatch_server._epochs.site_changes import count_outdated, save_site
from rillwatch_server._rigs.sites import current_site
from rillwatch_surface.model import Event, SiteChange
from tests.server.rigs import rows, small_site, work
from tests.server.test_epochs import day, measured_days


def enter(station, *entries, **parts):
    """Gives how many epochs it was said that this would measure again."""

    def save(session, rig):
        site = replace(current_site(session, rig), **parts)
        events = [one for one in entries if isinstance(one, Event)]
        changes = [one for one in entries if isinstance(one, SiteChange)]
        site = replace(site, events=(*site.events, *events), changes=(*site.changes, *changes))
        foretold = count_outdated(session, rig, site, station.backend.now())
        save_site(session, rig, site, "Kim", station.backend.now())
        return foretold

    return station.change(save)


def compared_with(backend):
    epochs = {row.id: row for row in rows(backend, Epoch)}
    assert {row.status for row in epochs.values()} == {"ok"}
    return {row.time.day: row.reference_id and epochs[row.reference_id].time.day for row in epochs.values()}


def test_a_name_or_a_bulk_density_measures_nothing_again_and_each_date_has_its_own_mass(backend, station):
    for number in (1, 2, 3):
        station.fire(time=day(number))
    work(backend, lambda claim: {"mean_change": -0.002, "mean_change_95": 0.001} if claim.reference else {})
    settings = replace(small_site(bulk_density=1.2, tillage_direction_deg=10).settings, name="other")
    assert enter(station, SiteChange(time=day(3, 0), settings={"bulk_density": 1.5}), settings=settings) == 0
    assert work(backend) == []
    epochs = rows(backend, Epoch)
    assert [row.soil_loss for row in epochs] == [None, pytest.approx(24), pytest.approx(30)]
    assert [row.result.get("soil_loss_95") for row in epochs] == [None, pytest.approx(12), pytest.approx(15)]


def test_excluding_a_follower_measures_nothing_and_can_be_taken_back(backend, station):
    measured_days(station, backend, 1, 2, 3)
    assert enter(station, Event(time=day(2) + timedelta(minutes=1), kind="exclude", text="a deer")) == 0
    assert work(backend) == []
    second = rows(backend, Epoch)[1]
    assert (second.usable, second.flags, second.result["usable"]) == (False, ["excluded"], False)
    assert second.result["warnings"] == ["It was excluded: a deer."]
    enter(station, events=())
    assert [(row.usable, row.flags) for row in rows(backend, Epoch)] == [(True, [])] * 3
    assert [(one.author, one.text.split()[:2]) for one in rows(backend, Visit)] == [
        ("Kim", ["Added:", "exclude"]),
        ("Kim", ["Removed:", "exclude"]),
    ]


def test_a_nearer_epoch_that_comes_late_takes_the_exclusion(backend, station):
    measured_days(station, backend, 1, 2)
    enter(station, Event(time=day(2) + timedelta(minutes=5), kind="exclude"))
    station.fire(time=day(2) + timedelta(minutes=4))
    work(backend)
    assert [row.usable for row in rows(backend, Epoch)] == [True, True, False]


@pytest.mark.parametrize(
    ("entry", "expected", "count"),
    [
        (Event(time=day(1), kind="exclude"), {1: None, 2: None, 3: 2, 4: 2}, 3),
        (Event(time=day(3), kind="reference"), {1: None, 2: 1, 3: None, 4: 3}, 2),
        (SiteChange(time=day(3, 0), settings={"m3c2_radius": 0.1}), {1: None, 2: 1, 3: 1, 4: 1}, 2),
        (
            SiteChange(time=day(4, 0), lenses=small_site().lenses),
            {1: None, 2: 1, 3: 1, 4: 1},
            1,
        ),  # new bodies
        (SiteChange(time=day(3, 0), lenses={"cam3": None}), {1: None, 2: 1, 3: 1, 4: 1}, 2),
    ],
)
def test_it_measures_again_as_many_as_it_said(backend, station, entry, expected, count):
    measured_days(station, backend, 1, 2, 3, 4)
    assert enter(station, entry) == len(work(backend)) == count
    assert compared_with(backend) == expected
    enter(station, events=(), changes=())
    work(backend)
    assert compared_with(backend) == {1: None, 2: 1, 3: 1, 4: 1}


def test_an_epoch_that_nothing_links_starts_a_period_for_as_long_as_that_holds(backend, station):
    def verdict(claim):
        is_apart = claim.reference and claim.reference.time < moved <= claim.epoch.time
        return {"new_period": "Nothing stayed."} if is_apart else {}

    moved = day(3, 0)
    for number in (1, 2, 4, 5):
        station.fire(time=day(number))
    work(backend, verdict)
    assert compared_with(backend) == {1: None, 2: 1, 4: None, 5: 4}
    station.fire(time=day(3))
    work(backend, verdict)
    assert compared_with(backend) == {1: None, 2: 1, 3: None, 4: 3, 5: 3}
    enter(station, Event(time=day(3), kind="exclude"))
    work(backend, verdict)
    assert compared_with(backend) == {1: None, 2: 1, 3: None, 4: None, 5: 4}
    moved = day(9)  # the survey that links them is entered
    enter(station, SiteChange(time=day(3, 0), targets=small_site().targets[:3]), events=())
    work(backend, verdict)
    assert compared_with(backend) == {1: None, 2: 1, 3: 1, 4: 1, 5: 1}


def test_older_results_are_counted_and_measured_again_only_when_asked(backend, station):
    for number in (1, 2, 3):
        station.fire(time=day(number))
    work(backend, lambda claim: {"version": "0.1.0"} if claim.epoch.time > day(1) else {})
    enter(station, SiteChange(time=day(9), settings={"cell": 0.01}))
    assert (measure_older(backend, dry_run=True), work(backend)) == ({"north": 2}, [])
    assert (measure_older(backend, "north"), len(work(backend))) == ({"north": 2}, 2)
    assert measure_older(backend) == {}


def test_the_epochs_after_a_repair_come_to_share_the_link_of_the_first(backend, station):
    def verdict(claim):
        link = {"by": ["surveys"], "targets": [], "cameras": [], "mean_change_95": 0.001}
        return (
            {"link": link | {"time": claim.link_given or claim.epoch.time.isoformat()}}
            if claim.reference
            else {}
        )

    enter(station, SiteChange(time=day(2, 0), targets=small_site().targets[:3]))
    counts = []
    for number in (1, 3, 5, 2, 4):
        station.fire(time=day(number))
        counts.append(len(work(backend, verdict)))
    assert counts == [1, 1, 1, 3, 1]
    assert {row.result["link"]["time"] for row in rows(backend, Epoch)[1:]} == {"2020-06-02T12:00:00Z"}
