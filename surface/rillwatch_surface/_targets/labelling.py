"""Which disc is which target: the camera pose under which the survey falls on the discs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, permutations

import cv2
import numpy as np

from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._poses import AGREE_RAD, LEAST_POINTS, posed, resect

LEAST_TARGETS = LEAST_POINTS
_ROUGH_RAD = 0.02  # the misfit allowed a pose from three discs
_STRICT = _ROUGH_RAD, _ROUGH_RAD / 2, AGREE_RAD, AGREE_RAD
_LENIENT, _LEAST_IF_LENIENT = (0.06, 0.04, 0.03, 0.025), 7
_TRIANGLES_TRIED = 6
_POSES_REFINED = 12
_MOST_TRIPLES = 150_000  # all those of 54 targets; seconds for each triangle
_SURE_SHARE = 0.75  # of the discs, named
_RIVAL_MISFIT = 3.0  # another naming that fits within this factor is as likely
_NOISE_RAD = 3e-4  # misfits below this, from survey and calibration, cannot tell namings apart
_SAME_WAY = np.cos(np.radians(40))


@dataclass(frozen=True)
class Labelling:
    """`discs` gives the disc of each target that was found."""

    camera: Camera
    discs: dict[int, int]
    misfit_rad: float


def label(lens: Lens, targets: Floats, discs: Floats, hints: Sequence[Camera]) -> list[Labelling]:
    """The namings that fit best: none, one, or several where the layout is symmetric.

    `hints` are poses that the camera may still have or roughly share. They save the search, and settle a tie.
    """
    if min(len(discs), len(targets)) < LEAST_TARGETS:
        return []
    sure = max(5, _SURE_SHARE * min(len(discs), len(targets)))
    poses = [Camera(lens, hint.camera_from_world, hint.centre) for hint in hints]
    found, triangles = [_settle(pose, targets, discs, _STRICT) for pose in poses], _triangles(discs)
    while not any(f and len(f.discs) >= sure for f in found):
        if (triangle := next(triangles, None)) is None:
            # A survey that is centimetres off fits only loosely, and must name nearly all discs.
            loose = [_settle(pose, targets, discs, _LENIENT) for pose in poses]
            found += [f for f in loose if f and len(f.discs) >= max(sure, _LEAST_IF_LENIENT)]
            break
        poses += (more := _poses(lens, targets, discs, triangle))
        found += [_settle(pose, targets, discs, _STRICT) for pose in more]
    # Among many discs, four can fit by chance.
    least = LEAST_TARGETS if len(discs) <= LEAST_TARGETS + 1 else LEAST_TARGETS + 1
    namings = {tuple(f.discs.items()): f for f in found if f and len(f.discs) >= min(least, len(targets))}
    ranked = sorted(namings.values(), key=lambda f: (-len(f.discs), f.misfit_rad))
    best = [
        f
        for f in ranked
        if len(f.discs) == len(ranked[0].discs)
        and f.misfit_rad <= _RIVAL_MISFIT * max(ranked[0].misfit_rad, _NOISE_RAD)
    ]
    if len(best) > 1:
        alike = [f for f in best if any(_faces_same_way(f.camera, hint) for hint in hints)]
        return alike or best
    return best


def _faces_same_way(a: Camera, b: Camera) -> bool:
    return bool((np.trace(a.camera_from_world @ b.camera_from_world.T) - 1) / 2 > _SAME_WAY)


def _triangles(discs: Floats) -> Iterator[list[int]]:
    """Large triangles of the starkest discs, sharing few corners in case one is no target."""

    def area(corners: tuple[int, ...]) -> float:
        return abs(float(np.linalg.det(discs[list(corners[1:])] - discs[corners[0]])))

    uses = np.zeros(len(discs))
    options = {corners: area(corners) for corners in combinations(range(min(len(discs), 12)), 3)}
    for _ in range(min(_TRIANGLES_TRIED, len(options))):
        corners = max(options, key=lambda c: options[c] / 4 ** uses[list(c)].sum())
        del options[corners]
        uses[list(corners)] += 1
        yield list(corners)


def _poses(lens: Lens, targets: Floats, discs: Floats, triangle: list[int]) -> list[Camera]:
    """Try every three targets as the triangle's corners, and keep the poses that most other discs support."""
    rays, scored = lens.nearest_rays(discs), []
    corners = rays[triangle]
    sense = np.linalg.det(corners[1:] - corners[0])
    triples = np.array(list(islice(permutations(range(len(targets)), 3), _MOST_TRIPLES)))
    # Seen from above with y down, a triangle turns the other way than on the map.
    triples = triples[np.linalg.det(targets[triples[:, 1:], :2] - targets[triples[:, :1], :2]) * sense < 0]
    for triple in triples:
        _, turns, shifts = cv2.solveP3P(targets[triple], corners, np.eye(3), None, cv2.SOLVEPNP_AP3P)
        for turn, shift in zip(turns, shifts, strict=True):
            local = targets @ cv2.Rodrigues(turn)[0].T + shift.T
            local = local[local[:, 2] > 0]
            if len(local) >= LEAST_TARGETS:
                squares = ((local[:, None, :2] / local[:, None, 2:] - rays) ** 2).sum(-1)
                nearest = squares.min(0)
                scored.append((np.minimum(nearest, _ROUGH_RAD**2).sum(), turn, shift))
    scored.sort(key=lambda entry: entry[0])
    return [posed(lens, turn, shift) for _, turn, shift in scored[:_POSES_REFINED]]


def _settle(
    camera: Camera | None, targets: Floats, discs: Floats, tolerances: Sequence[float]
) -> Labelling | None:
    """Pair each target with the disc on which it falls and fit the pose again, ever more strictly."""
    for tolerance in tolerances:
        if camera is None:
            return None
        local = camera.local(targets)
        apart = np.linalg.norm(
            local[:, None, :2] / local[:, None, 2:] - camera.lens.nearest_rays(discs), axis=-1
        )
        apart[local[:, 2] <= 0] = np.inf
        pairs = {
            target: int(disc)
            for target, disc in enumerate(apart.argmin(1))
            if apart[target, disc] < tolerance and apart[:, disc].argmin() == target
        }
        if len(pairs) < LEAST_TARGETS:
            return None
        camera = resect(camera.lens, targets[list(pairs)], discs[list(pairs.values())])
    if camera is None or camera.centre[2] < targets[list(pairs), 2].mean():
        return None
    return Labelling(camera, pairs, float(np.sqrt(np.mean([apart[pair] ** 2 for pair in pairs.items()]))))
