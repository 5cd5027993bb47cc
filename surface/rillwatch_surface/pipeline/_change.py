"""An epoch's change since its reference, and the figures by which it is judged."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rillwatch_surface.change._difference import Z_95, Difference, subtract
from rillwatch_surface.change._m3c2 import M3c2, m3c2
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.change._tillage import looks_tilled
from rillwatch_surface.geometry._arrays import Bools
from rillwatch_surface.geometry._plot import coarse_factor
from rillwatch_surface.geometry._rasters import block_mean
from rillwatch_surface.model import Settings
from rillwatch_surface.pipeline._handover import Earlier
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._link import Linked, UnlinkedError


@dataclass(frozen=True)
class Change:
    """`mean` is None if no ground was seen in both epochs.

    `risen` is the share of the plot that is higher, and `risen_lately` the same since the last epoch.
    `significant` is the share beyond the level of detection.
    """

    dod: Difference
    cylinders: M3c2
    mean: float | None
    half_width: float
    significant: float
    risen: float
    risen_lately: float
    kept_shape: bool
    tilled: bool


def measure_change(
    model: HeightModel, history: History, linked: Linked | None, settings: Settings, clear: bool
) -> Change | None:
    """None for a reference epoch. Only a `clear` day shows the clods well enough to notice a tillage."""
    if (reference := history.reference) is None:
        return None
    latest = history.follows or reference
    plain = reference if set(latest.handover.flags) & {"cover", "wet", "glare"} else latest

    @cache
    def new_clods(since: Earlier) -> bool:
        return looks_tilled(since.model.height, model.height, model.sigma)

    @cache
    def risen(since: Earlier) -> float:
        change = (model.height - since.model.height).astype(np.float32)
        patches = block_mean(change, 4 * coarse_factor(model.grid))
        return _share(patches > 0, np.isfinite(patches))

    tilled = clear and new_clods(plain)
    if tilled and linked and linked.by == ("surveys",):
        raise UnlinkedError(
            "No target or camera stayed, and by the new survey the clods are not where they were. "
            "It is in another frame, or the plot was tilled."
        )
    dod = subtract(reference.model, model)
    cylinders = m3c2(dod, reference.model.height, settings)
    mean, sigma = dod.mean_with_sigma(dod.region)
    return Change(
        dod=dod,
        cylinders=cylinders,
        mean=mean if np.isfinite(mean) else None,
        half_width=Z_95 * sigma,
        significant=_share(abs(cylinders.distance) > cylinders.lod, np.isfinite(cylinders.distance)),
        risen=risen(reference),
        risen_lately=risen(latest),
        kept_shape=not new_clods(reference),
        tilled=tilled,
    )


def _share(part: Bools, whole: Bools) -> float:
    return float(part.sum()) / max(1, int(whole.sum()))
