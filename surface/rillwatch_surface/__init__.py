"""Photos to surfaces to change. The names in `__all__` are the public interface."""

from rillwatch_surface._errors import InputError
from rillwatch_surface._grid import Grid, Raster
from rillwatch_surface._lens import Lens
from rillwatch_surface._site import Epoch, Photo, Settings, Site, Target

__all__ = ["Epoch", "Grid", "InputError", "Lens", "Photo", "Raster", "Settings", "Site", "Target"]
