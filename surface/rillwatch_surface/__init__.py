"""Photos to surfaces to change. The names in `__all__` are the public interface."""

from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.geotiff import read_raster
from rillwatch_surface._formats.lens import read_lens, write_lens
from rillwatch_surface._formats.site import read_site
from rillwatch_surface._grid import Grid, Raster
from rillwatch_surface._grouping.photos import Grouping, group_photos
from rillwatch_surface._lens import Lens
from rillwatch_surface._site import Epoch, Photo, Settings, Site, Target

__all__ = [
    "Epoch",
    "Grid",
    "Grouping",
    "InputError",
    "Lens",
    "Photo",
    "Raster",
    "Settings",
    "Site",
    "Target",
    "group_photos",
    "read_lens",
    "read_raster",
    "read_site",
    "write_lens",
]
