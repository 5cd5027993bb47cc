"""From a rig's first poses to an adjusted block, with more effort if the first try is poor."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rillwatch_surface._adjustment.block import Block, Observations
from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.features import find_features, track
from rillwatch_surface._sfm.fine import (
    LOOSE_CONTROL,
    WeakPhotosError,
    adjusted,
    mark_observations,
    weak_photos,
)
from rillwatch_surface._sfm.lenses import lens_priors
from rillwatch_surface._sfm.orientation import LEAST_RIG_PHOTOS, Orientation, Start
from rillwatch_surface._sfm.resection import place_rest
from rillwatch_surface._targets.marks import place_marks
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._lens import LENS_TERMS

_KNOCKED_LENS = 10.0  # the slack for a lens that no longer fits its prior
_KNOCKED_SIGMAS = 5.0
_POOR_RAD = 0.001  # marks this far from their targets mean a poor survey


@dataclass(frozen=True)
class _Effort:
    longest_px: int
    features: int
    gate_rad: float


_EFFORTS = (_Effort(900, 2500, 0.004), _Effort(1800, 8000, 0.015))


def orient(start: Start) -> Orientation:
    best, failure, start = None, None, _settled(start)
    for effort in _EFFORTS:
        try:
            found = _attempt(start, effort)
        except UnmeasurableError as error:
            failure = error
        except np.linalg.LinAlgError:
            failure = UnmeasurableError(
                "failed", "The photos share too little to fix the cameras' positions."
            )
        else:
            best = found if best is None or len(found.photos) > len(best.photos) else best
            if len(best.photos) == len(start.photos):
                break
    if best is None:
        assert failure is not None
        raise failure
    return best


def _settled(start: Start) -> Start:
    """With the cameras fitted to each other by their marks, if a poor survey has left them far from it."""
    placed = {n: camera for n, camera in enumerate(start.cameras) if camera}
    photos, cameras = [start.photos[n] for n in placed], tuple(placed.values())
    marks = mark_observations(place_marks(photos, cameras, start.places), replace(start, photos=photos))
    loose = (LOOSE_CONTROL * start.places.std(0).max()) ** 2 * np.eye(3)
    block = Block(
        cameras=cameras,
        points=start.places,
        observations=replace(marks, sigma_px=np.ones(len(marks))),
        lenses=lens_priors([photo.view for photo in photos], start.lenses, 1.0, start.errors),
        control={n: replace(p, covariance=p.covariance + loose) for n, p in enumerate(start.expected)},
    )
    if start.held or not len(marks) or np.median(abs(block.residuals_px())) < _POOR_RAD * cameras[0].lens.f:
        return start
    with suppress(np.linalg.LinAlgError):
        block = adjust(block).block
    fitted = dict(zip(placed, block.cameras, strict=True))
    return replace(start, cameras=[fitted.get(n) for n in range(len(start.cameras))], places=block.points)


def _attempt(start: Start, effort: _Effort) -> Orientation:
    views = [photo.view for photo in start.photos]
    features = find_features(views, effort.longest_px, effort.features)
    poses = place_rest(start.cameras, [view.lens for view in views], features, effort.gate_rad)
    used = [index for index, camera in enumerate(poses) if camera]
    while len(used) >= LEAST_RIG_PHOTOS:
        cameras = [camera for index in used if (camera := poses[index])]
        ties = track([features[index] for index in used], cameras, effort.gate_rad)[0]
        if not (weak := weak_photos(ties, len(used))):
            try:
                chosen = replace(start, photos=[start.photos[n] for n in used], cameras=cameras)
                return _with_fitting_lenses(chosen, cameras, ties)
            except WeakPhotosError as error:
                weak = error.photos
        used = [index for n, index in enumerate(used) if n not in weak]
    raise UnmeasurableError(
        "failed",
        f"No two of the {len(views)} photos could be tied together. "
        "Look for fog, blur, glare or a camera that was turned away.",
    )


def _with_fitting_lenses(start: Start, cameras: Sequence[Camera], ties: Observations) -> Orientation:
    """Lenses are held near what is known of them, unless the photos then fit poorly or pull them away."""
    with suppress(UnmeasurableError, WeakPhotosError):
        if not _strained((found := adjusted(start, cameras, ties, 1.0)).solution.block):
            return found
    return adjusted(replace(start, systematic={}), cameras, ties, _KNOCKED_LENS)


def _strained(block: Block) -> bool:
    for prior in block.lenses:
        lens, sigma = block.cameras[prior.photos[0]].lens, prior.sigma.copy()
        sigma[0] = np.hypot(sigma[0], block.heat * lens.f)
        apart = [abs(getattr(lens, term) - getattr(prior.lens, term)) for term in LENS_TERMS]
        if np.any((apart > _KNOCKED_SIGMAS * sigma)[:3]):  # a window alone strains the distortion
            return True
    return False
