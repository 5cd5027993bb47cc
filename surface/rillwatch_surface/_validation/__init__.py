"""Compares two surfaces from any source: M3C2, cloud to cloud and DEM of difference, after optional ICP."""
