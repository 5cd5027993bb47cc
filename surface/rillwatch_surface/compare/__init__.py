"""Compares two surfaces from any source: M3C2, cloud to cloud and DEM of difference, after optional ICP."""

from rillwatch_surface.compare._comparison import Agreement, CompareOptions, Comparison, compare_clouds

__all__ = ["Agreement", "CompareOptions", "Comparison", "compare_clouds"]
