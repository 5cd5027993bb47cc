"""What is known of a site, what an epoch's result holds, and rain: the values that all else passes around."""

from rillwatch_surface.model._options import EngineOptions, ErrorModel
from rillwatch_surface.model._rain import Rain
from rillwatch_surface.model._result import EpochResult, read_result
from rillwatch_surface.model._site import Constraint, Datum, Epoch, Photo, Settings, Site, Target
from rillwatch_surface.model._weather import Weather

__all__ = [
    "Constraint",
    "Datum",
    "EngineOptions",
    "Epoch",
    "EpochResult",
    "ErrorModel",
    "Photo",
    "Rain",
    "Settings",
    "Site",
    "Target",
    "Weather",
    "read_result",
]
