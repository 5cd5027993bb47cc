"""What is known of a site, what an epoch's result holds, and rain: the values that all else passes around."""

from rillwatch_surface._errors import Status
from rillwatch_surface.model._options import EngineOptions, ErrorModel
from rillwatch_surface.model._rain import Rain
from rillwatch_surface.model._result import FILE_FIELDS, EpochResult, read_result
from rillwatch_surface.model._site import Constraint, Datum, Epoch, Photo, Settings, Site, Target
from rillwatch_surface.model._weather import Weather

__all__ = [
    "FILE_FIELDS",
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
    "Status",
    "Target",
    "Weather",
    "read_result",
]
