"""The simulated rig acts its story out once, however often and however late the demo is started."""

from contextlib import closing
from datetime import UTC, datetime

import pytest

from rillwatch._demo.hardware import Hardware
from rillwatch._demo.story import DAY, DEAD_CAMERA, HOUR, TIPS, Story
from rillwatch_server import RefusedError
from rillwatch_station._controller import Schedule
from tests.field import Field

NOW = datetime(2025, 3, 30, 9, tzinfo=UTC).timestamp()
FIELD = Field(width_px=60)


def run(folder, now, until):
    """The tips counted and the times fired in one run, with a daily shot at noon."""
    fired = []
    with closing(Hardware(folder, FIELD, now)) as hardware:
        hardware.board.on_fire = fired.append
        hardware.board.schedule = Schedule(daily=(12 * 60,))
        while hardware.wall() < until:
            hardware.advance(HOUR, now)
        return hardware.board.cursor.tips, fired


@pytest.mark.parametrize("hour", [0, 11.9, 12, 12.49, 12.5, 23.9])
def test_the_story_lies_in_the_last_days_at_any_hour(hour):
    now = NOW // DAY * DAY + hour * HOUR
    assert now - DAY < Story.ending_before(now).end <= now


def test_a_storm_that_is_interrupted_has_each_tip_once(tmp_path):
    first, _ = run(tmp_path, NOW, Story.ending_before(NOW).tips[40])
    second, _ = run(tmp_path, NOW, NOW)
    assert (first, second) == (41, TIPS - 41)
    assert not (tmp_path / "cards" / DEAD_CAMERA).exists()


def test_a_month_later_the_days_between_are_not_photographed(tmp_path):
    assert len(run(tmp_path, NOW, NOW)[1]) == 2
    assert run(tmp_path, NOW + 30 * DAY, NOW + 30 * DAY) == (0, [])


def test_a_damaged_bookmark_is_named(tmp_path):
    (tmp_path / "story.json").write_text("[]")
    with pytest.raises(RefusedError, match=r"story\.json: cannot be read"):
        Hardware(tmp_path, FIELD, NOW)
