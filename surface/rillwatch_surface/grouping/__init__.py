"""Sorts photos into epochs by their cameras' own clocks."""

from rillwatch_surface.grouping._photos import Grouping, group_photos
from rillwatch_surface.grouping._surveys import camera_name
from rillwatch_surface.grouping._visits import Visit, split_visits

__all__ = ["Grouping", "Visit", "camera_name", "group_photos", "split_visits"]
