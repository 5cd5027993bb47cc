"""A site's rain and air temperature, joined from several gauges and loggers."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from functools import cached_property

import numpy as np

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.model._rain import Rain

_NEAR_S = 3600.0  # a second thermometer is used where the first has no reading this near


@dataclass(frozen=True, eq=False)
class Weather:
    """`rain` is None where no gauge recorded. `air` has rows of seconds since 1970 and °C, oldest first."""

    rain: Rain | None = None
    air: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @classmethod
    def of(cls, rain: Rain | None, temperatures: Iterable[tuple[datetime, float]] = ()) -> "Weather":
        """From times and air temperatures in °C, in any order."""
        air = np.array(sorted((time.timestamp(), celsius) for time, celsius in temperatures), float)
        return cls(rain if rain and rain.recorded else None, air.reshape(-1, 2))

    @cached_property
    def temperatures(self) -> list[tuple[datetime, float]]:
        """Times and air temperatures in °C, oldest first."""
        return [(datetime.fromtimestamp(time, UTC), celsius) for time, celsius in self.air.tolist()]

    def between(self, start: datetime, end: datetime) -> "Weather":
        """With only the temperatures from `start` to `end`. The rain stays whole."""
        return replace(
            self, air=self.air[(start.timestamp() <= self.air[:, 0]) & (self.air[:, 0] <= end.timestamp())]
        )

    def in_zone(self, zone: tzinfo) -> "Weather":
        """The same, with the times of its storms and gaps told in this zone."""
        return replace(self, rain=self.rain and replace(self.rain, zone=zone))

    def filled_from(self, other: "Weather") -> "Weather":
        """With the other's rain and temperatures where this one has none."""
        rain = self.rain.filled_from(other.rain) if self.rain and other.rain else self.rain or other.rain
        own, offered = self.air[:, 0], other.air[:, 0]
        is_alone = np.searchsorted(own, offered - _NEAR_S, "right") == np.searchsorted(own, offered + _NEAR_S)
        air = np.concatenate([self.air, other.air[is_alone]])
        return Weather(rain, air[np.argsort(air[:, 0])])
