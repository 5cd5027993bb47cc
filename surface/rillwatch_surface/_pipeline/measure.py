"""One epoch, from its photos to its result folder."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rillwatch_surface._arrays import Bools, Floats
from rillwatch_surface._change.model import HeightModel
from rillwatch_surface._compiled import in_threads
from rillwatch_surface._dense.layer import Layer
from rillwatch_surface._dense.surface import Surface, measure_surface
from rillwatch_surface._errors import InputError, UnmeasurableError
from rillwatch_surface._masks.cover import Cover, colourless, find_cover
from rillwatch_surface._masks.quality import DARK, clear_views
from rillwatch_surface._orientation.orient import Orientation, Start, orient
from rillwatch_surface._pipeline.bearings import describe, measured_targets
from rillwatch_surface._pipeline.layout import lay_out
from rillwatch_surface._pipeline.legacy import Earlier, History, Legacy
from rillwatch_surface._pipeline.maps import model_surface, write_change, write_surface
from rillwatch_surface._pipeline.photos import Opened, open_photos, require_enough
from rillwatch_surface._pipeline.result import RESULT_FILE, EpochResult
from rillwatch_surface._pipeline.start import find_targets, no_control, origin_of, prepare
from rillwatch_surface._plot import Plot
from rillwatch_surface._site import Epoch, Site

Progress = Callable[[str, float], None]

_LEAST_COVERAGE = 0.05
_DUSK = 2 * DARK  # photos this dim that then fail, fail for want of light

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
        fields = _refused(refusal, opened)
    except (ValueError, ArithmeticError, LookupError) as error:
        _log.debug("measuring the epoch of %s failed", epoch.time, exc_info=True)
        fields = {
            "status": "failed",
            "reason": f"The reconstruction broke down ({type(error).__name__}: {error}).",
        }
    result = _result(epoch, opened, fields)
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
    progress("finding targets", 0.08)
    origin = origin_of(site, history)
    photos = find_targets(site, [o.view for o in opened if o.view])
    start, white = prepare(site, photos, history, origin)

    progress("orienting cameras", 0.18)
    orientation = _orient(start)
    plot = lay_out(site, orientation, history, origin)
    clear, degraded = _clear_views(opened, orientation, plot)

    progress("matching the surface", 0.4)
    surface = _surface(site, orientation, plot, clear, white, history)

    progress("writing maps", 0.85)
    model, precision = model_surface(surface, orientation, plot, history.reference, site.settings.crs)
    maps, change = in_threads(
        lambda write: write(),
        (
            lambda: write_surface(out, model, precision, surface, plot),
            lambda: write_change(out, model, history, site.settings),
        ),
    )
    _legacy(site, epoch, orientation, surface, model, history, origin).save(out)
    control = "last good cameras" if start.held else "targets"
    return (
        {"status": "ok", "control": control}
        | describe(site, orientation, history, origin, degraded)
        | maps
        | change
    )


def _orient(start: Start) -> Orientation:
    try:
        return orient(start)
    except UnmeasurableError:
        if start.held:
            raise no_control(start.photos) from None
        raise


def _clear_views(opened: Sequence[Opened], orientation: Orientation, plot: Plot) -> tuple[Bools, Floats]:
    """Where on the coarse grid each photo is clear, and the share of its view of the region that is not."""
    quality = {o.photo.name: o.quality for o in opened if o.quality}
    qualities = [quality[photo.view.photo.name] for photo in orientation.photos]
    framed, clear = clear_views(qualities, orientation.cameras, plot.coarse_points)
    framed &= plot.coarse_share(plot.region) > 0
    return clear, (framed & ~clear).sum((1, 2)) / np.maximum(framed.sum((1, 2)), 1)


def _surface(
    site: Site, orientation: Orientation, plot: Plot, clear: Bools, white: Floats | None, history: History
) -> Surface:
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


def _legacy(
    site: Site,
    epoch: Epoch,
    orientation: Orientation,
    surface: Surface,
    model: HeightModel,
    history: History,
    origin: Floats,
) -> Legacy:
    labels = [target.label for target in site.targets]
    targets = {labels[index]: prior for index, prior in measured_targets(orientation).items()}
    moved = history.moved | {
        labels[n]: targets[labels[n]] for n in orientation.rejected if labels[n] in targets
    }
    names = [photo.view.photo.camera for photo in orientation.photos]
    grey = colourless(surface.colour[::8, ::8], None) & surface.seen[::8, ::8]
    return Legacy(
        time=epoch.time,
        origin=origin,
        grid=model.grid,
        frame=model.frame,
        cameras=dict(zip(names, orientation.cameras, strict=True)),
        targets=targets,
        moved=moved if history.reference else {},
        first_camera=surface.first_camera,
        colourless=float(grey.sum() / max(1, surface.seen[::8, ::8].sum())),
    )


def _refused(refusal: UnmeasurableError, opened: Sequence[Opened]) -> dict[str, Any]:
    brightness = [o.quality.brightness for o in opened if o.quality]
    if refusal.status in ("failed", "no control", "snow") and np.median(brightness) < _DUSK:
        return {"status": "dark", "reason": "The photos are too dark to measure."}
    return {"status": refusal.status, "reason": refusal.reason}


def _result(epoch: Epoch, opened: Sequence[Opened], fields: dict[str, Any]) -> EpochResult:
    photos = {}
    for o in opened:
        used = o.photo.name in fields.get("cameras", ())
        left_out = fields["status"] == "ok" and not used and not o.result.problem
        problem = (
            f"{o.photo.name}: it could not be tied to the other photos." if left_out else o.result.problem
        )
        photos[o.photo.name] = o.result.model_copy(update={"used": used, "problem": problem})
    warnings = [photo.problem for photo in photos.values() if photo.problem]
    warnings += [
        f"Target {label} has moved or was surveyed wrongly, and is left out."
        for label in fields.get("rejected_targets", ())
    ]
    if fields.get("control") == "last good cameras":
        warnings.append("Too few targets were found, so the cameras are taken to stand where they last did.")
    if fields.get("apparent_tillage"):
        warnings.append("The soil looks freshly tilled. If it was, add the date to `tillage`.")
    return EpochResult(
        time=epoch.time, images=tuple(photos), photos=photos, warnings=tuple(warnings), **fields
    )
