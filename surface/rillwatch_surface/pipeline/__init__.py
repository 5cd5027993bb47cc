"""The way from an epoch's photos to its result folder, and from a site folder to all of them."""

from rillwatch_surface._sfm.tape import TapeErrors, tape_errors
from rillwatch_surface.pipeline._measure import measure_epoch
from rillwatch_surface.pipeline._process import process_site

__all__ = ["TapeErrors", "measure_epoch", "process_site", "tape_errors"]
