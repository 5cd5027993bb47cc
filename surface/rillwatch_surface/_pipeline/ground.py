"""From adjusted cameras to the measured ground."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rillwatch_surface._arrays import Bools, Floats
from rillwatch_surface._dense.layer import Layer
from rillwatch_surface._dense.surface import Surface, measure_surface
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._formats.result_raster import read_lengths
from rillwatch_surface._masks.cover import Cover, find_cover
from rillwatch_surface._masks.quality import clear_views
from rillwatch_surface._orientation.orient import Orientation
from rillwatch_surface._pipeline.layout import lay_out
from rillwatch_surface._pipeline.legacy import Earlier, History
from rillwatch_surface._pipeline.maps import ORTHO_FILE
from rillwatch_surface._pipeline.photos import Opened
from rillwatch_surface._pipeline.start import white_of
from rillwatch_surface._pipeline.survey import moved_as_one
from rillwatch_surface._plot import Plot
from rillwatch_surface._site import Polygon, Site
from rillwatch_surface._survey.stable import Ground, StableFit, fit_stable

_LEAST_COVERAGE = 0.05


@dataclass(frozen=True)
class Measured:
    """`degraded` is the share of each photo's view of the region that is not clear."""

    orientation: Orientation
    plot: Plot
    region: Polygon
    surface: Surface
    degraded: Floats
    stable: StableFit | None = None
    warnings: tuple[str, ...] = ()


def measure_ground(
    site: Site, opened: Sequence[Opened], orientation: Orientation, history: History, origin: Floats
) -> Measured:
    plot, region = lay_out(site, orientation, history, origin)
    quality = {o.photo.name: o.quality for o in opened if o.quality}
    qualities = [quality[photo.view.photo.name] for photo in orientation.photos]
    framed, clear = clear_views(qualities, orientation.cameras, plot.coarse_points)
    framed &= plot.coarse_share(plot.region) > 0
    degraded = (framed & ~clear).sum((1, 2)) / np.maximum(framed.sum((1, 2)), 1)
    return Measured(orientation, plot, region, _surface(site, orientation, plot, clear, history), degraded)


def on_stable_ground(
    site: Site, opened: Sequence[Opened], first: Measured, history: History, reference: Earlier
) -> Measured:
    """Fit the ground to the reference's, and measure it again from there, so that no cell is resampled."""
    plot, surface = first.plot, first.surface
    before = Ground(reference.model.height, read_lengths(reference.folder / ORTHO_FILE, (2,))[0])
    after = Ground(surface.height + plot.plane_heights(), np.ascontiguousarray(surface.colour[..., 1]))
    try:
        stable = fit_stable(plot.grid, before, after, site.settings.stable_ground)
    except ValueError:
        warning = (
            "Too little of `stable_ground` was measured in both surveys, so the targets tie them together. "
            "It must lie within the region."
        )
        return replace(first, warnings=(warning,))
    orientation = moved_as_one(first.orientation, stable.motion, plot.origin)
    return replace(measure_ground(site, opened, orientation, history, plot.origin), stable=stable)


def _surface(site: Site, orientation: Orientation, plot: Plot, clear: Bools, history: History) -> Surface:
    white = white_of(orientation.photos, orientation.marks)

    def cover_of(layer: Layer, clear: Bools) -> Cover:
        unmatched = layer.seen & ~layer.matched & clear
        return find_cover(layer.colour, layer.seen, unmatched, site.settings.masks, white, plot.grid.cell)

    favourite = history.reference.legacy.first_camera if history.reference else None
    surface = measure_surface(orientation, plot, clear, cover_of, favourite)
    cells = np.count_nonzero(plot.region)
    if (measured := np.count_nonzero(np.isfinite(surface.height)) / cells) < _LEAST_COVERAGE:
        covers = "".join(
            f", and {n} covers {c.sum() / cells:.0%}" for n, c in surface.cover.items() if c.any()
        )
        raise UnmeasurableError(
            "failed",
            f"Only {measured:.0%} of the region could be measured{covers}. "
            "Check that the cameras see bare soil within the region of site.toml.",
        )
    return surface
