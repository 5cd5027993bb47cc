"""A rig's own days without rain, as a check on the intervals that it states.

Without rain the soil only settles, so what else the mean change does from day to day is error. The step
between two epochs holds two epochs' errors, just as a change since the reference does, and so should
scatter as much as the stated intervals claim.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import exp, hypot, log1p, sqrt

import numpy as np

from rillwatch_surface.analysis._campaign import DAY_S, Campaign, period_of
from rillwatch_surface.analysis._filters import STALE
from rillwatch_surface.change._difference import Z_95
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.model import EpochResult, Rain

_SHORTEST_STEP_S = 6 * 3600.0  # closer epochs share their light, and so their error
_FEWEST_PAIRS = 6
_SETTLING_TERMS = 2  # a steady rate, and one that dies away after tillage
_SIGMAS_PER_MAD, _OUTLIER_SIGMAS, _ROUNDS = 1.4826, 3.5, 4
_ONE_SIDED_95 = 1.645
_LEAST_FACTOR = 1.2  # less is not worth a word, however many pairs show it
_LEAST_SIGMA = 1e-7


@dataclass(frozen=True, kw_only=True)
class DryScatter:
    """The standard deviation of the mean change over `pairs` of dry days, and what the intervals claim.

    Both are None with too few pairs. `widened_by` is their ratio if that is clearly over 1, and else 1.
    """

    pairs: int
    scatter: float | None
    stated: float | None
    widened_by: float
    verdict: str


def _dry_steps(campaign: Campaign, rain: Rain) -> Iterator[tuple[float, float, float, float]]:
    """Each step's change, its stated σ, its days, and its share of a settling that slows with age."""
    last: EpochResult | None = None
    began = 0.0
    for epoch in campaign.chosen:
        if STALE in epoch.flags or not (
            epoch.is_reference or (epoch.usable and epoch.mean_change_95 is not None)
        ):
            continue
        now = epoch.time.timestamp()
        if last is None or period_of(last) != period_of(epoch):
            began = now
        elif (depth_mm := rain.depth_mm(last.time, epoch.time)) is not None and depth_mm < 1e-6:
            if now - (then := last.time.timestamp()) < _SHORTEST_STEP_S:
                continue
            widths = [one.mean_change_95 for one in (last, epoch) if one.mean_change_95 is not None]
            yield (
                (epoch.mean_change or 0) - (last.mean_change or 0),
                max(hypot(*widths) / sqrt(len(widths)) / Z_95, _LEAST_SIGMA),
                (now - then) / DAY_S,
                log1p((now - began) / DAY_S) - log1p((then - began) / DAY_S),
            )
        last = epoch


def _scatter_about_settling(scores: Floats, settling: Floats) -> tuple[float, int]:
    """The standard deviation without outliers, such as a hare's digging, and its degrees of freedom."""
    left = scores
    for _ in range(_ROUNDS):
        kept = np.abs(left) <= _OUTLIER_SIGMAS * _SIGMAS_PER_MAD * np.median(np.abs(left))
        left = scores - settling @ np.linalg.lstsq(settling[kept], scores[kept], rcond=None)[0]
    freedom = int(np.count_nonzero(kept)) - _SETTLING_TERMS
    return sqrt(float(np.sum(left[kept] ** 2)) / freedom), freedom


def dry_scatter(campaign: Campaign, rain: Rain) -> DryScatter:
    """From successive usable epochs with one reference and a whole record of no rain between them."""
    steps = np.array(list(_dry_steps(campaign, rain))).reshape(-1, 2 + _SETTLING_TERMS)
    if (pairs := len(steps)) < _FEWEST_PAIRS:
        verdict = (
            f"The intervals are not checked against days without rain: that takes {_FEWEST_PAIRS} pairs "
            f"of usable epochs with none between them, and there {'is' if pairs == 1 else 'are'} {pairs}."
        )
        return DryScatter(pairs=pairs, scatter=None, stated=None, widened_by=1.0, verdict=verdict)
    sigmas = steps[:, 1]
    ratio, freedom = _scatter_about_settling(steps[:, 0] / sigmas, steps[:, 2:] / sigmas[:, None])
    # The ratio's logarithm is known to about 1/√freedom, since neighbouring steps share an epoch.
    is_larger = ratio > max(exp(_ONE_SIDED_95 / sqrt(freedom)), _LEAST_FACTOR)
    stated = float(np.median(sigmas))
    verdict = (
        f"Over {pairs} pairs of epochs with no rain between them, the mean change scatters by "
        f"{1000 * ratio * stated:.2f} mm (1 σ), where the intervals claim {1000 * stated:.2f} mm. "
    ) + (
        f"The intervals of the series and the storms are therefore widened {ratio:.1f} times."
        if is_larger
        else "They stand as stated."
    )
    return DryScatter(
        pairs=pairs,
        scatter=ratio * stated,
        stated=stated,
        widened_by=ratio if is_larger else 1.0,
        verdict=verdict,
    )


def widening(campaign: Campaign, rain: Rain | None) -> float:
    return dry_scatter(campaign, rain).widened_by if rain else 1.0
