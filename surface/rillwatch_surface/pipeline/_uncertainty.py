"""An epoch's heights with all of their errors, each sized by what the epoch's own data show."""

import hashlib
from dataclasses import replace

import numpy as np

from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface._adjustment.precision import Precision, precision_at
from rillwatch_surface._cover.light import SHADY_CONTRAST, clod_band
from rillwatch_surface.change._errors import patchy, whole
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.change._shared import reduced
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._rasters import block_mean, filled
from rillwatch_surface.model import ErrorModel, Settings
from rillwatch_surface.pipeline._ground import Measured
from rillwatch_surface.pipeline._handover import Earlier
from rillwatch_surface.pipeline._orientation_report import measured_targets


def model_surface(
    ground: Measured, reference: Earlier | None, settings: Settings, hand_held: bool
) -> tuple[HeightModel, Floats]:
    """Also gives the precision map: σx, σy and σz of a point on the coarse grid."""
    surface, orientation, plot = ground.surface, ground.orientation, ground.plot
    errors = settings.errors
    points = plot.coarse_points.copy()
    points[..., 2] += filled(block_mean(surface.height, plot.factor))
    precision = precision_at(orientation.solution, points, orientation.tie_sigma_px)
    per_px = height_per_px(precision, orientation.tie_sigma_px)
    smooth = patchy(per_px * orientation.smooth_px)
    cameras = camera_modes(precision, smooth, orientation.check_excess)
    sigma = np.where(np.isfinite(surface.height), surface.sigma, np.float32(np.nan))
    if ground.wet:
        sigma *= np.float32(errors.wet_factor)
    if ground.light.is_shady and not ground.anchored:
        sigma *= np.float32(1 + errors.shade_factor * (ground.light.contrast - SHADY_CONTRAST))
    if reference:
        # Cameras that were set up anew no longer repeat the reference's errors, taken to be as large.
        own = cameras if hand_held or orientation.repeated else np.float32(np.sqrt(2)) * cameras
        if ground.stable:
            own = _joined(own, ground.stable.modes(points + plot.origin))
        frame, frame_modes = reference.model.frame, reference.model.frame_modes
        light = _light(ground, reference, filled(block_mean(sigma, plot.factor)), per_px, errors)
    else:
        own, light = _joined(_bend(ground, points), smooth) if hand_held else cameras[..., :0], []
        frame, frame_modes = hashlib.sha256(cameras.tobytes()).hexdigest()[:16], cameras
    gloss = errors.gloss_px * per_px
    wet = [whole(gloss), patchy(gloss)] if ground.wet else []
    model = HeightModel(
        grid=plot.grid,
        crs=settings.crs,
        region=plot.region,
        height=surface.height + plot.plane_heights(),
        sigma=sigma,
        frame=frame,
        frame_modes=frame_modes,
        own_modes=_joined(own, *light, *wet, _hollows(ground, errors)),
        pixel_area=surface.pixel_area,
        pixels_per_error=errors.pixels_per_error,
    )
    variance = (frame_modes**2).sum(-1) + ((own**2).sum(-1) if reference else 0)
    point_sigma = np.sqrt(variance + np.diagonal(precision.noise, axis1=-2, axis2=-1))
    return model, np.where(plot.coarse_share(plot.region)[..., None] > 0, point_sigma, np.nan)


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
