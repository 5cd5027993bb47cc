"""An epoch's fields put together as its result, with the warnings that they call for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface.model import Epoch, EpochResult
from rillwatch_surface.model._result import PhotoResult
from rillwatch_surface.pipeline._photos import Opened

_DUSK = 2  # times `dark_brightness`: photos this dim that then fail, fail for want of light


def refused(refusal: UnmeasurableError, opened: Sequence[Opened], dark: float) -> dict[str, Any]:
    brightness = [o.quality.brightness for o in opened if o.quality]
    if refusal.status in ("failed", "no control", "snow") and np.median(brightness) < _DUSK * dark:
        return {"status": "dark", "reason": "The photos are too dark to measure."}
    return {"status": refusal.status, "reason": refusal.reason}


def result_of(epoch: Epoch, opened: Sequence[Opened], fields: dict[str, Any]) -> EpochResult:
    photos = {}
    for o in opened:
        used = o.photo.name in fields.get("cameras", ())
        left_out = fields["status"] == "ok" and not used and not o.result.problem
        problem = (
            f"{o.photo.name}: it could not be tied to the other photos." if left_out else o.result.problem
        )
        photos[o.photo.name] = o.result.model_copy(update={"used": used, "problem": problem})
    for video in (photo for photo in epoch.photos if photo.name not in photos):
        used = any(photos[o.photo.name].used for o in opened if o.photo.path == video.path)
        photos[video.name] = PhotoResult(camera=video.camera, used=used)
    warnings = [photo.problem for photo in photos.values() if photo.problem]
    warnings += [
        f"Target {label} has moved or was surveyed wrongly, and is left out."
        for label in fields.get("rejected_targets", ())
    ]
    fields = fields | {"warnings": (*warnings, *fields.get("warnings", ()))}
    images = tuple(photo.name for photo in epoch.photos)
    return EpochResult(time=epoch.time, images=images, photos=photos, **fields)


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
