"""A lens from photos of a target field: features are found, named across photos, and adjusted."""

from rillwatch_surface.calibration._calibrate import calibrate_lens
from rillwatch_surface.calibration._result import Calibration

__all__ = ["Calibration", "calibrate_lens"]
