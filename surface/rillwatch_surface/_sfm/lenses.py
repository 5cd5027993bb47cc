"""How far each lens may stray from what is known of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Literal

import numpy as np

from rillwatch_surface._adjustment.block import LensPrior
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._lens import LENS_TERMS
from rillwatch_surface.model import ErrorModel
from rillwatch_surface.model._view import View

LensState = Literal[
    "refined", "calibrated", "replaced", "refocused", "unknown", "unknown, few photos", "guessed"
]

# Lengths are shares of the focal length. A rig's focal lengths and principal points are in `ErrorModel`.
_SIGMAS: dict[LensState, dict[str, float]] = {
    # Between the reference epoch and a later one, a lens only breathes.
    "refined": {},
    # A calibration ages. Five photos cannot find a distortion, so its terms may only just move: enough
    # that their doubt reaches the precision map.
    "calibrated": {"k1": 5e-4, "k2": 5e-4, "p1": 5e-5, "p2": 5e-5},
    # Another body or lens of the same make, of which there is no file yet.
    "replaced": {"f": 0.05, "cx": 0.01, "cy": 0.01, "k1": 0.01, "k2": 0.01, "p1": 1e-3, "p2": 1e-3},
    # In the hand, a calibrated lens is focused anew.
    "refocused": {"f": 1e-2, "cx": 2e-3, "cy": 2e-3, "k1": 5e-3, "k2": 5e-3, "p1": 2e-4, "p2": 2e-4},
    # The spread among real lenses.
    "unknown": {"f": 0.2, "cx": 0.01, "cy": 0.01, "b1": 1e-4, "k1": 0.2, "k2": 0.3, "k3": 0.3}
    | {"p1": 1e-3, "p2": 1e-3},
    "unknown, few photos": {"f": 0.2, "k1": 0.1, "k2": 0.05},
}
# Where no file tells the focal length, its start must not pull it: a long lens would come out short.
_SIGMAS["guessed"] = _SIGMAS["unknown"] | {"f": 2.0}
_IN_PIXELS = {"f", "cx", "cy", "b1"}


def lens_groups(views: Sequence[View]) -> list[tuple[int, ...]]:
    """The photos that share a lens: those of one camera and size."""
    groups: dict[tuple[str, Lens], list[int]] = {}
    for index, view in enumerate(views):
        groups.setdefault((view.photo.camera, view.lens), []).append(index)
    return [tuple(photos) for photos in groups.values()]


def held_terms_reset(cameras: Sequence[Camera], priors: Sequence[LensPrior]) -> tuple[Camera, ...]:
    """With each held term at its prior's value, and not where a looser adjustment left it."""
    held = {
        photo: {term: getattr(prior.lens, term) for term in compress(LENS_TERMS, prior.sigma == 0)}
        for prior in priors
        for photo in prior.photos
    }
    return tuple(replace(c, lens=replace(c.lens, **held[photo])) for photo, c in enumerate(cameras))


def lens_priors(
    views: Sequence[View], states: Mapping[str, LensState], slack: float, errors: ErrorModel
) -> tuple[LensPrior, ...]:
    """One prior for each lens. `slack` widens them, for a lens that may have been knocked."""
    priors = []
    for photos in lens_groups(views):
        lens, state = views[photos[0]].lens, states[views[photos[0]].photo.camera]
        sigma = lens_sigma(lens, "calibrated" if state == "refined" and slack > 1 else state, errors)
        priors.append(LensPrior(lens, sigma * (1 if state == "replaced" else slack), photos))
    return tuple(priors)


def lens_sigma(lens: Lens, state: LensState, errors: ErrorModel) -> Floats:
    """For each of `LENS_TERMS`."""
    table = _sigmas(state, errors)
    return np.array([table.get(term, 0) * (lens.f if term in _IN_PIXELS else 1) for term in LENS_TERMS])


def _sigmas(state: LensState, errors: ErrorModel) -> dict[str, float]:
    of_rig = {
        "refined": (errors.daily_focal_share, *[errors.daily_centre_share] * 2),
        "calibrated": (errors.calibration_focal_share, *[errors.calibration_centre_share] * 2),
    }
    return _SIGMAS[state] | dict(zip(("f", "cx", "cy"), of_rig.get(state, ()), strict=False))
