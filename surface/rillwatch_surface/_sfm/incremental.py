"""Incremental SfM (Schönberger and Frahm, 2016): a pair, then resection, triangulation and adjustment."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from rillwatch_surface._adjustment.block import Block, Observations, PosePrior
from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface._sfm.lenses import LensState, lens_groups, lens_priors
from rillwatch_surface._sfm.model import GATE_RAD, Model, misses_rad, triangulated
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._poses import relative_poses, resect_robustly
from rillwatch_surface.model import ErrorModel
from rillwatch_surface.model._view import View

_LEAST_POINTS = 15  # fewer can agree by chance
_SEEDS_TRIED = 12
_GOOD_ANGLE_RAD = 0.15  # between a seed's rays; wider gains nothing
_ADJUST_EVERY = (
    1.25  # the model is adjusted each time it has grown by this factor, which keeps the work linear
)
_POINTS_PER_PHOTO = 150  # in those adjustments
_FEW_PHOTOS = 5  # too few to find a principal point
_FOCAL_FACTORS = (1.0, 0.8, 1.25, 0.62, 1.6, 0.45, 2.2)  # tried for a second camera


def reconstruct(views: Sequence[View], states: Mapping[str, LensState], ties: Observations) -> Model | None:
    """The largest group of photos that hang together. Unknown lenses are calibrated on the way."""
    best = None
    while len(np.unique(ties.photo)) > (len(best.cameras) if best else 2):
        if (model := _seed(views, ties)) is None:
            break
        taken = list(model.cameras)
        with suppress(np.linalg.LinAlgError):
            model = _extended(model, views, states, ties)
            best, taken = max(best or model, model, key=lambda one: len(one.cameras)), list(model.cameras)
        ties = ties.where(~np.isin(ties.photo, taken))
    return best


def _extended(
    model: Model, views: Sequence[View], states: Mapping[str, LensState], ties: Observations
) -> Model:
    count, adjusted_at = len(model.points), 0
    while True:
        if len(model.cameras) >= _ADJUST_EVERY * adjusted_at:
            model = triangulated(_adjusted(model, views, states), ties, count)
            adjusted_at = len(model.cameras)
        if added := _next_photos(model, views, states, ties):
            model = triangulated({**model.cameras, **added}, ties, count)
        elif adjusted_at < len(model.cameras):
            adjusted_at = 0  # better lenses may let the last photos in
        else:
            return triangulated(dict(sorted(_adjusted(model, views, states).items())), ties, count)


def _seed(views: Sequence[View], ties: Observations) -> Model | None:
    """Two photos with many shared points and a wide base, and a third that settles which pose they have."""
    shows = sparse.csr_matrix(
        (np.ones(len(ties)), (ties.photo, ties.point)), (len(views), ties.point.max() + 1)
    )
    shared = (shows @ shows.T).toarray()
    pairs = np.column_stack(np.unravel_index(np.argsort(-np.triu(shared, 1), axis=None), shared.shape))
    if not (count := np.count_nonzero(np.triu(shared, 1) >= 2 * _LEAST_POINTS)):
        return None
    # The pairs that share most stand closest together, so later ones are tried too.
    tried = np.unique(np.geomspace(1, count, _SEEDS_TRIED).astype(int) - 1)
    best, best_score = None, 0.0
    for a, b in pairs[tried].tolist():
        both = shows[a].multiply(shows[b])
        with_both = (shows @ both.T).toarray()[:, 0]
        with_both[[a, b]] = 0
        third = int(with_both.argmax())
        seen = ties.where(np.isin(ties.photo, [a, b, third]) & np.isin(ties.point, both.indices))
        first, second = (
            own.pixels[np.argsort(own.point)] for own in (seen.where(seen.photo == n) for n in (a, b))
        )
        poses = relative_poses((views[a].lens, views[b].lens), (first, second), GATE_RAD)
        options = [_trio({a: one, b: other}, third, views, seen) for one, other in poses]
        fits = [(_fit(trio, seen), trio) for trio in options if trio]
        if fits:
            fit, trio = max(fits, key=lambda one: one[0])
            if (score := fit * min(1, _angle(trio, a, b) / _GOOD_ANGLE_RAD) ** 2) > best_score:
                best, best_score = trio, score
    return triangulated(best.cameras, ties, ties.point.max() + 1) if best else None


def _trio(pair: dict[int, Camera], third: int, views: Sequence[View], seen: Observations) -> Model | None:
    model = triangulated(pair, seen, seen.point.max() + 1)
    camera = _placed(views[third].lens, model.points, seen.where(seen.photo == third))
    return triangulated(pair | {third: camera}, seen, len(model.points)) if camera else None


def _fit(model: Model, seen: Observations) -> float:
    """Roughly the number of points seen thrice, each counted by how closely its rays meet."""
    thrice = seen.where(model.ties.counts(len(model.points))[seen.point] == 3)
    return float((1 / (1 + (8 * misses_rad(model.cameras, thrice, model.points) / GATE_RAD) ** 2)).sum())


def _angle(model: Model, a: int, b: int) -> float:
    first, second = (model.ground - model.cameras[photo].centre for photo in (a, b))
    angles = np.arctan2(np.linalg.norm(np.cross(first, second), axis=1), (first * second).sum(1))
    return float(np.median(angles)) if len(angles) else 0.0


def _placed(lens: Lens, points: Floats, seen: Observations) -> Camera | None:
    seen = seen.where(np.isfinite(points[seen.point, 0]))
    return resect_robustly(lens, points[seen.point], seen.pixels, max(_LEAST_POINTS, len(seen) // 4))


def _next_photos(
    model: Model, views: Sequence[View], states: Mapping[str, LensState], ties: Observations
) -> dict[int, Camera]:
    """The photos that see most of the model."""
    useful = ties.where(np.isfinite(model.points[ties.point, 0]) & ~np.isin(ties.photo, list(model.cameras)))
    counts = np.bincount(useful.photo, minlength=len(views))
    added: dict[int, Camera] = {}
    group_of = {photo: group for group in lens_groups(views) for photo in group}
    enough = _LEAST_POINTS
    for photo in np.argsort(-counts, kind="stable").tolist():
        if counts[photo] < enough or len(added) >= len(model.cameras):
            break
        seen, lens, known = useful.where(useful.photo == photo), views[photo].lens, {**model.cameras, **added}
        lenses = [known[other].lens for other in group_of[photo] if other in known][:1]
        if not lenses:
            factors = _FOCAL_FACTORS if states[views[photo].photo.camera] == "unknown" else (1.0,)
            lenses = [replace(lens, f=lens.f * factor) for factor in factors]
        if options := [camera for lens in lenses if (camera := _placed(lens, model.points, seen))]:
            misses = [np.median(misses_rad({photo: c}, seen, model.points)) * c.lens.f for c in options]
            added[photo], enough = options[int(np.argmin(misses))], max(enough, counts[photo] / 2)
    return added


def _adjusted(model: Model, views: Sequence[View], states: Mapping[str, LensState]) -> dict[int, Camera]:
    ties, cameras, posed = (
        model.renumbered(),
        tuple(model.cameras.values()),
        [views[n] for n in model.cameras],
    )
    # Each photo keeps a spread of its points, by preference those that many see.
    worth = ties.counts(len(ties)) * np.random.default_rng(0).random(len(ties))
    own = (ties.point[ties.photo == photo] for photo in range(len(cameras)))
    kept = np.unique(np.concatenate([one[np.argsort(-worth[one])[:_POINTS_PER_PHOTO]] for one in own]))
    ties = ties.where(np.isin(ties.point, kept))
    if len(cameras) < _FEW_PHOTOS:
        states = {name: "unknown, few photos" if s == "unknown" else s for name, s in states.items()}
    block = Block(
        cameras=cameras,
        points=model.ground[kept],
        observations=replace(ties, point=np.searchsorted(kept, ties.point)),
        lenses=lens_priors(posed, states, 1.0, ErrorModel()),
        poses={n: PosePrior(camera, 1.0, 1.0) for n, camera in enumerate(cameras)},  # a frame, and no more
    )
    return dict(zip(model.cameras, adjust(block, robust=True).block.cameras, strict=True))
