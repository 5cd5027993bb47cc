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
from rillwatch_surface.analysis._campaign import Campaign, choose_ground, read_campaign
from rillwatch_surface.analysis._days import UsableDays, cause_of_loss, usable_days
from rillwatch_surface.analysis._dry_days import DryScatter, dry_scatter
from rillwatch_surface.analysis._estimate import Estimate
from rillwatch_surface.analysis._filters import Filters, daily_times
from rillwatch_surface.analysis._flow import Flow, FlowPath, route_flow
from rillwatch_surface.analysis._model_case import ModelCase, RainStep, model_case, modelled_storms
from rillwatch_surface.analysis._model_score import Match, ModelScore, read_model_output, score_model
from rillwatch_surface.analysis._over_time import Series, epoch_roughness, roughness_series
from rillwatch_surface.analysis._own_maps import difference_from_raster
from rillwatch_surface.analysis._pair import Pair, choose_pair
from rillwatch_surface.analysis._profile import ProfileSample, measure_profile
from rillwatch_surface.analysis._quality import ZonePrecision, precision_series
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
from rillwatch_surface.analysis._totals import Total, TotalPart, total_changes

__all__ = [
    "SETTLING",
    "Amount",
    "Balance",
    "Budget",
    "Campaign",
    "Correlation",
    "DryScatter",
    "Estimate",
    "Filters",
    "Flow",
    "FlowPath",
    "Match",
    "ModelCase",
    "ModelScore",
    "Pair",
    "ProfileSample",
    "RainStep",
    "Response",
    "Rill",
    "RillNetwork",
    "Roughness",
    "Semivariance",
    "Series",
    "SeriesRow",
    "Storm",
    "StormChange",
    "Total",
    "TotalPart",
    "UsableDays",
    "ZonePrecision",
    "cause_of_loss",
    "change_maps",
    "change_series",
    "choose_ground",
    "choose_pair",
    "correlate",
    "daily_times",
    "difference_from_raster",
    "dry_scatter",
    "epoch_roughness",
    "find_rills",
    "find_storms",
    "measure_budget",
    "measure_profile",
    "measure_roughness",
    "model_case",
    "modelled_storms",
    "precision_series",
    "rain_responses",
    "read_campaign",
    "read_model_output",
    "roughness_series",
    "route_flow",
    "score_model",
    "significance",
    "smooth_change",
    "storm_changes",
    "t_scores",
    "temporal_variogram",
    "total_changes",
    "usable_days",
]
