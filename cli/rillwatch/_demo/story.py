"""What happens on the field, as a function of Unix time: a dry noon, a storm, a dead camera, another noon."""

import math
from dataclasses import dataclass
from datetime import time
from functools import cached_property
from typing import Self

import numpy as np

from rillwatch._demo.field import Day
from rillwatch_protocol import Schedule
from rillwatch_station.simulation import Readings

HOUR, DAY = 3600, 86_400
TIPS = 110  # 22 mm
DEAD_CAMERA = "cam4"
# Far sparser than a real rig's, so that the storm makes two epochs: one in its midst and one after it.
SCHEDULE = Schedule(daily=(time(12),), every_tips=60, after_rain_s=1800)

_NOON = 12 * HOUR
_MARGIN = HOUR / 2
_STORM_BEGINS, _STORM_LASTS = 2 * HOUR, 1.5 * HOUR  # from the first noon
_CAMERA_DIES = 23 * HOUR


@dataclass(frozen=True)
class Story:
    first_noon: float

    @classmethod
    def ending_before(cls, now: float) -> Self:
        return cls((now - _MARGIN - _NOON) // DAY * DAY + _NOON - DAY)

    @property
    def start(self) -> float:
        return self.first_noon - _MARGIN

    @property
    def end(self) -> float:
        return self.first_noon + DAY + _MARGIN

    @cached_property
    def tips(self) -> list[float]:
        """The rain swells and fades."""
        elapsed = np.arccos(1 - 2 * (np.arange(TIPS) + 0.5) / TIPS) / np.pi
        return (self.first_noon + _STORM_BEGINS + _STORM_LASTS * elapsed).round().tolist()

    def next_event(self, after: float) -> float:
        """The next time at which the gauge tips or the cameras are due."""
        noon = ((after - _NOON) // DAY + 1) * DAY + _NOON
        events = (noon, *self.tips, self.tips[-1] + SCHEDULE.after_rain_s)
        return min(event for event in events if event > after)

    def tips_until(self, when: float) -> int:
        return sum(tip <= when for tip in self.tips)

    def camera_is_dead(self, when: float) -> bool:
        return when >= self.first_noon + _CAMERA_DIES

    def day(self, when: float) -> Day:
        """Seeded by the time since the start, so that the photos are the same on whatever date it runs."""
        sun = 0.1 if self._is_stormy(when) else 0.25
        return Day(storm=self.tips_until(when) / TIPS, sun=sun, seed=round(when - self.start))

    def readings(self, when: float) -> Readings:
        angle = 2 * math.pi * (when - _NOON) / DAY
        sunshine = max(0.0, math.cos(angle)) * (0.3 if self._is_stormy(when) else 1.0)
        warmth = math.cos(angle - 0.6) - 0.7 * self._is_stormy(when)
        wetness = self.tips_until(when) / TIPS * math.exp(-max(0.0, when - self.tips[-1]) / (2 * DAY))
        return Readings(
            battery_v=12.7 + 0.2 * math.cos(angle - 1.2) + 0.7 * sunshine,
            panel_v=19.0 * sunshine**0.2,
            soil_v=2.3 - 0.9 * wetness,
            temperature_c=15 + 6 * warmth,
            humidity_percent=96.0 if self._is_stormy(when) else 66 - 16 * warmth,
        )

    def chapter(self, when: float) -> str:
        if self.camera_is_dead(when):
            return f"{DEAD_CAMERA} has died"
        if when < self.tips[0]:
            return "a dry day"
        return "rain cuts a rill" if self._is_stormy(when) else "the soil dries"

    def _is_stormy(self, when: float) -> bool:
        return self.tips[0] <= when <= self.tips[-1] + SCHEDULE.after_rain_s
