"""A short run of the year in benchmarks/station_year.py."""

from tests.simulation.watch import Watch
from tests.simulation.year import FAULTS, KINDS, OPTIONS, live_and_audit
from tests.station.stories import HOUR


def test_every_kind_of_fault_in_three_days_loses_nothing_and_raises_its_alert(make_world):
    world = make_world(seed=1, **OPTIONS)
    planned, found = live_and_audit(
        world, days=3, storms=2, count=len(FAULTS), most_tips=12, has_full_card=False
    )
    assert found.faults == []
    assert len(planned) == KINDS and len(world.watch.raised) >= 6


def test_the_watch_notices_an_alert_that_does_not_come(world):
    watch = Watch(world)
    world.after_stride = watch.step
    watch.expect("nothing", "camera", lambda: True, 600)
    world.run(HOUR / 4)
    assert len(watch.faults) == 1 and not watch.raised
