"""The mobile data plan and the server's disk, which the year's rain decides."""

from collections.abc import Sequence
from dataclasses import dataclass

from rillwatch_surface.geometry import Lens
from rillwatch_surface.planning._plan import DataPlan

_BYTES_A_PIXEL = 1 / 3  # a camera's fine JPEG of soil
_MAP_BYTES_A_CELL = 12.0  # of the region; all of an epoch's rasters
_LINK_OVERHEAD, _HEALTH_MB_A_DAY = 1.05, 1.5  # as the station counts them
_WET_MONTH = 3.0  # times the mean month's rain


@dataclass(frozen=True)
class Data:
    """`disk_gb_a_year` is the store's photos and maps, before any thinning. A backup takes as much again."""

    epochs_a_year: int
    epoch_mb: float
    mean_month_mb: float
    wet_month_mb: float
    disk_gb_a_year: float


def size_data(plan: DataPlan, lenses: Sequence[Lens], cells: float) -> Data:
    daily = 365 * plan.daily
    in_rain = plan.rain_mm / (plan.tip_mm * plan.every_tips) if plan.every_tips else 0
    epoch_mb = sum(plan.photo_mb or _BYTES_A_PIXEL * lens.width * lens.height / 1e6 for lens in lenses)
    mean, wet = (
        ((daily + wetness * in_rain) * epoch_mb * _LINK_OVERHEAD + 365 * _HEALTH_MB_A_DAY) / 12
        for wetness in (1, _WET_MONTH)
    )
    disk_gb = (daily + in_rain) * (epoch_mb + _MAP_BYTES_A_CELL * cells / 1e6) / 1000
    return Data(round(daily + in_rain), epoch_mb, mean, wet, disk_gb)
