from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from rillwatch_surface import Campaign, EpochResult, Rain, Settings, usable_days

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(("day", "hours"), [("2021-03-28", 23), ("2021-10-31", 25)])
def test_a_day_on_which_the_clocks_change_is_one_day_with_all_its_hours(day, hours):
    midnight = datetime.fromisoformat(day).replace(tzinfo=BERLIN)
    hourly = [midnight.astimezone(UTC) + timedelta(hours=n + 0.5) for n in range(-1, hours + 1)]
    rain = Rain.from_tips(hourly, 1.0, zone=BERLIN)
    assert rain.depth_mm(midnight, midnight + timedelta(days=1)) == hours

    def days(times):
        epochs = [EpochResult(time=time, images=(), status="ok") for time in times]
        return usable_days(Campaign(Settings(name="a", timezone=BERLIN.key), epochs, folder=None)).usable

    assert (days(hourly[1:-1]), days(hourly)) == (1, 3)
