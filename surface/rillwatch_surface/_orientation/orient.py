"""From first poses to an adjusted block, with more effort if the first try is poor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rillwatch_surface._arrays import Floats
from rillwatch_surface._camera import Camera, Plane, intersect
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._orientation.adjustment import Solution
from rillwatch_surface._orientation.block import Block, PointPrior, PosePrior, Relation, Sightings
from rillwatch_surface._orientation.control import (
    LEAST_CONTROL,
    believable,
    fixes_frame,
    moved,
    tie_to_control,
)
from rillwatch_surface._orientation.features import find_features, track
from rillwatch_surface._orientation.lenses import LensState, lens_priors
from rillwatch_surface._orientation.patches import refine
from rillwatch_surface._orientation.relations import tie_to_relations
from rillwatch_surface._orientation.resection import place_rest
from rillwatch_surface._orientation.screening import screen
from rillwatch_surface._targets.marks import Evidence, Mark, place_marks

LEAST_PHOTOS = 3
LEAST_TIE_POINTS, MOST_RESIDUAL_PX = 75, 1.0  # the limits of Grothum and others
_LEAST_TIES_PER_PHOTO = 15
# Relief inside a patch shifts its match, and in low sun it shifts them all one way, by 0.1 px and more.
# So however many tie points there are, they weigh no more than this many independent ones.
_INDEPENDENT_TIES = 30
_INDEPENDENT_TIES_PER_PHOTO = 40  # where photos are taken from all sides, such shifts mostly cancel
_LOOSE_CONTROL = 0.01  # σ while blunders are sought, as a share of the targets' spread
_LOOSE_LENS = 4.0  # likewise, as a factor
_CREEP_RAD, _CREEP = 2e-3, 0.005  # how far a camera on a wooden beam strays between days


@dataclass(frozen=True)
class _Effort:
    longest_px: int
    features: int
    gate_rad: float
    lens_slack: float


_EFFORTS = (_Effort(900, 2500, 0.004, 1.0), _Effort(1800, 8000, 0.015, 10.0))


@dataclass(frozen=True)
class Start:
    """What is known before the adjustment. Targets are numbered as in `labels`.

    `places` are where the cameras see them. A target that is `unsurveyed` is only expected where it is seen.
    """

    photos: Sequence[Evidence]
    cameras: Sequence[Camera | None]
    labels: Sequence[str]
    expected: Sequence[PointPrior]
    places: Floats
    control: frozenset[int]
    lenses: Mapping[str, LensState]  # by camera
    hand_held: bool = False
    held: bool = False  # the cameras are an earlier epoch's, and stand in for lost targets
    relocated: Mapping[int, PointPrior] = field(default_factory=dict)  # where moved targets were last seen
    unsurveyed: frozenset[int] = frozenset()
    relations: tuple[Relation, ...] = ()  # as measured
    datum: tuple[Relation, ...] = ()  # they fix the frame where there is no control


@dataclass(frozen=True)
class Orientation:
    """The block's first points are the targets. `photos` are those that were used, in the block's order."""

    photos: Sequence[Evidence]
    solution: Solution
    marks: Sequence[Mark]
    labels: Sequence[str]
    rejected: Sequence[int]
    relocated: Sequence[int]
    rejected_relations: Sequence[Relation]

    @property
    def target_count(self) -> int:
        return len(self.labels)

    @property
    def cameras(self) -> tuple[Camera, ...]:
        return self.solution.block.cameras

    @property
    def ties(self) -> Sightings:
        sightings = self.solution.block.sightings
        return sightings.where(sightings.point >= self.target_count)

    @property
    def tie_points(self) -> Floats:
        return self.solution.block.points[np.unique(self.ties.point)]

    @property
    def tie_sigma_px(self) -> float:
        """The standard deviation of one coordinate of a tie point in one photo."""
        block = self.solution.block
        squares = (block.residuals_px()[block.sightings.point >= self.target_count] ** 2).sum()
        return float(np.sqrt(squares / (2 * len(self.ties) - 3 * len(self.tie_points))))

    @property
    def residual_px(self) -> float:
        return float(np.sqrt(np.mean((self.solution.block.residuals_px() ** 2).sum(1))))


def orient(start: Start) -> Orientation:
    best, failure = None, None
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


def _attempt(start: Start, effort: _Effort) -> Orientation:
    views = [photo.view for photo in start.photos]
    features = find_features(views, effort.longest_px, effort.features)
    poses = place_rest(start.cameras, [view.lens for view in views], features, effort.gate_rad)
    used = [index for index, camera in enumerate(poses) if camera]
    while True:
        if len(used) < LEAST_PHOTOS:
            raise UnmeasurableError(
                "failed",
                f"Only {len(used)} of {len(views)} photos could be tied to the others, and {LEAST_PHOTOS} "
                "are needed. Look for fog, blur or a camera that was turned away.",
            )
        cameras = [camera for index in used if (camera := poses[index])]
        ties = track([features[index] for index in used], cameras, effort.gate_rad)[0]
        weak = np.bincount(ties.photo, minlength=len(used)) < _LEAST_TIES_PER_PHOTO
        if not weak.any():
            photos = [start.photos[index] for index in used]
            return adjusted(replace(start, photos=photos), cameras, ties, effort.lens_slack)
        used = [index for index, is_weak in zip(used, weak, strict=True) if not is_weak]


def adjusted(start: Start, cameras: Sequence[Camera], ties: Sightings, lens_slack: float) -> Orientation:
    """From a rough pose for every photo and rough tie points, to fine ones and the final adjustment."""
    views, first_tie, targets = [photo.view for photo in start.photos], len(start.expected), start.places
    held = {n: PosePrior(camera, _CREEP_RAD, _CREEP) for n, camera in enumerate(cameras) if start.held}
    loose = _looseness(start) ** 2 * np.eye(3)
    independent = _INDEPENDENT_TIES_PER_PHOTO * len(views) if start.hand_held else _INDEPENDENT_TIES

    def screened(cameras: Sequence[Camera], ties: Sightings, final: bool) -> tuple[Block, list[Mark]]:
        marks = place_marks(start.photos, cameras, targets)
        points = intersect(cameras, ties.photo, ties.point, ties.pixels, ties.point.max(initial=-1) + 1)
        block = Block(
            cameras=tuple(cameras),
            points=np.concatenate([targets, points]),
            sightings=_sightings(marks).joined(ties, first_tie),
            lenses=lens_priors(views, start.lenses, lens_slack * (1 if final else _LOOSE_LENS)),
            control={n: replace(p, covariance=p.covariance + loose) for n, p in enumerate(start.expected)},
            poses=held,
        )
        kinds = np.array([mark.disc is None for mark in marks] + [2] * len(ties), int)
        widening = np.sqrt(max(1, len(np.unique(ties.point)) / independent)) if final else 1.0
        return screen(block, kinds, 2 if final else 1, (1, 1, widening)), marks

    rough = screened(cameras, ties, final=False)[0]
    on_ground = rough.points[np.unique(rough.sightings.point)]
    fine = refine(views, rough, first_tie, Plane.through(on_ground))
    block, marks = screened(rough.cameras, fine, final=True)
    if start.datum:
        solution, wrong = tie_to_relations(replace(block, control={}), start.relations, start.datum)
        orientation = Orientation(start.photos, solution, marks, start.labels, (), (), wrong)
    else:
        solution, rejected, relocated = _controlled(block, start)
        solution, wrong = (
            tie_to_relations(solution.block, start.relations) if start.relations else (solution, [])
        )
        orientation = Orientation(start.photos, solution, marks, start.labels, rejected, relocated, wrong)
    if len(orientation.tie_points) < LEAST_TIE_POINTS or orientation.residual_px > MOST_RESIDUAL_PX:
        raise UnmeasurableError(
            "failed",
            f"The photos fit together poorly: {len(orientation.tie_points)} tie points at "
            f"{orientation.residual_px:.2f} px, where {LEAST_TIE_POINTS} at {MOST_RESIDUAL_PX:g} px are "
            "needed. Look for fog, blur or a lens that no longer matches its calibration.",
        )
    return orientation


def _looseness(start: Start) -> float:
    apart = start.places - [prior.position for prior in start.expected]
    return float(max(_LOOSE_CONTROL * start.places.std(0).max(), np.sqrt(np.mean(apart**2))))


def _sightings(marks: Sequence[Mark]) -> Sightings:
    return Sightings(
        np.array([mark.photo for mark in marks], int),
        np.array([mark.target for mark in marks], int),
        np.reshape([mark.pixel for mark in marks], (-1, 2)),
        np.array([mark.sigma_px for mark in marks], float),
    )


def _controlled(block: Block, start: Start) -> tuple[Solution, list[int], list[int]]:
    """The final adjustment, the targets left out, and those taken up again at a new place."""
    counts = block.sightings.counts(len(block.points))
    seen = {n: prior for n, prior in enumerate(start.expected) if counts[n] and n not in start.unsurveyed}
    control = {n: prior for n, prior in seen.items() if n in start.control}
    if not start.held and not fixes_frame(np.reshape([p.position for p in control.values()], (-1, 3))):
        raise UnmeasurableError(
            "no control",
            f"Only {len(control)} control targets were measured. "
            f"{LEAST_CONTROL} that are not in a line are needed.",
        )
    if start.hand_held:
        control = believable(block, control, _looseness(start))
    solution, rejected = tie_to_control(block, control)
    rejected += moved(solution, {n: p for n, p in seen.items() if n not in control and counts[n] > 1})
    known = {n: start.relocated[n] for n in rejected if n in start.relocated and counts[n] > 1}
    settled = [n for n in known if n not in moved(solution, known)]
    if settled:
        control = solution.block.control | {n: known[n] for n in settled if n in start.control}
        solution, again = tie_to_control(solution.block, control)
        rejected = [n for n in rejected if n not in settled] + again
    return solution, sorted(rejected), [n for n in settled if n not in rejected]
