"""Photos to surfaces to change. The names in `__all__` are the public interface."""

from rillwatch_surface._analysis.rain import Rain
from rillwatch_surface._analysis.roughness import Roughness, measure_roughness
from rillwatch_surface._analysis.storms import Storm, find_storms
from rillwatch_surface._errors import InputError
from rillwatch_surface._exports.colours import colour_change, colour_limit, colour_magnitude, hillshade
from rillwatch_surface._exports.comparison import draw_comparison, export_comparison
from rillwatch_surface._exports.tables import export_table
from rillwatch_surface._formats.clouds import read_cloud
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
from rillwatch_surface._validation.cloud import Cloud
from rillwatch_surface._validation.comparison import Agreement, CompareOptions, Comparison, compare_clouds
from rillwatch_surface._validation.icp import Alignment

__all__ = [
    "Agreement",
    "Alignment",
    "Cloud",
    "CompareOptions",
    "Comparison",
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
    "colour_change",
    "colour_limit",
    "colour_magnitude",
    "compare_clouds",
    "draw_comparison",
    "export_comparison",
    "export_table",
    "find_storms",
    "group_photos",
    "hillshade",
    "measure_epoch",
    "measure_roughness",
    "process_site",
    "read_cloud",
    "read_lens",
    "read_polygon",
    "read_rain",
    "read_raster",
    "read_result",
    "read_site",
    "read_temperature",
    "write_lens",
]
