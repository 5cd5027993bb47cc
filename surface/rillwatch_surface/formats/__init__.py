"""Readers and writers of the files that users bring and take away."""

from rillwatch_surface.formats._control.control import ControlFiles, read_control
from rillwatch_surface.formats._control.control_files import write_constraints, write_targets
from rillwatch_surface.formats._control.polygon import read_polygon
from rillwatch_surface.formats._control.zones import read_zones, write_zones
from rillwatch_surface.formats._files.reading import Reading, readings
from rillwatch_surface.formats._photos.lens import read_lens, write_lens
from rillwatch_surface.formats._photos.photo import read_pixels, read_size
from rillwatch_surface.formats._photos.video import check_video, is_video
from rillwatch_surface.formats._settings import check_settings, read_changed_settings, zone_name
from rillwatch_surface.formats._site import read_site
from rillwatch_surface.formats._site_files import lens_camera, site_file_kind
from rillwatch_surface.formats._site_writer import write_site
from rillwatch_surface.formats._surfaces.clouds import read_cloud
from rillwatch_surface.formats._surfaces.geotiff import read_raster
from rillwatch_surface.formats._weather.rain import read_rain
from rillwatch_surface.formats._weather.record import (
    LoggerOptions,
    dump_weather,
    load_weather,
    read_logger,
    read_loggers,
    read_weather,
    write_weather,
)
from rillwatch_surface.formats._weather.temperature import read_temperature

__all__ = [
    "ControlFiles",
    "LoggerOptions",
    "Reading",
    "check_settings",
    "check_video",
    "dump_weather",
    "is_video",
    "lens_camera",
    "load_weather",
    "read_changed_settings",
    "read_cloud",
    "read_control",
    "read_lens",
    "read_logger",
    "read_loggers",
    "read_pixels",
    "read_polygon",
    "read_rain",
    "read_raster",
    "read_site",
    "read_size",
    "read_temperature",
    "read_weather",
    "read_zones",
    "readings",
    "site_file_kind",
    "write_constraints",
    "write_lens",
    "write_site",
    "write_targets",
    "write_weather",
    "write_zones",
    "zone_name",
]
