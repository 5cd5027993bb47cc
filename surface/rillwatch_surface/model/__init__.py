"""What is known of a site, what an epoch's result holds, and rain: the values that all else passes around."""

from rillwatch_surface._errors import Status
from rillwatch_surface.model._events import Event, choice_for, nearest_of
from rillwatch_surface.model._options import EngineOptions, ErrorModel
from rillwatch_surface.model._rain import Rain
from rillwatch_surface.model._recipe import Recipe
from rillwatch_surface.model._result import (
    FILE_FIELDS,
    Air,
    EpochResult,
    Link,
    Unannounced,
    Verdict,
    read_result,
)
from rillwatch_surface.model._review import air_before, review
from rillwatch_surface.model._site import Constraint, Datum, Epoch, Photo, Settings, Site, SiteChange, Target
from rillwatch_surface.model._weather import Weather

__all__ = [
    "FILE_FIELDS",
    "Air",
    "Constraint",
    "Datum",
    "EngineOptions",
    "Epoch",
    "EpochResult",
    "ErrorModel",
    "Event",
    "Link",
    "Photo",
    "Rain",
    "Recipe",
    "Settings",
    "Site",
    "SiteChange",
    "Status",
    "Target",
    "Unannounced",
    "Verdict",
    "Weather",
    "air_before",
    "choice_for",
    "nearest_of",
    "read_result",
    "review",
]
