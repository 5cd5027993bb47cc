"""Coded targets to print: where they stand on the page and in the field, and the PDF."""

from rillwatch_surface.printing._kit import print_targets

__all__ = ["print_targets"]
