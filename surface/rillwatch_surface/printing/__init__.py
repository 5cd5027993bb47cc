"""What is printed and taken to the field: coded targets, and a plan's picture and sheet."""

from rillwatch_surface.printing._kit import print_targets
from rillwatch_surface.printing._plan_picture import PLAN_MAPS, PlanMap, draw_plan
from rillwatch_surface.printing._staking import staking_sheet, write_plan

__all__ = ["PLAN_MAPS", "PlanMap", "draw_plan", "print_targets", "staking_sheet", "write_plan"]
