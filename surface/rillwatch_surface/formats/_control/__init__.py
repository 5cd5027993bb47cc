"""Surveys, tape measurements, marks and polygons."""
