"""The panel and the battery, from each month's mean day (Duffie and Beckman's isotropic sky)."""

import calendar
from dataclasses import dataclass
from math import ceil

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.planning._plan import PowerPlan

USUAL_LATITUDE = 51.0
_MEAN_DAYS = np.array([17, 47, 75, 105, 135, 162, 198, 228, 258, 288, 318, 344])  # of the year, by month
_SOLAR_KW_M2 = 1.367
# The share of the light above the air that reaches the ground in a cloudy climate. Its winters grow duller
# from the first of these latitudes to the second.
_CLEARNESS, _WINTER_CLEARNESS, _DULL_FROM_DEG = 0.45, 0.30, (30, 50)
_ALBEDO = 0.2
_YIELD = 0.7  # of the panel's rating, after dirt, the charger, and the battery's own losses
_STEEPEST_DEG = 75
_LEAST_KWH_M2 = 0.05  # a day; below this no panel of a sensible size helps


@dataclass(frozen=True)
class PowerMonth:
    """A mean day. `balance_wh` is the yield less the draw. A rig that is not `running` draws nothing."""

    month: int
    running: bool
    sun_kwh_m2: float
    yield_wh: float
    balance_wh: float


@dataclass(frozen=True)
class Power:
    """The panel faces the equator, and `needed_panel_w` just carries the darkest month."""

    latitude: float
    draw_w: float
    tilt_deg: float
    panel_w: float
    needed_panel_w: float
    battery_wh: float
    days_without_sun: float
    months: tuple[PowerMonth, ...]


def size_power(plan: PowerPlan, cameras: int, latitude: float | None) -> Power:
    latitude = USUAL_LATITUDE if latitude is None else latitude
    draw_w = (plan.station_w + plan.modem_w + cameras * plan.camera_w) / plan.converter_efficiency
    if not draw_w:
        raise InputError("", "the parts under [power] draw nothing")
    running = np.isin(np.arange(1, 13), plan.months)
    tilts = range(10, _STEEPEST_DEG + 1, 5) if plan.tilt_deg is None else [plan.tilt_deg]
    by_tilt = {tilt: sun_on_panel(latitude, tilt, plan.sun_kwh_m2) for tilt in tilts}
    tilt = max(by_tilt, key=lambda tilt: by_tilt[tilt][running].min())
    sun = by_tilt[tilt]
    if dark := [calendar.month_name[int(n) + 1] for n in np.flatnonzero(running & (sun < _LEAST_KWH_M2))]:
        raise InputError(
            "",
            f"at latitude {latitude:g} no panel can carry the rig through {', '.join(dark)}. "
            "List the months in which it runs as `months` under [power]",
        )
    needed_w = _rounded_up(24 * draw_w / (_YIELD * sun[running].min()))
    panel_w = plan.panel_w or needed_w
    battery_wh = plan.battery_wh or _rounded_up(24 * draw_w * plan.dark_days / plan.usable_share)
    months = (
        PowerMonth(n, on, kwh, _YIELD * panel_w * kwh, _YIELD * panel_w * kwh - 24 * draw_w * on)
        for n, on, kwh in zip(range(1, 13), running.tolist(), sun.tolist(), strict=True)
    )
    days = battery_wh * plan.usable_share / (24 * draw_w)
    return Power(latitude, draw_w, tilt, panel_w, needed_w, battery_wh, days, tuple(months))


def _rounded_up(value: float) -> float:
    return 10.0 * ceil(value / 10 - 1e-9)


def sun_on_panel(latitude: float, tilt_deg: float, level_kwh_m2: tuple[float, ...] | None) -> Floats:
    """kWh/m² on each month's mean day, from that on level ground, or else from a cloudy climate's."""
    north, tilt = np.radians(abs(latitude)), np.radians(tilt_deg)
    summer = np.sin(2 * np.pi * (284 + _MEAN_DAYS) / 365) * (1 if latitude >= 0 else -1)
    declination, hours = np.radians(23.45) * summer[:, None], np.linspace(-np.pi, np.pi, 288, endpoint=False)
    level, tilted = (
        (np.sin(at) * np.sin(declination) + np.cos(at) * np.cos(declination) * np.cos(hours)).clip(0)
        for at in (north, north - tilt)
    )
    above = 24 * _SOLAR_KW_M2 * (1 + 0.033 * np.cos(2 * np.pi * _MEAN_DAYS / 365)) * level.mean(1) + 1e-9
    winter = np.interp(abs(latitude), _DULL_FROM_DEG, (_CLEARNESS, _WINTER_CLEARNESS))
    usual = np.interp(summer, (-1, 0.3), (winter, _CLEARNESS))
    ground = usual * above if level_kwh_m2 is None else np.array(level_kwh_m2)
    # The monthly diffuse share of Erbs, Klein and Duffie (1982), for days shorter and longer than 10.9 h.
    clearness = (ground / above).clip(0.3, 0.8)
    diffuse = np.where(
        (level > 0).mean(1) <= 81.4 / 180,
        np.polyval([-2.137, 4.189, -3.560, 1.391], clearness),
        np.polyval([-1.821, 3.427, -3.022, 1.311], clearness),
    )
    risen = level > np.sin(np.radians(3))  # a lower sun is behind hills and haze
    beam = (tilted * risen).sum(1) / (level.sum(1) + 1e-9)
    sky = (1 + np.cos(tilt)) / 2
    return ground * ((1 - diffuse) * beam + diffuse * sky + _ALBEDO * (1 - sky))
