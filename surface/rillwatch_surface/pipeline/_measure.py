"""One epoch, from its photos to its result folder."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from rillwatch_surface._cover.classes import colourless
from rillwatch_surface._cover.sun import sun_elevation_deg
from rillwatch_surface._dense.shape import save_anchorage
from rillwatch_surface._errors import InputError, UnmeasurableError
from rillwatch_surface._sfm.doming import doming_warning, warp_sigma
from rillwatch_surface._sfm.orient import orient
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._memory import memory_errors
from rillwatch_surface.model import Epoch, EpochResult, Site
from rillwatch_surface.model._result import RESULT_FILE
from rillwatch_surface.pipeline._control_report import report_control, save_targets
from rillwatch_surface.pipeline._flags import clods_are_clear, flags_of, is_better_reference, level_after
from rillwatch_surface.pipeline._ground import Measured, measure_ground, on_stable_ground
from rillwatch_surface.pipeline._handover import Earlier, Handover, History, Level
from rillwatch_surface.pipeline._maps import write_change, write_surface
from rillwatch_surface.pipeline._orientation_report import describe, imprints, measured_targets
from rillwatch_surface.pipeline._outcome import refused, result_of
from rillwatch_surface.pipeline._photos import Opened, open_photos, require_enough
from rillwatch_surface.pipeline._start import find_targets, no_control, origin_of, prepare
from rillwatch_surface.pipeline._survey import orient_survey
from rillwatch_surface.pipeline._uncertainty import model_surface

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

    `MemoryError` is raised if memory runs out, and `InputError` if the reference's folder is damaged. Any
    other exception is a bug of ours. None of these is a verdict on the photos, so none leaves a result.
    """
    out, progress = Path(out), progress or (lambda step, done: None)
    out.mkdir(parents=True, exist_ok=True)
    progress("reading photos", 0.0)
    history = _history(reference, previous)
    with memory_errors():
        opened = open_photos(site, epoch, history)
    try:
        require_enough(opened, epoch.hand_held)
        # The work is spread over threads already, and BLAS's own would only spin beside them.
        with threadpool_limits(1, "blas"), memory_errors():
            fields = _measure(site, epoch, opened, history, out, progress)
    except UnmeasurableError as refusal:
        fields = refused(refusal, opened, site.settings.engine.dark_brightness)
    except (np.linalg.LinAlgError, cv2.error) as error:
        _log.debug("measuring the epoch of %s failed", epoch.time, exc_info=True)
        fields = {"status": "failed", "reason": f"The photos' geometry is degenerate ({str(error).strip()})."}
    fields |= {"engine": site.settings.engine, "errors": site.settings.errors}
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
    to_be_fitted = epoch.hand_held and bool(site.settings.stable_ground)
    ground = measure_ground(site, opened, orientation, history, origin, placed=not to_be_fitted)
    if to_be_fitted and history.reference:
        progress("fitting to stable ground", 0.6)
        ground = on_stable_ground(site, opened, ground, history, history.reference)

    progress("writing maps", 0.85)
    return _report(site, epoch, ground, history, out)


def _report(site: Site, epoch: Epoch, ground: Measured, history: History, out: Path) -> dict[str, Any]:
    """Write the maps and what later epochs need, and give the result's fields."""
    orientation, plot, settings, reference = ground.orientation, ground.plot, site.settings, history.reference
    model, precision = model_surface(ground, reference, settings, epoch.hand_held)
    with ThreadPoolExecutor(1) as beside:
        maps = beside.submit(write_surface, out, model, precision, ground.surface, plot)
        change = write_change(out, model, history, settings, clods_are_clear(ground, settings.engine))
        if ground.anchorage:
            save_anchorage(out, ground.anchorage)
    sun_deg = sun_elevation_deg(settings, ground.region, epoch.time)
    flags = flags_of(site, epoch, ground, change, history, sun_deg)
    words, usable = tuple(dict.fromkeys(flag.word for flag in flags)), all(flag.usable for flag in flags)
    _handover(epoch, ground, model, history, words, level_after(epoch, change, usable, history)).save(out)
    control = "targets" if not orientation.solution.block.poses else "last good cameras"
    fields = {"status": "ok", "control": "stable ground" if ground.stable else control, **maps.result()}
    fields |= {"flags": words, "usable": usable, "sun_elevation_deg": sun_deg}
    if change and reference:
        fields |= change.fields(reference.handover.time, settings.bulk_density)
        fields["better_reference"] = is_better_reference(
            epoch, ground, set(words), change, reference.handover, settings.engine
        )
    fields |= describe(site, orientation, history, plot.origin, ground.degraded)
    fields |= report_control(site, orientation, plot.origin)
    fields["warnings"] = (*(flag.sentence for flag in flags), *fields["warnings"], *ground.warnings)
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


def _handover(
    epoch: Epoch,
    ground: Measured,
    model: HeightModel,
    history: History,
    flags: tuple[str, ...],
    level: Level | None,
) -> Handover:
    orientation, surface, labels = ground.orientation, ground.surface, ground.orientation.labels
    targets = {labels[index]: prior for index, prior in measured_targets(orientation).items()}
    moved = history.moved | {
        labels[n]: targets[labels[n]] for n in orientation.rejected if labels[n] in targets
    }
    photos = [photo.view.photo for photo in orientation.photos]
    names = [photo.name if epoch.hand_held else photo.camera for photo in photos]
    grey = colourless(surface.colour[::8, ::8], None) & surface.seen[::8, ::8]
    return Handover(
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
        imprints={} if history.reference or epoch.hand_held else imprints(orientation),
        light=ground.light,
        flags=flags,
        level=level,
    )
