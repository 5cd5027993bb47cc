"""When a rig photographs. It stands in the settings file, and the server can send a new one."""

from datetime import time
from typing import Annotated

from pydantic import Field, field_validator

from rillwatch_protocol._fields import Model

# What the controller's EEPROM has room for.
MAX_DAILY_TIMES = 8


class Schedule(Model):
    """`daily` is in the rig's time zone. A zero switches `every_tips` or `after_rain_s` off."""

    daily: Annotated[tuple[time, ...], Field(max_length=MAX_DAILY_TIMES)] = (time(12),)
    every_tips: Annotated[int, Field(ge=0, le=255)] = 1
    least_interval_s: Annotated[int, Field(ge=0, le=65535)] = 60
    after_rain_s: Annotated[int, Field(ge=0, le=65535)] = 1800

    @field_validator("daily", mode="before")
    @classmethod
    def _as_typed(cls, times: object) -> object:
        if isinstance(times, str | time):
            times = [times]
        if not isinstance(times, list | tuple):
            return times
        if any(isinstance(one, int | float) for one in times):
            raise ValueError('write times of day as "12:00"')
        return [one.zfill(5) if isinstance(one, str) else one for one in times]

    @field_validator("daily")
    @classmethod
    def _in_whole_minutes(cls, times: tuple[time, ...]) -> tuple[time, ...]:
        if any(one.tzinfo or one.second or one.microsecond for one in times):
            raise ValueError('write times of day in whole minutes and without a zone, as "12:00"')
        return tuple(sorted(set(times)))
