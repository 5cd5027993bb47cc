"""Erosion, deposition and net change of an area from a DEM of difference, each with an interval.

With Δz a cell's change, σ its standard deviation and a its area, V = a Σ Δz: over all cells (raw), or over
those with |Δz| / σ > z (thresholded). The mass in t/ha is 10 000 ρ V / A, for a bulk density ρ and area A.
The threshold is that of Wheaton and others (2010), as Vinci and others (2017) use it for a plot's soil loss.
"""

from dataclasses import dataclass
from math import exp, hypot, isfinite, pi, sqrt

import numpy as np

from rillwatch_surface._errors import InputError
from rillwatch_surface.analysis._estimate import NO_CHANGE, Estimate, z_score
from rillwatch_surface.change import Difference
from rillwatch_surface.geometry import Polygon, Raster
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._rasters import block_mean, block_sum

_M2_PER_HECTARE = 10_000
_PATCH = 0.25  # metres: hidden ground is taken to differ from the rest as patches of this size do
SETTLING = "Lowering includes settling and compaction, so a mass is not a sediment yield."


class UnseenError(InputError):
    """None of the ground that was asked about was measured."""


def as_soil_loss(change: Estimate | None, bulk_density: float | None) -> Estimate | None:
    return change.scaled(-_M2_PER_HECTARE * bulk_density) if change and bulk_density else None


@dataclass(frozen=True)
class Amount:
    """A volume, also as a depth and a mass spread over all the ground that was seen or bridged."""

    depth: Estimate
    volume_m3: Estimate
    t_per_ha: Estimate | None

    @classmethod
    def of(cls, volume_m3: Estimate, area_m2: float, bulk_density: float | None) -> "Amount":
        depth = volume_m3.scaled(1 / area_m2)
        return cls(depth, volume_m3, depth.scaled(_M2_PER_HECTARE * bulk_density) if bulk_density else None)


@dataclass(frozen=True)
class Balance:
    """Erosion and deposition are both positive. `net` is deposition less erosion: a loss is negative."""

    erosion: Amount
    deposition: Amount
    net: Amount
    eroded_m2: float
    deposited_m2: float


@dataclass(frozen=True, kw_only=True)
class Budget:
    """`raw` counts every cell that was seen, and the hidden ones that take the change around them.

    Its net change is the epoch's own `mean_change`. `thresholded` counts the seen cells whose change is
    significant. `whole_net_m3` is the raw net depth times the whole area, with a wider interval.
    """

    confidence: float
    area_m2: float
    seen_m2: float
    bridged_m2: float = 0.0
    hidden_share: float
    raw: Balance
    thresholded: Balance
    whole_net_m3: Estimate


def t_scores(change: Floats, sigma: Floats) -> Floats:
    """Each cell's change in its own standard deviations."""
    return change / np.maximum(sigma, 1e-9)


def significance(change: Floats, sigma: Floats, confidence: float = 0.95) -> Floats:
    """-1 for significant loss, 1 for significant gain, 0 for neither, and NaN where unseen."""
    t = t_scores(change, sigma)
    return np.sign(t) * (np.abs(t) > z_score(confidence)) + 0.0


def change_maps(change: Difference, confidence: float = 0.95) -> dict[str, Raster]:
    """`change`, `lod` at this confidence, `t_score` and `significance`."""
    bands = {
        "change": change.change,
        "lod": z_score(confidence) * change.sigma,
        "t_score": t_scores(change.change, change.sigma),
        "significance": significance(change.change, change.sigma, confidence),
    }
    return {name: Raster(change.grid, band[None], change.crs) for name, band in bands.items()}


def cells_of(change: Difference, polygon: Polygon | None) -> tuple[Bools, Bools]:
    """The region's cells within the polygon, and those of them that were seen."""
    wanted = change.region & change.grid.inside(polygon) if polygon else change.region
    seen = wanted & np.isfinite(change.change) & np.isfinite(change.sigma)
    if not seen.any():
        where = "was seen in both epochs" if wanted.any() else "lies in the site's region"
        raise UnseenError("", f"no measured ground: none of the {'polygon' if polygon else 'ground'} {where}")
    return wanted, seen


def volume_of(change: Difference, cells: Bools, z: float) -> Estimate:
    """The net volume of those of these cells that were seen or bridged, with their shared errors."""
    mean, sigma = change.mean_with_sigma(cells)
    if not isfinite(mean):
        return NO_CHANGE
    return Estimate.around(mean, z * sigma).scaled(counted_m2(change, cells))


def counted_m2(change: Difference, cells: Bools) -> float:
    """The area of those of these cells that were seen or bridged."""
    return float(np.count_nonzero(cells & np.isfinite(change.bridged)) * change.grid.cell**2)


def _balance(
    change: Difference, wanted: Bools, seen: Bools, least_t: float, z: float, bulk_density: float | None
) -> Balance:
    t, cell_m2 = t_scores(change.change, change.sigma), change.grid.cell**2
    cells, score = (seen, t) if least_t else (wanted, change.bridged)
    lowered, raised = cells & (score < -least_t), cells & (score > least_t)
    # Noise alone adds σ φ(least_t) for each unchanged cell to both sides. √2 exp(-t²/2) averages 1 over
    # such cells and falls to 0 on changed ones.
    unchanged_sigmas = sqrt(2) * float(np.sum(change.sigma[seen] * np.exp(-(t[seen] ** 2) / 2), dtype=float))
    noise_m3 = exp(-(least_t**2) / 2) / sqrt(2 * pi) * unchanged_sigmas * cell_m2

    def amount(volume_m3: Estimate) -> Amount:
        return Amount.of(volume_m3, counted_m2(change, wanted), bulk_density)

    eroded, deposited = volume_of(change, lowered, z).scaled(-1), volume_of(change, raised, z)
    noise_m3 = min(noise_m3, eroded.high, deposited.high)  # it is in both, so it cannot exceed either

    def one_side(volume_m3: Estimate) -> Amount:
        return amount(Estimate(abs(volume_m3.value), max(volume_m3.low - noise_m3, 0.0), abs(volume_m3.high)))

    return Balance(
        erosion=one_side(eroded),
        deposition=one_side(deposited),
        net=amount(volume_of(change, lowered | raised if least_t else wanted, z)),
        eroded_m2=float(np.count_nonzero(lowered) * cell_m2),
        deposited_m2=float(np.count_nonzero(raised) * cell_m2),
    )


def _patch_deviation(change: Difference, seen: Bools) -> float:
    factor = max(1, min(round(_PATCH / change.grid.cell), int(sqrt(np.count_nonzero(seen)) / 4)))
    counts = block_sum(seen, factor)
    means = block_mean(np.where(seen, change.change, np.nan), factor)
    return float(np.std(means[counts >= counts.max() / 2]))


def measure_budget(
    change: Difference,
    *,
    polygon: Polygon | None = None,
    confidence: float = 0.95,
    bulk_density: float | None = None,
) -> Budget:
    """The budget of the region, or of its part in a polygon. Raises ValueError if none of that was seen."""
    z, cell_m2 = z_score(confidence), change.grid.cell**2
    wanted, seen = cells_of(change, polygon)
    area_m2, seen_m2 = (float(np.count_nonzero(cells) * cell_m2) for cells in (wanted, seen))
    raw = _balance(change, wanted, seen, 0, z, bulk_density)
    unknown_m3 = z * (area_m2 - seen_m2) * _patch_deviation(change, seen)
    return Budget(
        confidence=confidence,
        area_m2=area_m2,
        seen_m2=seen_m2,
        bridged_m2=counted_m2(change, wanted & ~seen),
        hidden_share=1 - seen_m2 / area_m2,
        raw=raw,
        thresholded=_balance(change, wanted, seen, z, z, bulk_density),
        whole_net_m3=Estimate.around(
            raw.net.depth.value * area_m2, hypot(raw.net.depth.half_width * area_m2, unknown_m3)
        ),
    )
