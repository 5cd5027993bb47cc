"""The shape of a survey's ground and where its photos were taken, from the photos alone."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.features import find_features
from rillwatch_surface._sfm.incremental import reconstruct
from rillwatch_surface._sfm.lenses import LensState
from rillwatch_surface._sfm.model import Model
from rillwatch_surface._sfm.orientation import LEAST_SURVEY_PHOTOS
from rillwatch_surface._sfm.pairs import tie_points
from rillwatch_surface.model._view import View

_EFFORTS = ((1000, 3000), (1800, 7000))  # the photos' longer side in pixels, and features in each
_FOCAL_FACTORS = (1.0, 0.55, 2.0)  # a phone's main camera, its wide one and its long one
_ENOUGH = 0.8  # of the photos


def find_shape(
    views: Sequence[View], states: Mapping[str, LensState], guessed: Collection[str]
) -> tuple[Sequence[View], Model]:
    """The views with the lenses that they were started from, and the model.

    `guessed` names the cameras whose photos do not tell their focal length.
    """
    best: tuple[Sequence[View], Model] | None = None
    for longest_px, most in _EFFORTS:
        ties = tie_points(find_features(views, longest_px, most))
        for factor in _FOCAL_FACTORS if guessed else (1.0,):
            tried = [
                replace(view, lens=replace(view.lens, f=view.lens.f * factor))
                if view.photo.camera in guessed
                else view
                for view in views
            ]
            model = reconstruct(tried, states, ties)
            if model and (best is None or len(model.ties) > len(best[1].ties)):
                best = tried, model
            if best and len(best[1].cameras) >= _ENOUGH * len(views):
                return best
    if best is None:
        raise UnmeasurableError(
            "failed",
            f"No {LEAST_SURVEY_PHOTOS} of the {len(views)} photos could be tied together. Take a step "
            "between photos, and let each share two thirds of its ground with the next.",
        )
    return best
