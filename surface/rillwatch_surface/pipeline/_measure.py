"""One epoch, from its photos to its result folder.

photos → orientation → link → ground → heights and their errors → change → flags → maps, handover, result
"""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from rillwatch_surface._cover.sun import sun_elevation_deg
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface.geometry._memory import memory_errors
from rillwatch_surface.model import Epoch, EpochResult, Site
from rillwatch_surface.model._result import RESULT_FILE
from rillwatch_surface.pipeline._change import measure_change
from rillwatch_surface.pipeline._flags import clods_are_clear, judge
from rillwatch_surface.pipeline._ground import measure_ground, on_stable_ground
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._link import UnlinkedError, link_across, require_same_map
from rillwatch_surface.pipeline._maps import write_maps
from rillwatch_surface.pipeline._outcome import Measurement, handover_of, refused, result_of
from rillwatch_surface.pipeline._photos import Opened, open_photos, require_enough
from rillwatch_surface.pipeline._start import orient_rig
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
    So it can if nothing links the two, and `new_period` then says why. `previous` is the folder of the latest
    measured epoch. It lends its cameras if the targets are lost, knows where knocked targets stand, and hands
    on the link across a repair. `progress` is told each step's name and the share done.

    `MemoryError` is raised if memory runs out, and `InputError` if the reference's folder is damaged. Any
    other exception is a bug of ours. None of these is a verdict on the photos, so none leaves a result.
    """
    out, progress = Path(out), progress or (lambda step, done: None)
    out.mkdir(parents=True, exist_ok=True)
    history, now = History.load(site, epoch, reference, previous), site.at(epoch.time)
    # The work is spread over threads already, and BLAS's own would only spin beside them.
    with threadpool_limits(1, "blas"):
        try:
            require_same_map(site, epoch.time, history)
            result = _attempt(now, epoch, history, out, progress)
        except UnlinkedError as error:
            result = _attempt(now, epoch, History(), out, progress)
            said = f"Nothing links this epoch to its reference, so a new period starts. {error}"
            result = result.model_copy(
                update={"new_period": str(error), "warnings": (said, *result.warnings)}
            )
    (out / RESULT_FILE).write_text(result.model_dump_json(indent=1), "utf-8")
    return result


def _attempt(site: Site, epoch: Epoch, history: History, out: Path, progress: Progress) -> EpochResult:
    progress("reading photos", 0.0)
    opened: Sequence[Opened] = ()
    try:
        with memory_errors():
            opened = open_photos(site, epoch, history)
            require_enough(opened, epoch.hand_held)
            return _measure(site, epoch, opened, history, out, progress)
    except UnmeasurableError as refusal:
        return refused(site, epoch, opened, refusal)
    except (np.linalg.LinAlgError, cv2.error) as error:
        _log.debug("measuring the epoch of %s failed", epoch.time, exc_info=True)
        reason = f"The photos' geometry is degenerate ({str(error).strip()})."
        return refused(site, epoch, opened, UnmeasurableError("failed", reason))


def _measure(
    site: Site, epoch: Epoch, opened: Sequence[Opened], history: History, out: Path, progress: Progress
) -> EpochResult:
    settings, to_be_fitted = site.settings, epoch.hand_held and bool(site.settings.stable_ground)
    progress("orienting cameras", 0.1)
    # With no coordinates to look for, a rig's photos are oriented as a survey's are.
    orientation = (orient_survey if epoch.hand_held or not site.targets else orient_rig)(
        site, opened, history
    )
    linked = None if to_be_fitted else link_across(site, orientation, history)

    progress("matching the surface", 0.4)
    ground = measure_ground(
        site, opened, linked.orientation if linked else orientation, history, not to_be_fitted
    )
    if to_be_fitted and history.reference:
        progress("fitting to stable ground", 0.6)
        ground = on_stable_ground(site, opened, ground, history, history.reference)

    heights = model_surface(ground, history, linked, settings, epoch.hand_held)
    change = measure_change(
        heights.model, history, linked, settings, clods_are_clear(ground, settings.engine)
    )
    sun_deg = sun_elevation_deg(settings, ground.region, epoch.time)
    judgement = judge(site, epoch, opened, ground, linked, change, history, sun_deg)

    progress("writing maps", 0.85)
    write_maps(out, ground, heights, change, epoch.hand_held)
    measurement = Measurement(ground, linked, heights, change, judgement, sun_deg)
    handover_of(site, epoch, opened, history, measurement).save(out)
    return result_of(site, epoch, opened, history, measurement)
