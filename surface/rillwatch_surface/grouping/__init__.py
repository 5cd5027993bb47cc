"""Sorts photos into epochs by their cameras' own clocks."""

from rillwatch_surface.grouping._photos import Grouping, group_photos
from rillwatch_surface.grouping._surveys import camera_name

__all__ = ["Grouping", "camera_name", "group_photos"]
