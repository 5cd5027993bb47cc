"""Exposure, by itself and beside the other cameras, which see the same ground in the same light."""

from collections.abc import Mapping

import numpy as np

from rillwatch_surface.model._view import GAMMA, WHITE, View
from rillwatch_surface.planning._check.findings import Exposure, Problem

_WELL_EXPOSED = 0.45
_BRIGHTEST = 0.78  # nearly two stops over, where a target's white spreads into its black
_DARK_MARGIN = 1.5  # over what the engine refuses, since a duller day will come
_CLIPPED, _MOST_CLIPPED = 250, 0.2  # glints and sky take less of a frame
_MOST_STOPS = 1.2  # cameras that meter for themselves differ by up to two thirds of a stop
_VOID = 0.02  # no ground is this black


def exposures(views: Mapping[str, View]) -> dict[str, Exposure]:
    brightness = {name: _brightness(view) for name, view in views.items()}

    def of(name: str) -> Exposure:
        others = [value for other, value in brightness.items() if other != name]
        stops = GAMMA * np.log2(brightness[name] / np.median(others)) if len(others) > 2 else None
        clipped = (views[name].colour[::8, ::8].max(-1) >= _CLIPPED).mean()
        return Exposure(brightness=brightness[name], clipped_share=clipped, stops=stops)

    return {name: of(name) for name in views}


def _brightness(view: View) -> float:
    """Of what the picture shows, which a housing's edge or a fisheye's corners are not."""
    grey = view.levels[view.level_within(400)] / WHITE
    shown = grey[grey > _VOID]
    return max(_VOID / 4, float(np.median(shown if len(shown) > grey.size / 50 else grey)))


def exposure_problem(camera: str, found: Exposure, dark: float) -> Problem | None:
    apart = found.stops or 0.0
    off = max(1.0, abs(apart), abs(GAMMA * np.log2(found.brightness / _WELL_EXPOSED)))
    step = f"{off:.0f} stop{'s' * (round(off) > 1)}"
    is_bright = apart > _MOST_STOPS and found.brightness > _WELL_EXPOSED
    if is_bright or found.brightness > _BRIGHTEST or found.clipped_share > _MOST_CLIPPED:
        white = f", and {found.clipped_share:.0%} of its photo is white" * (found.clipped_share > 0.01)
        advice = (
            f"{camera} is overexposed{white}. Darken it by {step} or more. Look at its mode dial and its "
            "exposure compensation, and shade its window from the sun."
        )
    elif found.brightness < _DARK_MARGIN * dark or (apart < -_MOST_STOPS and found.brightness < 0.3):
        advice = (
            f"{camera} is too dark, by about {step}. Look for a lens cap, and at its mode dial and its "
            "exposure compensation. At dusk, check again by daylight."
        )
    else:
        return None
    return Problem(camera=camera, kind="exposure", advice=advice)
