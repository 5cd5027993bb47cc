"""An epoch's heights with all of their errors, each sized by what the epoch's own data show."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface._adjustment.precision import Precision, precision_at
from rillwatch_surface._cover.light import SHADY_CONTRAST, clod_band
from rillwatch_surface._sfm.doming import warp_sigma
from rillwatch_surface.change._difference import Z_95
from rillwatch_surface.change._errors import patchy, whole
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.change._shared import height_modes, reduced, shared_variance
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._rasters import block_mean, filled
from rillwatch_surface.model import ErrorModel, Settings
from rillwatch_surface.pipeline._ground import Measured
from rillwatch_surface.pipeline._handover import Earlier
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._link import Linked
from rillwatch_surface.pipeline._orientation_report import measured_targets


@dataclass(frozen=True)
class Heights:
    """`sigma` is each height's against the true surface. `precision` is σx, σy and σz on the coarse grid.

    `link_half_width` is what the links add to the mean change's interval. Only a survey has a `warp_sigma`.
    """

    model: HeightModel
    sigma: Floats
    precision: Floats
    link_half_width: float
    warp_sigma: float | None


def model_surface(
    ground: Measured, history: History, linked: Linked | None, settings: Settings, hand_held: bool
) -> Heights:
    surface, orientation, plot, reference = ground.surface, ground.orientation, ground.plot, history.reference
    points, errors = plot.coarse_points.copy(), settings.errors
    points[..., 2] += filled(block_mean(surface.height, plot.factor))
    precision = precision_at(orientation.solution, points, orientation.tie_sigma_px)
    per_px = height_per_px(precision, orientation.tie_sigma_px)
    smooth = patchy(per_px * orientation.smooth_px)
    cameras = camera_modes(precision, smooth, orientation.check_excess)
    sigma, links = _local_sigma(ground, errors), history.link_modes
    frame, frame_modes = (
        (reference.model.frame, reference.model.frame_modes) if reference else (_name(cameras), cameras)
    )
    # Cameras that were set up anew no longer repeat the setup's errors, taken to be as large.
    # Between two surveys, the adjustment has the errors of both sides already.
    is_whole = hand_held or orientation.repeated or (linked and "targets" not in linked.by)
    tie = cameras if is_whole else np.float32(np.sqrt(2)) * cameras
    if ground.stable:
        tie, links = _joined(tie, ground.stable.modes(points + plot.origin)), {}
    if linked:
        rivals = [(linked.rival.points(points) - points)[..., None] / Z_95] if linked.rival else []
        links[_name(tie)] = _joined(tie, *rivals)
    # The orientation of a setup is no error of its own: later epochs share it. A survey's bend they do not.
    is_setup = reference is None or linked is not None
    bend = _joined(_bend(ground, points), smooth) if is_setup and hand_held else cameras[..., :0]
    tie = cameras[..., :0] if is_setup else tie
    light = (
        _light(ground, reference, filled(block_mean(sigma, plot.factor)), per_px, errors) if reference else []
    )
    gloss = [whole(errors.gloss_px * per_px), patchy(errors.gloss_px * per_px)] if ground.wet else []
    of_day = _joined(*light, *gloss, _hollows(ground, errors))
    model = HeightModel(
        grid=plot.grid,
        crs=settings.crs,
        region=plot.region,
        height=surface.height + plot.plane_heights(),
        sigma=sigma,
        frame=frame,
        frame_modes=frame_modes,
        own_modes=_joined(bend, tie, of_day),
        pixel_area=surface.pixel_area,
        pixels_per_error=errors.pixels_per_error,
        link_modes=links,
    )
    placed, relief, share = (
        _joined(frame_modes, *links.values(), tie),
        reduced(model.height),
        plot.coarse_share(plot.region),
    )
    point_sigma = np.sqrt((placed**2).sum(-1) + np.diagonal(precision.noise, axis1=-2, axis2=-1))
    of_links = [
        np.tensordot(share / share.sum(), height_modes(one, relief, plot.grid)) for one in links.values()
    ]
    measured = plot.coarse_share(np.isfinite(model.height)) > 0
    return Heights(
        model=model,
        sigma=np.sqrt(sigma**2 + shared_variance(_joined(placed, of_day), relief, plot.grid)),
        precision=np.where(share[..., None] > 0, point_sigma, np.nan),
        link_half_width=Z_95 * float(np.linalg.norm(np.concatenate([[], *of_links]))),
        warp_sigma=warp_sigma(model.own_modes, measured) if hand_held else None,
    )


def _name(modes: Floats) -> str:
    return hashlib.sha256(modes.tobytes()).hexdigest()[:16]


def _local_sigma(ground: Measured, errors: ErrorModel) -> Floats:
    sigma = np.where(np.isfinite(ground.surface.height), ground.surface.sigma, np.float32(np.nan))
    if ground.wet:
        sigma *= np.float32(errors.wet_factor)
    if ground.light.is_shady and not ground.anchored:
        sigma *= np.float32(1 + errors.shade_factor * (ground.light.contrast - SHADY_CONTRAST))
    return sigma


def height_per_px(precision: Precision, sigma_px: float) -> Floats:
    """The error of height that one pixel of error in each photo gives."""
    return filled(np.sqrt(precision.noise[..., 2, 2]).astype(np.float32)) / sigma_px


def camera_modes(precision: Precision, smooth: Floats, check_excess: float = 1.0) -> Floats:
    return _joined(np.float32(check_excess) * _filled(precision.modes), smooth)


def _bend(ground: Measured, points: Floats) -> Floats:
    """How far a survey may be tilted and bent between its targets, to which alone a later one is tied."""
    orientation = ground.orientation
    block = orientation.solution.block
    block = replace(block, control=block.control | measured_targets(orientation), relations=())
    return _filled(precision_at(adjust(block), points, orientation.tie_sigma_px).modes)


def _light(
    ground: Measured, reference: Earlier, sigma: Floats, per_px: Floats, errors: ErrorModel
) -> list[Floats]:
    """The reference's own error by light cancels where heights are anchored. Elsewhere it is counted here."""
    then = reference.handover.light
    free = sigma * np.hypot(
        errors.free_light_share,
        errors.free_contrast_share * (ground.light.contrast - (then.contrast if then else 0)),
    )
    left = np.maximum(
        errors.relit_px * ground.relit * per_px, errors.slaked_share * _flattening(ground, reference)
    )
    if (anchored := ground.anchored) is None:
        return [whole(left if ground.same_light else free)]
    needed = np.nan_to_num(filled(anchored.needed))
    left = np.hypot(left, errors.correction_share * abs(needed))
    return [
        whole(anchored.share * left + (1 - anchored.share) * free),
        whole(errors.halves_share * anchored.disagreement),
    ]


def _flattening(ground: Measured, reference: Earlier) -> float:
    """How much lower the clods' relief has become."""
    before, after = (
        reduced(reference.model.height),
        reduced(ground.surface.height + ground.plot.plane_heights()),
    )
    both, cells = np.isfinite(before + after), 2.5 * ground.surface.pixel_cells(ground.plot)
    if not both.any():
        return 0.0
    old, new = (np.nanmedian(abs(clod_band(height, both, cells))) / 0.67 for height in (before, after))
    return max(0.0, float(old - new))


def _hollows(ground: Measured, errors: ErrorModel) -> Floats:
    """Water and snow lie in the hollows, and hide whatever has been cut or laid down there."""
    surface, plot = ground.surface, ground.plot
    lying = [plot.coarse_share(cells) for kind, cells in surface.cover.items() if kind in ("snow", "water")]
    return whole(errors.hidden_hollow_px * sum(lying) * np.sqrt(surface.pixel_area))


def _filled(modes: Floats) -> Floats:
    flat = modes.reshape(*modes.shape[:2], -1).transpose(2, 0, 1)
    return np.stack([filled(mode.astype(np.float32)) for mode in flat], -1).reshape(modes.shape)


def _joined(*modes: Floats) -> Floats:
    return np.concatenate(modes, axis=-1, dtype=np.float32)
