"""From adjusted cameras to the measured ground."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rillwatch_surface._cover.classes import Cover, find_cover
from rillwatch_surface._cover.light import Light, light_of, relit
from rillwatch_surface._cover.quality import clear_views
from rillwatch_surface._dense.anchor import Anchored, anchor, own_disagreement
from rillwatch_surface._dense.layer import Layer
from rillwatch_surface._dense.shape import Anchorage, load_anchorage
from rillwatch_surface._dense.surface import Surface, measure_surface
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface._sfm.stable import Ground, StableFit, fit_stable
from rillwatch_surface.geometry import Polygon
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._plot import Plot
from rillwatch_surface.model import EngineOptions, Site
from rillwatch_surface.model._view import View
from rillwatch_surface.pipeline._bare import without_plants, without_puddles
from rillwatch_surface.pipeline._handover import Earlier
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._layout import lay_out
from rillwatch_surface.pipeline._link import UnlinkedError
from rillwatch_surface.pipeline._photos import Opened
from rillwatch_surface.pipeline._start import white_of
from rillwatch_surface.pipeline._survey import moved_as_one

_LEAST_COVERAGE = 0.05
_WET_WINDOWS = 0.012  # of most cameras' views, under drops
_SAME_LIGHT = 0.45  # two overcast days differ by 0.2 to 0.4, and any sunshine by 0.7 or more
_GLINTS_AS_SNOW = 0.3  # of the region; in a glare, so little white is only the glare
_PLANTS_TO_PAINT_OUT = 0.02  # of the region; fewer drag too little to be worth matching again


@dataclass(frozen=True)
class Measured:
    """`degraded` is the share of each photo's view of the region that is not clear.

    `relit` is how far the pattern of shade has changed since the reference, from 0 to 1. In the
    `same_light` the free heights repeat the reference's errors, so there is no need to anchor them.
    """

    orientation: Orientation
    plot: Plot
    region: Polygon
    surface: Surface
    degraded: Floats
    light: Light = field(default_factory=Light)
    wet: bool = False
    raining: bool = False
    relit: float = 1.0
    same_light: bool = False
    anchorage: Anchorage | None = None
    anchored: Anchored | None = None
    stable: StableFit | None = None
    warnings: tuple[str, ...] = ()


def measure_ground(
    site: Site, opened: Sequence[Opened], orientation: Orientation, history: History, placed: bool
) -> Measured:
    """It is anchored to the reference only if the cameras are finally `placed` in its frame."""
    plot, region = lay_out(site, orientation, history)
    quality = {o.photo.name: o.quality for o in opened if o.quality}
    qualities = [quality[photo.view.photo.name] for photo in orientation.photos]
    framed, clear = clear_views(qualities, orientation.cameras, plot.coarse_points)
    framed &= plot.coarse_share(plot.region) > 0
    degraded = (framed & ~clear).sum((1, 2)) / np.maximum(framed.sum((1, 2)), 1)
    white, matched = white_of(orientation.photos, orientation.marks), orientation
    surface = _surface(site, orientation, plot, clear, history, white)
    if sum(surface.share(kind, plot) for kind in ("vegetation", "residue")) > _PLANTS_TO_PAINT_OUT:
        matched = without_plants(orientation, plot, surface, white, site.settings.engine.leaf_excess_green)
        surface = _surface(site, matched, plot, clear, history, white)
    _require_coverage(surface, plot)
    ground = _in_its_weather(site, Measured(orientation, plot, region, surface, degraded), history, white)
    views = [photo.view for photo in matched.photos]
    if history.reference:
        is_unrepaired = history.setup is history.reference.handover and not history.repair
        return (
            _anchored(ground, views, history.reference, site.settings.engine, is_unrepaired)
            if placed
            else ground
        )
    cells = surface.pixel_cells(plot) * 2 ** surface.shapes[0].window.level
    disagreement = own_disagreement(surface.shapes, views, orientation.cameras, plot, cells)
    return replace(ground, anchorage=Anchorage(surface.shapes, disagreement))


def _in_its_weather(site: Site, ground: Measured, history: History, white: Floats | None) -> Measured:
    """With its light judged, and on a wet day without its puddles."""
    surface, plot = ground.surface, ground.plot
    middle = np.mean([camera.centre for camera in ground.orientation.cameras], axis=0) + plot.origin
    foot = np.array(plot.grid.index(*middle[:2]))
    light = light_of(surface.colour, surface.height, foot, white, surface.pixel_cells(plot))
    drops = bool(np.median(ground.degraded) > _WET_WINDOWS)
    wet = light.is_wet(history.reference.handover.light if history.reference else None, drops)
    if light.is_glaring and 0 < surface.share("snow", plot) < _GLINTS_AS_SNOW:
        surface = replace(surface, cover=surface.cover | {"snow": np.zeros_like(surface.seen)})
    elif wet and not light.is_glaring and "water" in site.settings.masks:
        surface = without_puddles(surface, plot)
    return replace(ground, surface=surface, light=light, wet=wet, raining=wet and drops)


def _anchored(
    ground: Measured, views: Sequence[View], reference: Earlier, options: EngineOptions, is_unrepaired: bool
) -> Measured:
    surface, plot, then = ground.surface, ground.plot, reference.handover.light
    change = (surface.height + plot.plane_heights() - reference.model.height).astype(np.float32)
    if then is None or np.isnan(change).all():
        return ground
    cells, green = surface.pixel_cells(plot), np.ascontiguousarray(surface.colour[..., 1])
    shading = relit(reference.green, green, np.isfinite(change), cells)
    ground = replace(ground, relit=shading, same_light=shading < min(_SAME_LIGHT, options.anchor_above_relit))
    if shading <= options.anchor_above_relit or (anchorage := load_anchorage(reference.folder)) is None:
        return ground
    shapes, ratio = anchorage.shapes, ground.light.contrast / (then.contrast + 1e-6)
    cells *= 2 ** shapes[0].window.level
    found = anchor(shapes, views, ground.orientation.cameras, plot, change, cells, ratio)
    if ground.orientation.repeated and is_unrepaired:
        found = replace(found, disagreement=found.disagreement - anchorage.disagreement)
    height, sigma = surface.height + found.correction, np.hypot(surface.sigma, found.sigma)
    return replace(ground, surface=replace(surface, height=height, sigma=sigma), anchored=found)


def on_stable_ground(
    site: Site, opened: Sequence[Opened], first: Measured, history: History, reference: Earlier
) -> Measured:
    """Fit the ground to the reference's, and measure it again from there, so that no cell is resampled."""
    plot, surface = first.plot, first.surface
    before = Ground(reference.model.height, reference.green)
    after = Ground(surface.height + plot.plane_heights(), np.ascontiguousarray(surface.colour[..., 1]))
    try:
        stable = fit_stable(plot.grid, before, after, site.settings.stable_ground)
    except ValueError:
        if history.repair.resurveyed:
            raise UnlinkedError(
                "There is a new survey, and too little of `stable_ground` was measured."
            ) from None
        warning = (
            "Too little of `stable_ground` was measured in both surveys, so the targets tie them together. "
            "It must lie within the region."
        )
        return replace(first, warnings=(warning,))
    orientation = moved_as_one(first.orientation, stable.motion, plot.origin)
    return replace(measure_ground(site, opened, orientation, history, placed=True), stable=stable)


def _surface(
    site: Site, orientation: Orientation, plot: Plot, clear: Bools, history: History, white: Floats | None
) -> Surface:
    reference = history.reference
    before = (reference.model.height - plot.plane_heights()).astype(np.float32) if reference else None

    def cover_of(layer: Layer, clear: Bools, at: tuple[slice, ...]) -> Cover:
        then = None if before is None else before[at]
        return find_cover(layer, clear, then, site.settings, white, plot.grid.cell)

    favourite = reference.handover.first_camera if reference else None
    return measure_surface(orientation, plot, clear, cover_of, favourite, reference is None, site.settings)


def _require_coverage(surface: Surface, plot: Plot) -> None:
    if (measured := np.count_nonzero(np.isfinite(surface.height)) / plot.region.sum()) < _LEAST_COVERAGE:
        covers = "".join(
            f", and {kind} covers {share:.0%}"
            for kind in surface.cover
            if (share := surface.share(kind, plot))
        )
        raise UnmeasurableError(
            "failed",
            f"Only {measured:.0%} of the region could be measured{covers}. "
            "Check that the cameras see bare soil within the region of site.toml.",
        )
