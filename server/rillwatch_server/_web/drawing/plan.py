"""A small plan of a site's targets, in which swapped axes or a wrong unit show at a glance."""

import math
from dataclasses import dataclass

import numpy as np

from rillwatch_surface import Site, Target

_WIDTH, _TALLEST, _MARGIN, _FOOT = 320, 220, 26, 22


@dataclass(frozen=True)
class Plan:
    """In the picture's pixels. The scale bar is `bar` of them long, and stands for `bar_m`."""

    width: int
    height: int
    pins: list[tuple[Target, float, float]]
    region: list[list[float]]
    bar: float
    bar_m: float
    extent_m: list[float]
    heights_m: tuple[float, float] | None


def plan_of(site: Site) -> Plan | None:
    """None for control without coordinates."""
    if not site.targets:
        return None
    places = np.array([target.position[:2] for target in site.targets])
    corners = np.reshape(site.settings.region or (), (-1, 2))
    every = np.vstack([places, corners])
    spans = np.maximum(np.ptp(every, axis=0), 1e-6)
    scale = float(min((np.array([_WIDTH, _TALLEST]) - 2 * _MARGIN) / spans))
    height = round(spans[1] * scale) + 2 * _MARGIN
    pixels = (
        ((every - (every.min(0) + every.max(0)) / 2) * [scale, -scale] + [_WIDTH / 2, height / 2])
        .round(1)
        .tolist()
    )
    most_m = _WIDTH / 3 / scale
    bar_m = max(
        step
        for times in (1, 2, 5)
        if (step := times * 10 ** math.floor(math.log10(most_m))) <= most_m * 1.001
    )
    heights = [target.position[2] for target in site.targets if not target.plan_only]
    return Plan(
        width=_WIDTH,
        height=height + _FOOT,
        pins=[(target, x, y) for target, (x, y) in zip(site.targets, pixels, strict=False)],
        region=pixels[len(places) :],
        bar=round(bar_m * scale, 1),
        bar_m=bar_m,
        extent_m=np.ptp(places, axis=0).tolist(),
        heights_m=(min(heights), max(heights)) if heights else None,
    )
