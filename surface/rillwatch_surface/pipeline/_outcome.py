"""What the steps found, put together as the epoch's result and as what later epochs need."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from rillwatch_surface._cover.classes import colourless
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.doming import doming_warning
from rillwatch_surface.change._model import DEM_FILE
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.model import Epoch, EpochResult, Link, Site
from rillwatch_surface.model._result import PhotoResult
from rillwatch_surface.pipeline._change import Change
from rillwatch_surface.pipeline._control_report import report_control
from rillwatch_surface.pipeline._flags import Judgement
from rillwatch_surface.pipeline._ground import Measured
from rillwatch_surface.pipeline._handover import ORTHO_FILE, Handover, Level, Setup
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._link import Linked
from rillwatch_surface.pipeline._maps import (
    DOD_FILE,
    M3C2_FILE,
    PRECISION_FILE,
    TARGETS_FILE,
    TONNES_PER_HECTARE,
)
from rillwatch_surface.pipeline._orientation_report import (
    camera_results,
    measured_targets,
    systematic_errors,
    target_results,
)
from rillwatch_surface.pipeline._photos import Opened
from rillwatch_surface.pipeline._unannounced import TARGETS_ELSEWHERE, TargetsMovedError
from rillwatch_surface.pipeline._uncertainty import Heights

_DUSK = 2  # times `dark_brightness`: photos this dim that then fail, fail for want of light


@dataclass(frozen=True)
class Measurement:
    ground: Measured
    linked: Linked | None
    heights: Heights
    change: Change | None
    judgement: Judgement
    sun_deg: float | None

    def link(self, epoch: Epoch, history: History) -> Link | None:
        """Its own, or else its setup's."""
        if (own := self.linked) is None:
            return history.setup.link if history.setup else None
        half_width = self.heights.link_half_width
        return Link(
            time=epoch.time, by=own.by, targets=own.targets, cameras=own.cameras, mean_change_95=half_width
        )


def result_of(
    site: Site, epoch: Epoch, opened: Sequence[Opened], history: History, found: Measurement
) -> EpochResult:
    ground, heights, change, judgement = found.ground, found.heights, found.change, found.judgement
    orientation, plot, link = ground.orientation, ground.plot, found.link(epoch, history)
    cameras = camera_results(orientation, history, plot.origin, ground.degraded)
    targets, control = (
        target_results(site, orientation, plot.origin),
        report_control(site, orientation, plot.origin),
    )
    rejected, photos = [orientation.labels[n] for n in orientation.rejected], _photos(epoch, opened, cameras)
    warnings = [
        *(photo.problem for photo in photos.values()),
        *(f"Target {label} has moved or was surveyed wrongly, and is left out." for label in rejected),
        *(flag.sentence for flag in judgement.flags),
        *control.warnings,
        *ground.warnings,
    ]
    if heights.warp_sigma is not None:
        cell_sigma = float(np.nanmedian(heights.model.sigma[::3, ::3]))
        warnings.append(doming_warning(orientation.cameras, heights.warp_sigma, cell_sigma))
    if found.linked and link:
        warnings.append(
            f"The series goes on across a repair, by the {' and the '.join(link.by)}. That adds an error of "
            f"±{1000 * link.mean_change_95:.2f} mm, which the epochs after it share."
        )
    mean, half_width = (change.mean, change.half_width) if change else (None, 0.0)
    mass = TONNES_PER_HECTARE * (site.settings.bulk_density or 0)
    return EpochResult(
        time=epoch.time,
        images=tuple(photo.name for photo in epoch.photos),
        status="ok",
        engine=site.settings.engine,
        errors=site.settings.errors,
        warnings=tuple(filter(None, warnings)),
        flags=judgement.words,
        usable=judgement.usable,
        better_reference=judgement.better_reference,
        unannounced=judgement.unannounced,
        photos=photos,
        cameras=cameras,
        targets=targets,
        rejected_targets=tuple(rejected),
        missing_targets=tuple(label for label in orientation.labels if label not in (*targets, *rejected)),
        rejected_marks=control.rejected_marks,
        control="stable ground" if ground.stable else "last good cameras" if orientation.held else "targets",
        link=link,
        constraints=control.constraints,
        length_error=control.checks.length,
        axis_deviations=(control.checks.x, control.checks.y, control.checks.z),
        warp_sigma=heights.warp_sigma,
        sun_elevation_deg=found.sun_deg,
        tie_points=len(orientation.tie_points),
        residual_px=orientation.residual_px,
        coverage=np.count_nonzero(np.isfinite(heights.model.height)) / np.count_nonzero(plot.region),
        cover={kind: ground.surface.share(kind, plot) for kind in ground.surface.cover},
        median_sigma=_median(heights.sigma),
        median_precision=_median(heights.precision[..., 2]),
        median_lod=_median(change.cylinders.lod) if change else None,
        reference_time=history.reference.handover.time if history.reference else None,
        apparent_tillage=bool(change and change.tilled),
        dem=DEM_FILE,
        precision=PRECISION_FILE,
        ortho=ORTHO_FILE,
        dod=DOD_FILE if change else None,
        m3c2=M3C2_FILE if change else None,
        measured_targets=TARGETS_FILE if epoch.hand_held else None,
        mean_change=mean,
        mean_change_95=None if mean is None else half_width,
        soil_loss=None if mean is None or not mass else -mass * mean,
        soil_loss_95=None if mean is None or not mass else mass * half_width,
    )


def handover_of(
    site: Site, epoch: Epoch, opened: Sequence[Opened], history: History, found: Measurement
) -> Handover:
    """A usable epoch that made a link is the setup of those after it."""
    ground, model, change, usable = found.ground, found.heights.model, found.change, found.judgement.usable
    orientation, surface, labels = ground.orientation, ground.surface, ground.orientation.labels
    photos, is_setup = [one.view.photo for one in orientation.photos], bool(found.linked and usable)
    is_setup &= not (epoch.hand_held and history.setup and history.setup.systematic)  # a rig's are its own
    needs_errors = not epoch.hand_held and (is_setup or history.reference is None)
    own = Setup(
        time=epoch.time,
        cameras={
            p.name if epoch.hand_held else p.camera: c
            for p, c in zip(photos, orientation.cameras, strict=True)
        },
        targets={labels[index]: prior for index, prior in measured_targets(orientation).items()},
        systematic=systematic_errors(orientation) if needs_errors else {},
        identities={one.photo.camera: one.identity for one in opened if one.identity},
        survey=site.targets,
        lens_files=site.lenses,
        link=found.link(epoch, history),
        links=tuple(model.link_modes),
    )
    knocked = {labels[n]: own.targets[labels[n]] for n in orientation.rejected if labels[n] in own.targets}
    grey = colourless(surface.colour[::8, ::8], None) & surface.seen[::8, ::8]
    level = history.level
    if usable and change and change.mean is not None:
        level = Level(epoch.time, change.mean, change.half_width)
    return Handover(
        **dict(own),
        origin=ground.plot.origin,
        grid=model.grid,
        region=ground.region,
        frame=model.frame,
        moved=history.moved | knocked if history.reference and not is_setup else {},
        first_camera=surface.first_camera,
        colourless=float(grey.sum() / max(1, surface.seen[::8, ::8].sum())),
        light=ground.light,
        flags=found.judgement.words,
        level=level,
        repaired=own if is_setup else history.setup if history.setup and history.setup.link else None,
    )


def refused(site: Site, epoch: Epoch, opened: Sequence[Opened], refusal: UnmeasurableError) -> EpochResult:
    brightness, photos = [o.quality.brightness for o in opened if o.quality], _photos(epoch, opened, None)
    is_dim = bool(brightness) and np.median(brightness) < _DUSK * site.settings.engine.dark_brightness
    if is_dim and refusal.status in ("failed", "no control", "snow"):
        refusal = UnmeasurableError("dark", "The photos are too dark to measure.")
    unannounced = [one.unannounced for one in opened if one.unannounced]
    unannounced += [TARGETS_ELSEWHERE] if isinstance(refusal, TargetsMovedError) else []
    return EpochResult(
        time=epoch.time,
        images=tuple(photo.name for photo in epoch.photos),
        status=refusal.status,
        reason=refusal.reason,
        engine=site.settings.engine,
        errors=site.settings.errors,
        warnings=(*(p.problem for p in photos.values() if p.problem), *(one.text for one in unannounced)),
        flags=("unannounced",) if unannounced else (),
        unannounced=tuple(unannounced),
        photos=photos,
    )


def _photos(epoch: Epoch, opened: Sequence[Opened], used: Collection[str] | None) -> dict[str, PhotoResult]:
    """`used` is None if the epoch was not measured."""
    photos = {}
    for one in opened:
        name, problem = one.photo.name, one.result.problem
        if used is not None and name not in used and not problem:
            problem = f"{name}: it could not be tied to the other photos."
        photos[name] = one.result.model_copy(update={"used": name in (used or ()), "problem": problem})
    for video in (photo for photo in epoch.photos if photo.name not in photos):
        is_used = any(photos[one.photo.name].used for one in opened if one.photo.path == video.path)
        photos[video.name] = PhotoResult(camera=video.camera, used=is_used)
    return photos


def _median(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(np.median(known[:: 1 + len(known) // 200_000])) if len(known) else None


def broken_off(epoch: Epoch, error: Exception) -> EpochResult:
    """What stands for an epoch whose measuring raised, until it is tried again."""
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    reason = (
        f"Memory ran out ({cause}). Free some, or give a larger `cell`."
        if isinstance(error, MemoryError)
        else f"This is a bug in Rillwatch, and no fault of the photos ({cause}). Please report it."
    )
    return EpochResult(
        time=epoch.time,
        images=tuple(photo.name for photo in epoch.photos),
        status="failed",
        reason=f"{reason} The next run tries it again.",
        broke_off="memory" if isinstance(error, MemoryError) else "bug",
    )
