"""Photos to surfaces to change. The names in `__all__` are the public interface."""

from rillwatch_surface._analysis.rain import Rain
from rillwatch_surface._analysis.roughness import Roughness, measure_roughness
from rillwatch_surface._analysis.storms import Storm, find_storms
from rillwatch_surface._errors import InputError
from rillwatch_surface._formats.geotiff import read_raster
from rillwatch_surface._formats.lens import read_lens, write_lens
from rillwatch_surface._formats.polygon import read_polygon
from rillwatch_surface._formats.site import read_site
from rillwatch_surface._formats.weather import read_rain, read_temperature
from rillwatch_surface._grid import Grid, Raster
from rillwatch_surface._grouping.photos import Grouping, group_photos
from rillwatch_surface._lens import Lens
from rillwatch_surface._pipeline.measure import measure_epoch
from rillwatch_surface._pipeline.process import process_site
from rillwatch_surface._pipeline.result import EpochResult, read_result
from rillwatch_surface._site import Epoch, Photo, Settings, Site, Target

__all__ = [
    "Epoch",
    "EpochResult",
    "Grid",
    "Grouping",
    "InputError",
    "Lens",
    "Photo",
    "Rain",
    "Raster",
    "Roughness",
    "Settings",
    "Site",
    "Storm",
    "Target",
    "find_storms",
    "group_photos",
    "measure_epoch",
    "measure_roughness",
    "process_site",
    "read_lens",
    "read_polygon",
    "read_rain",
    "read_raster",
    "read_result",
    "read_site",
    "read_temperature",
    "write_lens",
]
