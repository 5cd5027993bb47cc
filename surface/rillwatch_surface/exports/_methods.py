"""A campaign's methods in words, from what its results record, and the works behind them."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import asdict
from math import sqrt
from statistics import fmean, median

from rillwatch_surface.analysis import Campaign
from rillwatch_surface.analysis._campaign import period_of
from rillwatch_surface.model import EngineOptions, EpochResult, ErrorModel

# By the words that cite them.
WORKS = {
    "Grothum and others": "Grothum, O., Epple, L., Bienert, A., Blanch, X. and Eltner, A. Near-continuous "
    "observation of soil surface changes at single slopes with high spatial resolution via an automated SfM "
    "photogrammetric mapping approach.",
    "James and others 2017": "James, M. R., Robson, S. and Smith, M. (2017). 3-D uncertainty-based "
    "topographic change detection with structure-from-motion photogrammetry: precision maps for ground "
    "control and directly georeferenced surveys. Earth Surface Processes and Landforms.",
    "Lague and others 2013": "Lague, D., Brodu, N. and Leroux, J. (2013). Accurate 3D comparison of complex "
    "topography with terrestrial laser scanner: application to the Rangitikei canyon (N-Z). ISPRS Journal of "
    "Photogrammetry and Remote Sensing 82, 10–26. https://doi.org/10.1016/j.isprsjprs.2013.04.009",
    "Renard and others 1997": "Renard, K. G., Foster, G. R., Weesies, G. A., McCool, D. K. and Yoder, D. C. "
    "(1997). Predicting soil erosion by water: a guide to conservation planning with the Revised Universal "
    "Soil Loss Equation (RUSLE). Agriculture Handbook 703.",
    "Wheaton and others 2010": "Wheaton, J. M., Brasington, J., Darby, S. E. and Sear, D. A. (2010). "
    "Accounting for uncertainty in DEMs from repeat topographic surveys: improved sediment budgets. Earth "
    "Surface Processes and Landforms 35 (2), 136–156.",
}
_CONTROL = {
    "targets": "targets",
    "last good cameras": "the cameras' last known poses",
    "stable ground": "a fit to stable ground",
}


def _listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def _span(values: Iterable[float]) -> str:
    low, high = min(ordered := list(values)), max(ordered)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _shares(words: Sequence[str]) -> str:
    """Each, with its number of epochs unless it holds for all."""
    counts = Counter(words)
    return _listed(
        f"{word} ({_count(n, 'epoch')})" if len(counts) > 1 else word for word, n in counts.items()
    )


def _options(epoch: EpochResult) -> str:
    if not (epoch.engine and epoch.errors):
        return "options that were not recorded"
    usual, used = asdict(EngineOptions()) | asdict(ErrorModel()), asdict(epoch.engine) | asdict(epoch.errors)
    changed = [f"{name} = {value:g}" for name, value in used.items() if value != usual[name]]
    return f"the default options but for {_listed(changed)}" if changed else "the default options"


def _orientation(epochs: Sequence[EpochResult]) -> Iterator[str]:
    if cameras := [len(epoch.cameras) for epoch in epochs if epoch.cameras]:
        yield f"Each epoch was oriented by a bundle adjustment of {_span(cameras)} photos."
    if controls := [_CONTROL[epoch.control] for epoch in epochs if epoch.control]:
        yield f"The frame came from {_shares(controls)}."
    if residuals := [epoch.residual_px for epoch in epochs if epoch.residual_px is not None]:
        yield f"The median RMS reprojection error was {median(residuals):.2f} px."
    checks = [
        (label, target.residual)
        for epoch in epochs
        for label, target in epoch.targets.items()
        if target.role == "check" and target.residual
    ]
    if checks:
        rmse = sqrt(fmean(sum(part**2 for part in residual) for _, residual in checks))
        yield f"The 3-D RMSE at {_count(len(dict(checks)), 'check target')} was {1000 * rmse:.1f} mm."


def _change(campaign: Campaign, epochs: Sequence[EpochResult]) -> Iterator[str]:
    if not (changed := [epoch for epoch in epochs if epoch.reference_time]):
        return
    settings = [campaign.settings_at(epoch.time) for epoch in changed]
    references = _count(len({*map(period_of, changed)}), "reference epoch")
    yield (
        f"Change was measured against {references}, as a DEM of difference with a 95 % level of detection "
        "for each cell (Wheaton and others 2010), and by M3C2 (Lague and others 2013) with precision maps "
        "(James and others 2017) in cylinders of "
        f"{_span(1000 * one.m3c2_radius for one in settings)} mm radius."
    )
    if lods := [epoch.median_lod for epoch in changed if epoch.median_lod is not None]:
        yield f"The median M3C2 level of detection was {1000 * median(lods):.1f} mm."
    if densities := [one.bulk_density for one in settings if one.bulk_density]:
        yield (
            f"Mean lowering was converted to mass with a bulk density of {_span(densities)} t/m³. It "
            "includes settling and compaction, so it is not a sediment yield."
        )


def _sentences(campaign: Campaign, cells: Collection[float]) -> Iterator[str]:
    epochs, chosen = campaign.analysed, campaign.chosen
    first, last = (f"{campaign.local(one.time):%Y-%m-%d}" for one in (chosen[0], chosen[-1]))
    programs = [f"Rillwatch {epoch.version} with {_options(epoch)}" for epoch in epochs]
    yield (
        f"The soil surface was photographed in {_count(len(chosen), 'epoch')} from {first} to {last}"
        + (f" (chosen as: {campaign.filters.summary})." if campaign.filters.summary else ".")
    )
    yield f"It was measured by photogrammetry (compare Grothum and others), using {_shares(programs)}."
    if lost := Counter(epoch.status for epoch in chosen if epoch.status != "ok"):
        causes = ", ".join(f"{status}: {n}" for status, n in lost.items())
        yield f"{_count(lost.total(), 'epoch')} could not be measured ({causes})."
    if unusable := [epoch for epoch in chosen if epoch.status == "ok" and not epoch.usable]:
        flags = ", ".join(f"{f}: {n}" for f, n in Counter(f for one in unusable for f in one.flags).items())
        fate = "kept all the same" if campaign.include_unusable else "left out"
        yield f"{_count(len(unusable), 'epoch')} did not show the soil's own change ({flags}): {fate}."
    yield from _orientation(epochs)
    masks = [_listed(sorted(campaign.settings_at(epoch.time).masks) or ["nothing"]) for epoch in epochs]
    size = _span(1000 * cell for cell in cells)
    yield f"Heights were matched densely on a grid of {size} mm, masking {_shares(masks)}."
    if coverages := [epoch.coverage for epoch in epochs if epoch.coverage is not None]:
        yield f"In the median epoch, {100 * median(coverages):.0f} % of the region has a height."
    yield from _change(campaign, epochs)
    if campaign.rain:
        yield "Storms and their erosivity EI30 follow RUSLE (Renard and others 1997)."


def describe_methods(campaign: Campaign, cells: Collection[float]) -> str:
    """One paragraph on the analysed epochs, whose grids have these `cells`."""
    return " ".join(_sentences(campaign, cells))
