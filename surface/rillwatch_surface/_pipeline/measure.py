"""One epoch, from its photos to its result folder."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from rillwatch_surface._arrays import Floats
from rillwatch_surface._change.model import HeightModel
from rillwatch_surface._compiled import in_threads
from rillwatch_surface._errors import InputError, UnmeasurableError
from rillwatch_surface._masks.cover import colourless
from rillwatch_surface._orientation.orient import Orientation, orient
from rillwatch_surface._pipeline.bearings import describe, measured_targets
from rillwatch_surface._pipeline.control_report import report_control, save_targets
from rillwatch_surface._pipeline.ground import Measured, measure_ground, on_stable_ground
from rillwatch_surface._pipeline.legacy import Earlier, History, Legacy
from rillwatch_surface._pipeline.maps import model_surface, write_change, write_surface
from rillwatch_surface._pipeline.outcome import refused, result_of
from rillwatch_surface._pipeline.photos import Opened, open_photos, require_enough
from rillwatch_surface._pipeline.result import RESULT_FILE, EpochResult
from rillwatch_surface._pipeline.start import find_targets, no_control, origin_of, prepare
from rillwatch_surface._pipeline.survey import orient_survey
from rillwatch_surface._site import Epoch, Site
from rillwatch_surface._survey.doming import doming_warning, warp_sigma

Progress = Callable[[str, float], None]

_log = logging.getLogger(__name__)


def measure_epoch(
    site: Site,
    epoch: Epoch,
    out: Path,
    *,
    reference: Path | None = None,
    previous: Path | None = None,
    progress: Progress | None = None,
) -> EpochResult:
    """Measure an epoch into the folder `out`. One that cannot be measured gets a status and a reason.

    `reference` is the result folder of the epoch to measure change from; without it, this epoch can be one.
    `previous` is that of the latest measured epoch. It lends its cameras if the targets are lost, and knows
    where knocked targets stand. `progress` is told each step's name and the share done.
    """
    out, progress = Path(out), progress or (lambda step, done: None)
    out.mkdir(parents=True, exist_ok=True)
    progress("reading photos", 0.0)
    history = _history(reference, previous)
    opened = open_photos(site, epoch, history)
    try:
        require_enough(opened)
        # The work is spread over threads already, and BLAS's own would only spin beside them.
        with threadpool_limits(1, "blas"):
            fields = _measure(site, epoch, opened, history, out, progress)
    except UnmeasurableError as refusal:
        fields = refused(refusal, opened)
    except (ValueError, ArithmeticError, LookupError, MemoryError, cv2.error) as error:
        _log.debug("measuring the epoch of %s failed", epoch.time, exc_info=True)
        fields = {
            "status": "failed",
            "reason": f"The reconstruction broke down ({type(error).__name__}: {error}).",
        }
    result = result_of(epoch, opened, fields)
    (out / RESULT_FILE).write_text(result.model_dump_json(indent=1), "utf-8")
    return result


def _history(reference: Path | None, previous: Path | None) -> History:
    first = Earlier.load(Path(reference)) if reference else None
    if previous and previous != reference:
        with suppress(InputError):  # it is only a hint
            return History(first, Earlier.load(Path(previous)))
    return History(first, None)


def _measure(
    site: Site, epoch: Epoch, opened: Sequence[Opened], history: History, out: Path, progress: Progress
) -> dict[str, Any]:
    progress("orienting cameras", 0.1)
    origin, views = origin_of(site, history), [o.view for o in opened if o.view]
    # With no coordinates to look for, a rig's photos are oriented as a survey's are.
    if epoch.hand_held or not site.targets:
        guessed = {o.photo.camera for o in opened if o.focal_guessed}
        orientation = orient_survey(site, views, guessed, history, origin)
    else:
        orientation = _orient_rig(site, opened, history, origin)

    progress("matching the surface", 0.4)
    ground = measure_ground(site, opened, orientation, history, origin)
    if epoch.hand_held and history.reference and site.settings.stable_ground:
        progress("fitting to stable ground", 0.6)
        ground = on_stable_ground(site, opened, ground, history, history.reference)

    progress("writing maps", 0.85)
    orientation, plot, surface = ground.orientation, ground.plot, ground.surface
    model, precision = model_surface(
        surface, orientation, plot, history.reference, site.settings.crs, ground.stable
    )
    maps, change = in_threads(
        lambda write: write(),
        (
            lambda: write_surface(out, model, precision, surface, plot),
            lambda: write_change(out, model, history, site.settings),
        ),
    )
    _legacy(epoch, ground, model, history).save(out)
    control = "targets" if not orientation.solution.block.poses else "last good cameras"
    fields = {"status": "ok", "control": "stable ground" if ground.stable else control, **maps, **change}
    fields |= describe(site, orientation, history, origin, ground.degraded)
    fields |= report_control(site, orientation, origin)
    fields["warnings"] += ground.warnings
    return fields | (_of_survey(ground, model, out, fields["warnings"]) if epoch.hand_held else {})


def _orient_rig(site: Site, opened: Sequence[Opened], history: History, origin: Floats) -> Orientation:
    start = prepare(site, find_targets(site, [o.view for o in opened if o.view]), history, origin)
    try:
        return orient(start)
    except UnmeasurableError:
        if start.held:
            raise no_control(start.photos) from None
        raise


def _of_survey(ground: Measured, model: HeightModel, out: Path, warnings: Sequence[str]) -> dict[str, Any]:
    measured = ground.plot.coarse_share(np.isfinite(model.height)) > 0
    warp = warp_sigma(model.own_modes if model.own_modes.size else model.frame_modes, measured)
    doming = doming_warning(ground.orientation.cameras, warp, float(np.nanmedian(model.sigma[::3, ::3])))
    fields = {"warp_sigma": warp, "warnings": (*warnings, *filter(None, [doming]))}
    return fields | save_targets(out, ground.orientation, ground.plot.origin)


def _legacy(epoch: Epoch, ground: Measured, model: HeightModel, history: History) -> Legacy:
    orientation, surface, labels = ground.orientation, ground.surface, ground.orientation.labels
    targets = {labels[index]: prior for index, prior in measured_targets(orientation).items()}
    moved = history.moved | {
        labels[n]: targets[labels[n]] for n in orientation.rejected if labels[n] in targets
    }
    photos = [photo.view.photo for photo in orientation.photos]
    names = [photo.name if epoch.hand_held else photo.camera for photo in photos]
    grey = colourless(surface.colour[::8, ::8], None) & surface.seen[::8, ::8]
    return Legacy(
        time=epoch.time,
        origin=ground.plot.origin,
        grid=model.grid,
        region=ground.region,
        frame=model.frame,
        cameras=dict(zip(names, orientation.cameras, strict=True)),
        targets=targets,
        moved=moved if history.reference else {},
        first_camera=surface.first_camera,
        colourless=float(grey.sum() / max(1, surface.seen[::8, ::8].sum())),
    )
