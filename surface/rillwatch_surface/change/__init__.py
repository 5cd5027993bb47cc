"""Change between two measured epochs, with its uncertainty."""

from rillwatch_surface.change._difference import Difference, difference

__all__ = ["Difference", "difference"]
