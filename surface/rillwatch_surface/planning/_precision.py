"""What the engine would report of a layout. Its own functions do the sums.

The engine reads a few things off the photos: how rough the soil is, how well it matches, and how far the
light has changed. Here those take the values that are usual on rendered soils.
"""

from dataclasses import dataclass, replace

import numpy as np

from rillwatch_surface._adjustment.precision import precision_at
from rillwatch_surface._dense.layer import matching_level, relief_share
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.orientation import LEAST_RIG_PHOTOS
from rillwatch_surface.change._difference import Z_95, subtract
from rillwatch_surface.change._errors import patchy, whole
from rillwatch_surface.change._m3c2 import cylinder_noise, level_of_detection
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._plot import Plot, footprints
from rillwatch_surface.geometry._rasters import filled
from rillwatch_surface.pipeline._maps import TONNES_PER_HECTARE
from rillwatch_surface.pipeline._uncertainty import camera_modes, height_per_px
from rillwatch_surface.planning._block import adjusted
from rillwatch_surface.planning._layout import Layout, sampled
from rillwatch_surface.planning._plan import Soil

MAP_CELLS, QUICK_CELLS = 4000, 400
_LEAST_BASE = 0.01  # of the range: cameras that stand closer see no depth
_LEAST_SINE = 0.1  # of the angle at which a ray meets the ground; at less, clods hide all behind them
_LEAST_COVERAGE = 0.05


@dataclass(frozen=True)
class _Soil:
    """As the matcher finds it with pixels that are `_AT_LENGTH` long on the ground."""

    slope: float  # the root mean square, from cell to cell
    matching_px: float  # the noise of parallax
    hidden: float  # what a grazing view would lose behind clods
    scatter: float  # of the change within a cylinder, over its cells' σ


_AT_LENGTH = 0.005
_SOILS: dict[Soil, _Soil] = {
    "crusted": _Soil(slope=0.22, matching_px=0.75, hidden=0.06, scatter=1.1),
    "tilled": _Soil(slope=0.5, matching_px=0.3, hidden=0.35, scatter=0.8),
    "ploughed": _Soil(slope=0.9, matching_px=0.3, hidden=0.7, scatter=0.8),
}
_SLOPE_POWER = -0.3  # longer pixels see gentler slopes
_SCATTER_POWER, _FINEST = -0.3, 0.002  # the errors of finer pixels reach further than their window
_HIDDEN_POWERS = 1.3, -0.7  # of the slant, and of a pixel's length
_TIE_PX, _TIE_POWER = 0.09, -0.7  # relief within a patch shifts it further as pixels get finer
_SMOOTH_SHARES = 0.15, 0.45  # of the tie points' σ, what neighbours share in the same light and in a new one
_HALVES_PX = 0.12  # what the two halves of the cameras disagree by, in a wholly new light
_CORRECTION_SHARE = 0.15  # of a cell's σ, what anchoring then corrects
# How far the pattern of shade changes from an overcast reference: on a day like it, on a usual one, in sun.
_SAME_LIGHT, _USUAL_LIGHT, _SUNSHINE = 0.2, 0.64, 0.85


@dataclass(frozen=True, kw_only=True)
class Precision:
    """Figures to expect, named as in `EpochResult`, for a usual day after an overcast reference.

    `overlap` is the share of the region in two frames or more, and `coverage` what clods leave of that.
    `median_resolution` is a pixel's size on the ground. `soil_loss_95` is in t/ha.
    """

    overlap: float
    coverage: float
    median_resolution: float
    median_sigma: float
    median_lod: float
    mean_change_95: float
    mean_change_95_same_light: float
    mean_change_95_sunshine: float
    soil_loss_95: float | None


@dataclass(frozen=True)
class PlanMaps:
    """How many cameras see each cell, and its figures. NaN is outside the region, or not measured."""

    grid: Grid
    cameras: Floats
    resolution: Floats
    sigma: Floats
    lod: Floats


def views_of(layout: Layout, points: Floats) -> Bools:
    """For each camera, where it has a view of the ground that can be matched."""
    return np.array(
        [
            camera.sees(points)
            & (
                layout.plane.height_of(camera.centre)
                > _LEAST_SINE * np.linalg.norm(points - camera.centre, axis=-1)
            )
            for camera in layout.cameras.values()
        ]
    ).reshape(len(layout.cameras), *points.shape[:-1])


def in_stereo(layout: Layout, points: Floats, views: Bools) -> Bools:
    centres = np.reshape([camera.centre for camera in layout.cameras.values()], (-1, 3))
    ranges = np.linalg.norm(points.reshape(-1, 1, 3) - centres, axis=-1)
    apart = np.linalg.norm(centres[:, None] - centres, axis=-1) > _LEAST_BASE * ranges[..., None]
    seen = views.reshape(len(centres), len(ranges)).T
    return (apart & seen[:, None] & seen[..., None]).any((1, 2)).reshape(points.shape[:-1])


def predict(layout: Layout, cells: int = MAP_CELLS) -> tuple[Precision, PlanMaps]:
    """Raises `UnmeasurableError`, with the cause, if the engine could not measure it."""
    plot = sampled(layout.region, layout.plane, layout.origin, cells)
    points, settings, soil = plot.coarse_points, layout.settings, _SOILS[layout.soil]
    views = views_of(layout, points) & plot.region
    measured = in_stereo(layout, points, views)
    _require_overlap(layout, overlap := float(measured.sum() / max(1, plot.region.sum())))
    useful = (views & measured).sum((1, 2)) > 0
    layout = layout.without([name for name, use in zip(layout.cameras, useful, strict=True) if not use])
    length, area = _footprints(layout, points, views[useful] & measured)
    tie_px = _TIE_PX * (float(np.sqrt(np.median(area[measured]))) / _AT_LENGTH) ** _TIE_POWER
    first, later = (
        precision_at(adjusted(layout, points[measured], tie_px, epoch), points, tie_px)
        for epoch in ("reference", "later")
    )
    per_px = height_per_px(first, tie_px)
    slant, halvings = 1 - area / length**2, 2 ** matching_level(length, layout.cell)
    step = np.maximum(halvings * length, layout.cell)
    slope = soil.slope * (step / _AT_LENGTH) ** _SLOPE_POWER
    local = np.hypot(
        soil.matching_px * halvings * per_px, relief_share(slant, settings.errors) * step * slope
    )
    hidden = soil.hidden * slant.clip(0) ** _HIDDEN_POWERS[0] * (step / _AT_LENGTH) ** _HIDDEN_POWERS[1]
    shown = np.where(measured, 1 - hidden.clip(0, 0.6), 0)
    scatter = soil.scatter * (np.sqrt(area).clip(_FINEST) / _AT_LENGTH) ** _SCATTER_POWER
    frame = camera_modes(first, patchy(per_px * tie_px * _SMOOTH_SHARES[0]))
    reference = _model(plot, np.where(measured, local, np.nan), frame, area)

    def in_light(relit: float) -> tuple[Floats, float]:
        """The level of detection, and the half-width of the mean change."""
        errors = settings.errors
        smooth = patchy(per_px * tie_px * np.interp(relit, (_SAME_LIGHT, 1), _SMOOTH_SHARES))
        anchored = np.interp(relit, (_SAME_LIGHT, 1), (0, 1))
        left = np.hypot(
            errors.relit_px * relit * per_px, errors.correction_share * anchored * _CORRECTION_SHARE * local
        )
        light = whole(left), whole(errors.halves_share * anchored * _HALVES_PX * per_px)
        own = np.concatenate([camera_modes(later, smooth), *light], axis=-1)
        change = subtract(reference, replace(reference, own_modes=own))
        error_area = errors.pixels_per_error * np.maximum(area, layout.cell**2 / 2)
        change = replace(change, error_cells=error_area / plot.grid.cell**2)
        independent = np.maximum(np.pi * settings.m3c2_radius**2 * shown / error_area, 1)
        noise = cylinder_noise((scatter * change.local_sigma) ** 2, change.local_sigma, independent)
        lod = level_of_detection(noise, change.local_sigma, (change.modes**2).sum(-1), errors)
        return layout.plane.normal[2] * lod, Z_95 * change.mean_sigma(measured)

    (lod, half_width), variance = in_light(_USUAL_LIGHT), (frame**2).sum(-1)
    sigma = np.sqrt(reference.sigma**2 + variance[..., 2] + slope**2 * variance[..., :2].mean(-1))
    resolution = np.where(measured, np.sqrt(area), np.nan)
    precision = Precision(
        overlap=overlap,
        coverage=float(shown[plot.region].mean()),
        median_resolution=float(np.nanmedian(resolution)),
        median_sigma=float(np.nanmedian(sigma)),
        median_lod=float(np.nanmedian(lod)),
        mean_change_95=half_width,
        mean_change_95_same_light=in_light(_SAME_LIGHT)[1],
        mean_change_95_sunshine=in_light(_SUNSHINE)[1],
        soil_loss_95=settings.bulk_density and TONNES_PER_HECTARE * settings.bulk_density * half_width,
    )
    return precision, PlanMaps(plot.grid, np.where(plot.region, views.sum(0), np.nan), resolution, sigma, lod)


def _require_overlap(layout: Layout, overlap: float) -> None:
    if len(layout.cameras) < LEAST_RIG_PHOTOS:
        raise UnmeasurableError("too few images", f"depth needs {LEAST_RIG_PHOTOS} cameras or more")
    if overlap < _LEAST_COVERAGE:
        raise UnmeasurableError(
            "failed",
            f"only {overlap:.0%} of the region is seen by two cameras that stand apart and look down on it. "
            "Check each camera's centre and aim",
        )


def _footprints(layout: Layout, points: Floats, views: Bools) -> tuple[Floats, Floats]:
    """A pixel's length and area on the ground, in the typical photo that shows it."""
    each = np.array([footprints(camera, layout.plane, points) for camera in layout.cameras.values()])
    length, area = (
        filled(np.ma.median(np.ma.masked_array(one, ~views), axis=0).filled(np.nan).astype(np.float32))
        for one in each.swapaxes(0, 1)
    )
    return length, area


def _model(plot: Plot, sigma: Floats, frame: Floats, pixel_area: Floats) -> HeightModel:
    height = np.where(np.isfinite(sigma), plot.plane_heights(), np.nan)
    return HeightModel(plot.grid, None, plot.region, height, sigma, "plan", frame, frame[..., :0], pixel_area)
