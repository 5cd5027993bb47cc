"""A site folder for someone who has no photos yet: two dry mornings, a storm, and the morning after."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from rillwatch._demo.field import Day, Field, write_photos, write_site
from rillwatch_surface import InputError

_FIRST_MORNING = datetime(2024, 5, 1, 10, tzinfo=UTC)
_DAYS = (Day(), Day(sun=0.4), Day(storm=1))
_STORM_PEAK_H, _STORM_SPREAD_H, _STORM_MM, _TIP_MM = 31, 0.4, 22, 0.2  # hours from the first morning


def write_sample(folder: Path) -> float:
    """Returns the true soil loss by the last morning, in t/ha."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(folder, "is there already. Name a new folder, or an empty one")
    field = Field(width_px=900)
    write_site(field, folder)
    _write_gauge(folder / "weather" / "gauge.csv")
    for number, day in enumerate(_DAYS):
        write_photos(field.at(_FIRST_MORNING + timedelta(days=number), day), folder)
    density = field.site.settings.bulk_density
    assert density
    return -10_000 * density * field.true_mean_change(_DAYS[-1].storm)


def _write_gauge(path: Path) -> None:
    """A logger's table of ten minutes a row, from midnight to midnight."""
    hours = np.arange(-60, 373) / 6
    fallen = _STORM_MM * (1 + np.tanh((hours - _STORM_PEAK_H) / _STORM_SPREAD_H)) / 2
    depths = np.diff(np.rint(fallen / _TIP_MM), prepend=0) * _TIP_MM
    air = 13 + 5 * np.cos(2 * np.pi * (hours - 4) / 24)
    rows = (
        f"{_FIRST_MORNING + timedelta(minutes=round(60 * hour)):%Y-%m-%dT%H:%M}Z,{depth:.1f},{celsius:.1f}\n"
        for hour, depth, celsius in zip(hours, depths, air, strict=True)
    )
    path.parent.mkdir()
    path.write_text("time,rain_mm,air_temperature_c\n" + "".join(rows), "utf-8")
