"""How far each lens may stray from what is known of it."""

from collections.abc import Sequence

import numpy as np

from rillwatch_surface._lens import LENS_TERMS
from rillwatch_surface._orientation.block import LensPrior
from rillwatch_surface._view import View

# A calibration ages. Five photos cannot find a distortion, so its terms may only just move: enough
# that their doubt reaches the precision map. Lengths are shares of the focal length.
_AGED = {"f": 1e-3, "cx": 8e-4, "cy": 8e-4, "k1": 5e-4, "k2": 5e-4, "p1": 5e-5, "p2": 5e-5}
# Between the reference epoch and a later one, a lens only breathes with temperature.
_BREATHING = {"f": 4e-4, "cx": 2e-4, "cy": 2e-4}
_IN_PIXELS = {"f", "cx", "cy"}


def lens_priors(views: Sequence[View], refined: bool, slack: float) -> tuple[LensPrior, ...]:
    """One prior for each camera. `slack` widens them, for a lens that may have been knocked."""
    table = _BREATHING if refined and slack == 1 else _AGED
    priors = []
    for camera in dict.fromkeys(view.photo.camera for view in views):
        photos = tuple(index for index, view in enumerate(views) if view.photo.camera == camera)
        lens = views[photos[0]].lens
        sigma = [table.get(term, 0) * (lens.f if term in _IN_PIXELS else 1) for term in LENS_TERMS]
        priors.append(LensPrior(lens, slack * np.array(sigma), photos))
    return tuple(priors)
