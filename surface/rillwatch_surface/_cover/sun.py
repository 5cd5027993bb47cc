"""Where the sun stands over a site."""

from datetime import datetime

import numpy as np
from astral import Observer
from astral.sun import elevation

from rillwatch_surface.geometry import Polygon
from rillwatch_surface.model import Settings


def sun_elevation_deg(settings: Settings, region: Polygon, time: datetime) -> float | None:
    """None if the settings do not say where on Earth the site is."""
    latitude, longitude = settings.latitude, settings.longitude
    if settings.crs and (latitude is None or longitude is None):
        import pyproj

        if (globe := pyproj.CRS(settings.crs).geodetic_crs) is None:
            return None
        to_degrees = pyproj.Transformer.from_crs(settings.crs, globe, always_xy=True)
        longitude, latitude = to_degrees.transform(*np.mean(region, axis=0))
    if latitude is None or longitude is None or not np.isfinite(latitude + longitude):
        return None
    return float(elevation(Observer(latitude, longitude), time))
