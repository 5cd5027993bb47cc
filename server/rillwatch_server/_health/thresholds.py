"""What counts as a fault. A rig stores only the values that differ from these."""

import difflib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rillwatch_server._database import Rig
from rillwatch_server._errors import RefusedError
from rillwatch_server._rigs.state import SILENT_MINUTES


def _limit(default: float, least: float, most: float, title: str) -> Any:
    return Field(default, ge=least, le=most, title=title)


class Thresholds(BaseModel):
    """Each field's `title` is its label in a form."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    silent_minutes: float = _limit(SILENT_MINUTES, 0.01, 43200, "Station silent after (minutes)")
    # One or two come with each boot of the Pi, since opening the port resets the board.
    resets_an_hour: int = _limit(4, 1, 1000, "Controller resets in an hour")
    clock_error_s: float = _limit(120, 1, 1e9, "Clock wrong by (seconds)")
    # A storm's photos take most of a day over a poor link.
    backlog_hours: float = _limit(24, 0.1, 8760, "Photos waiting for (hours)")
    disk_free_pct: float = _limit(10, 0, 100, "Station's disk free (%)")
    card_free_pct: float = _limit(5, 0, 100, "Camera's card free (%)")
    # For a 12 V lead battery: about 30 % left, and where the station shuts down.
    battery_low_v: float = _limit(11.8, 0, 100, "Battery low (V)")
    battery_empty_v: float = _limit(11.0, 0, 100, "Battery empty (V)")
    # The station cuts a camera's power after the second.
    missed_triggers: int = _limit(3, 1, 30, "Triggers missed in a row")
    blurred_pct: float = _limit(50, 0, 100, "Sharpness left of the usual (%)")
    # On rendered photos a clean window loses nothing, and one with drops an eighth to a quarter.
    wet_pct: float = _limit(10, 0, 100, "View lost to drops or fog (%)")
    # Sun and frost move a mast by a few pixels.
    shifted_px: float = _limit(40, 1, 1e5, "View shifted by (pixels)")
    precision_factor: float = _limit(1.5, 1, 100, "Precision worse by a factor of")
    # One storm or one frosty night spoils two days at the most.
    unusable_days: int = _limit(3, 1, 30, "Days in a row without a usable epoch")
    # 600 mm an hour, which the heaviest storms approach for only a minute.
    rain_mm_a_minute: float = _limit(10, 0.1, 1000, "Impossible rain (mm a minute)")
    # Dew and temperature move a probe by a few hundredths.
    soil_wetting: float = _limit(0.15, 0.01, 1, "Rise in soil moisture that means rain (0 to 1)")
    neighbour_rain_mm: float = _limit(5, 0.1, 1000, "Rain at a neighbour that must show here (mm)")
    neighbour_km: float = _limit(2, 0, 1000, "Neighbours lie within (km)")
    neighbours: tuple[str, ...] = Field((), max_length=100, title="Further neighbours, by name")
    erosion_mm: float = _limit(1, 0, 1000, "Mean lowering that is worth a notice (mm)")


def thresholds_of(rig: Rig) -> Thresholds:
    return Thresholds.model_validate(rig.thresholds)


def set_thresholds(rig: Rig, values: Mapping[str, Any]) -> None:
    """Change these and keep the others. Numbers may come as text, as from a form."""
    for name in values.keys() - Thresholds.model_fields.keys():
        near = difflib.get_close_matches(name, Thresholds.model_fields, n=1, cutoff=0)[0]
        raise RefusedError(f"there is no threshold {name[:80]!r}. Did you mean '{near}'?")
    try:
        limits = Thresholds.model_validate({**rig.thresholds, **values})
    except ValidationError as error:
        first = error.errors()[0]
        raise RefusedError(f"{Thresholds.model_fields[str(first['loc'][0])].title}: {first['msg']}") from None
    if limits.battery_empty_v > limits.battery_low_v:
        raise RefusedError("the battery's empty voltage must not be above its low one")
    rig.thresholds = limits.model_dump(mode="json", exclude_defaults=True)
