"""Which epoch stands for a day in the calendars."""

from datetime import UTC, date, datetime

from rillwatch_server._campaigns.days import days_of
from rillwatch_server._database import Epoch
from tests.server.rigs import Station, small_site

EPOCHS = [  # hours of 30 and 31 March 2024 in UTC; Berlin's clocks go forward on the 31st
    (30, 10, "daily", "dark"),
    (30, 12, "rain", "ok"),
    (30, 23, "rain", "snow"),
    (31, 10, "daily", "dark"),
    (31, 22, "rain", "queued"),
]


def test_each_local_day_is_judged_by_its_best_epoch(backend):
    rigs = []
    for name, zone in ("berlin", "Europe/Berlin"), ("accra", "Africa/Accra"):
        station = Station(backend, name, small_site(timezone=zone))
        rigs.append(station.rig)
        for day, hour, kind, status in EPOCHS:
            station.send(fired := station.trigger(time=datetime(2024, 3, day, hour, tzinfo=UTC), kind=kind))
            with backend.transaction() as session:
                epoch = session.query(Epoch).filter_by(rig_id=station.rig.id, record_id=fired.id).one()
                epoch.status, epoch.usable = status, status == "ok"
    with backend.transaction() as session:
        days = days_of(session, rigs, date(2024, 3, 30), date(2024, 4, 1), backend.now())
    assert [[(day.state, day.status) for day in days[rig.id]] for rig in rigs] == [
        [("usable", ""), ("lost", "dark"), ("pending", "queued")],
        [("usable", ""), ("pending", "queued"), ("lost", "no photos")],
    ]
