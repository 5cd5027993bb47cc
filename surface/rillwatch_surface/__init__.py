"""Photos to surfaces to change. The names in `__all__` are the public interface."""

from rillwatch_surface._analysis.budget import (
    SETTLING,
    Amount,
    Balance,
    Budget,
    change_maps,
    measure_budget,
    significance,
    t_scores,
)
from rillwatch_surface._analysis.campaign import Campaign, read_campaign
from rillwatch_surface._analysis.dry_days import DryScatter, dry_scatter
from rillwatch_surface._analysis.estimate import Estimate
from rillwatch_surface._analysis.own_maps import difference_from_raster
from rillwatch_surface._analysis.quality import UsableDays, ZonePrecision, precision_series, usable_days
from rillwatch_surface._analysis.response import (
    Correlation,
    Response,
    Semivariance,
    StormChange,
    correlate,
    rain_responses,
    storm_changes,
    temporal_variogram,
)
from rillwatch_surface._analysis.rills import Rill, RillNetwork, find_rills
from rillwatch_surface._analysis.roughness import Roughness, measure_roughness
from rillwatch_surface._analysis.series import SeriesRow, change_series
from rillwatch_surface._analysis.smoothing import smooth_change
from rillwatch_surface._analysis.storms import Storm, find_storms
from rillwatch_surface._calibration.calibrate import calibrate_lens
from rillwatch_surface._calibration.result import Calibration
from rillwatch_surface._change.difference import Difference, difference
from rillwatch_surface._cloud import Cloud
from rillwatch_surface._errors import InputError
from rillwatch_surface._exports.animation import export_animation
from rillwatch_surface._exports.charts import (
    draw_precision,
    draw_responses,
    draw_series,
    draw_variogram,
    save_figure,
)
from rillwatch_surface._exports.colours import colour_change, colour_limit, colour_magnitude, hillshade
from rillwatch_surface._exports.comparison import draw_comparison, export_comparison
from rillwatch_surface._exports.cube import export_cube
from rillwatch_surface._exports.epoch import export_epoch
from rillwatch_surface._exports.provenance import provenance
from rillwatch_surface._exports.rasters import export_raster
from rillwatch_surface._exports.report import export_report, write_report
from rillwatch_surface._exports.tables import export_table
from rillwatch_surface._formats.clouds import read_cloud
from rillwatch_surface._formats.control_files import write_constraints, write_targets
from rillwatch_surface._formats.geotiff import read_raster
from rillwatch_surface._formats.lens import read_lens, write_lens
from rillwatch_surface._formats.photo import read_pixels, read_size
from rillwatch_surface._formats.polygon import read_polygon
from rillwatch_surface._formats.reading import Reading, readings
from rillwatch_surface._formats.settings import zone_name
from rillwatch_surface._formats.site import read_site
from rillwatch_surface._formats.site_files import lens_camera, site_file_kind
from rillwatch_surface._formats.temperature import read_temperature
from rillwatch_surface._formats.video import check_video, is_video
from rillwatch_surface._formats.weather import read_rain
from rillwatch_surface._grid import Grid, Raster
from rillwatch_surface._grouping.photos import Grouping, group_photos
from rillwatch_surface._grouping.surveys import camera_name
from rillwatch_surface._lens import Lens
from rillwatch_surface._pipeline.measure import measure_epoch
from rillwatch_surface._pipeline.process import process_site
from rillwatch_surface._pipeline.result import EpochResult, read_result
from rillwatch_surface._printing.kit import print_targets
from rillwatch_surface._rain import Rain
from rillwatch_surface._site import Constraint, Datum, Epoch, Photo, Polygon, Settings, Site, Target
from rillwatch_surface._survey.tape import TapeErrors, tape_errors
from rillwatch_surface._validation.comparison import Agreement, CompareOptions, Comparison, compare_clouds
from rillwatch_surface._validation.icp import Alignment

__all__ = [
    "SETTLING",
    "Agreement",
    "Alignment",
    "Amount",
    "Balance",
    "Budget",
    "Calibration",
    "Campaign",
    "Cloud",
    "CompareOptions",
    "Comparison",
    "Constraint",
    "Correlation",
    "Datum",
    "Difference",
    "DryScatter",
    "Epoch",
    "EpochResult",
    "Estimate",
    "Grid",
    "Grouping",
    "InputError",
    "Lens",
    "Photo",
    "Polygon",
    "Rain",
    "Raster",
    "Reading",
    "Response",
    "Rill",
    "RillNetwork",
    "Roughness",
    "Semivariance",
    "SeriesRow",
    "Settings",
    "Site",
    "Storm",
    "StormChange",
    "TapeErrors",
    "Target",
    "UsableDays",
    "ZonePrecision",
    "calibrate_lens",
    "camera_name",
    "change_maps",
    "change_series",
    "check_video",
    "colour_change",
    "colour_limit",
    "colour_magnitude",
    "compare_clouds",
    "correlate",
    "difference",
    "difference_from_raster",
    "draw_comparison",
    "draw_precision",
    "draw_responses",
    "draw_series",
    "draw_variogram",
    "dry_scatter",
    "export_animation",
    "export_comparison",
    "export_cube",
    "export_epoch",
    "export_raster",
    "export_report",
    "export_table",
    "find_rills",
    "find_storms",
    "group_photos",
    "hillshade",
    "is_video",
    "lens_camera",
    "measure_budget",
    "measure_epoch",
    "measure_roughness",
    "precision_series",
    "print_targets",
    "process_site",
    "provenance",
    "rain_responses",
    "read_campaign",
    "read_cloud",
    "read_lens",
    "read_pixels",
    "read_polygon",
    "read_rain",
    "read_raster",
    "read_result",
    "read_site",
    "read_size",
    "read_temperature",
    "readings",
    "save_figure",
    "significance",
    "site_file_kind",
    "smooth_change",
    "storm_changes",
    "t_scores",
    "tape_errors",
    "temporal_variogram",
    "usable_days",
    "write_constraints",
    "write_lens",
    "write_report",
    "write_targets",
    "zone_name",
]
