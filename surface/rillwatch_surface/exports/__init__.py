"""Results for other programs and for people: rasters, clouds, tables, a cube, pictures and the report."""

from rillwatch_surface.analysis._campaign import provenance
from rillwatch_surface.exports._animation import export_animation
from rillwatch_surface.exports._archive import export_archive
from rillwatch_surface.exports._charts import (
    draw_precision,
    draw_responses,
    draw_series,
    draw_variogram,
    save_figure,
)
from rillwatch_surface.exports._colours import colour_change, colour_limit, colour_magnitude, hillshade
from rillwatch_surface.exports._comparison import draw_comparison, export_comparison
from rillwatch_surface.exports._cube import export_cube
from rillwatch_surface.exports._dataset import as_dataset
from rillwatch_surface.exports._epoch import export_epoch
from rillwatch_surface.exports._model_input import export_model_input
from rillwatch_surface.exports._rasters import export_raster
from rillwatch_surface.exports._report import export_report, write_report
from rillwatch_surface.exports._tables import export_table

__all__ = [
    "as_dataset",
    "colour_change",
    "colour_limit",
    "colour_magnitude",
    "draw_comparison",
    "draw_precision",
    "draw_responses",
    "draw_series",
    "draw_variogram",
    "export_animation",
    "export_archive",
    "export_comparison",
    "export_cube",
    "export_epoch",
    "export_model_input",
    "export_raster",
    "export_report",
    "export_table",
    "hillshade",
    "provenance",
    "save_figure",
    "write_report",
]
