"""From maps and gauges to answers: rain and storms, roughness, budgets, rills, and series over time."""

from rillwatch_surface.analysis._budget import (
    SETTLING,
    Amount,
    Balance,
    Budget,
    change_maps,
    measure_budget,
    significance,
    t_scores,
)
from rillwatch_surface.analysis._campaign import Campaign, read_campaign
from rillwatch_surface.analysis._dry_days import DryScatter, dry_scatter
from rillwatch_surface.analysis._estimate import Estimate
from rillwatch_surface.analysis._own_maps import difference_from_raster
from rillwatch_surface.analysis._quality import UsableDays, ZonePrecision, precision_series, usable_days
from rillwatch_surface.analysis._response import (
    Correlation,
    Response,
    Semivariance,
    StormChange,
    correlate,
    rain_responses,
    storm_changes,
    temporal_variogram,
)
from rillwatch_surface.analysis._rills import Rill, RillNetwork, find_rills
from rillwatch_surface.analysis._roughness import Roughness, measure_roughness
from rillwatch_surface.analysis._series import SeriesRow, change_series
from rillwatch_surface.analysis._smoothing import smooth_change
from rillwatch_surface.analysis._storms import Storm, find_storms

__all__ = [
    "SETTLING",
    "Amount",
    "Balance",
    "Budget",
    "Campaign",
    "Correlation",
    "DryScatter",
    "Estimate",
    "Response",
    "Rill",
    "RillNetwork",
    "Roughness",
    "Semivariance",
    "SeriesRow",
    "Storm",
    "StormChange",
    "UsableDays",
    "ZonePrecision",
    "change_maps",
    "change_series",
    "correlate",
    "difference_from_raster",
    "dry_scatter",
    "find_rills",
    "find_storms",
    "measure_budget",
    "measure_roughness",
    "precision_series",
    "rain_responses",
    "read_campaign",
    "significance",
    "smooth_change",
    "storm_changes",
    "t_scores",
    "temporal_variogram",
    "usable_days",
]
