"""A rig that is not yet built, and one that is being aimed."""

from rillwatch_surface.planning._check.findings import CameraCheck, Check, Problem
from rillwatch_surface.planning._check.folder import check_site
from rillwatch_surface.planning._check.photos import check_photos
from rillwatch_surface.planning._forecast import Forecast, Loss, forecast, losses, plan_maps
from rillwatch_surface.planning._plan import Plan, make_plan, read_plan
from rillwatch_surface.planning._precision import PlanMaps, Precision
from rillwatch_surface.planning._start import (
    plan_text,
    planned_site,
    start_site,
    survey_form,
    surveyed_region,
)

__all__ = [
    "CameraCheck",
    "Check",
    "Forecast",
    "Loss",
    "Plan",
    "PlanMaps",
    "Precision",
    "Problem",
    "check_photos",
    "check_site",
    "forecast",
    "losses",
    "make_plan",
    "plan_maps",
    "plan_text",
    "planned_site",
    "read_plan",
    "start_site",
    "survey_form",
    "surveyed_region",
]
