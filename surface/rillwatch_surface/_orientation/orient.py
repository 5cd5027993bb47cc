"""From first poses to an adjusted block, with more effort if the first try is poor."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from rillwatch_surface._arrays import Floats
from rillwatch_surface._camera import Camera, Plane, intersect
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._lens import LENS_TERMS
from rillwatch_surface._orientation.adjustment import Solution, adjust
from rillwatch_surface._orientation.block import Block, PointPrior, PosePrior, Relation, Sightings
from rillwatch_surface._orientation.control import (
    FAR_WORSE,
    LEAST_CONTROL,
    believable,
    fixes_frame,
    misfits,
    moved,
    tie_to_control,
    widened,
)
from rillwatch_surface._orientation.features import find_features, track
from rillwatch_surface._orientation.lenses import HEAT, LensState, held_terms_reset, lens_priors
from rillwatch_surface._orientation.panes import corrected, learn_panes
from rillwatch_surface._orientation.patches import refine
from rillwatch_surface._orientation.relations import tie_to_relations
from rillwatch_surface._orientation.resection import place_rest
from rillwatch_surface._orientation.screening import screen
from rillwatch_surface._targets.marks import Evidence, Mark, place_marks
from rillwatch_surface._view import Pane

LEAST_RIG_PHOTOS, LEAST_SURVEY_PHOTOS = 2, 3  # a survey needs a third to choose among poses
NO_MATCH = "The targets in the photos do not match targets.csv. Check the survey's axes and the lens files."
LEAST_TIE_POINTS, MOST_RESIDUAL_PX = 75, 1.0  # the limits of Grothum and others
_LEAST_TIES_PER_PHOTO = 15
# Relief inside a patch shifts its match, and in low sun it shifts them all one way, by 0.1 px and more.
# So however many tie points there are, they weigh no more than this many independent ones.
_INDEPENDENT_TIES = 30
_INDEPENDENT_TIES_PER_PHOTO = 40  # where photos are taken from all sides, such shifts mostly cancel
_LOOSE_CONTROL = 0.01  # σ while blunders are sought, as a share of the targets' spread
_LOOSE_LENS = 4.0  # likewise, as a factor
_CREEP_RAD, _CREEP = 2e-3, 0.005  # how far a camera on a wooden beam strays between days


_KNOCKED_LENS = 10.0  # the slack for a lens that no longer fits its prior
_POOR_RAD = 0.001
_LEAST_NAMED = 0.5  # of the discs that could be targets; a pose that explains fewer fits by chance
_KNOCKED_SIGMAS = 5.0
_CHECKS_BELIEVED = 9  # the adjustment's own covariance counts as this many coordinates of check targets


@dataclass(frozen=True)
class _Effort:
    longest_px: int
    features: int
    gate_rad: float


_EFFORTS = (_Effort(900, 2500, 0.004), _Effort(1800, 8000, 0.015))


@dataclass(frozen=True)
class Imprint:
    """What the reference epoch's model of a camera missed. It is taken off a later epoch's observations.

    `marks` are the residuals of the discs by label, in frame widths.
    """

    pane: Pane
    marks: Mapping[str, Floats]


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
    imprints: Mapping[str, Imprint] = field(default_factory=dict)  # of the cameras that have stayed put


@dataclass(frozen=True)
class Orientation:
    """The block's first points are the targets. `photos` are those that were used, in the block's order.

    `smooth_px` is the error that neighbouring tie points shared. `control_excess` and `check_excess` are how
    many times worse those targets fit than expected. `repeated` cameras repeat the reference's errors.
    """

    photos: Sequence[Evidence]
    solution: Solution
    marks: Sequence[Mark]
    labels: Sequence[str]
    rejected: Sequence[int]
    relocated: Sequence[int]
    rejected_relations: Sequence[Relation]
    smooth_px: float
    control_excess: float
    check_excess: float
    repeated: bool
    lens_slack: float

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
    marks = _sightings(place_marks(photos, cameras, start.places), replace(start, photos=photos))
    loose = (_LOOSE_CONTROL * start.places.std(0).max()) ** 2 * np.eye(3)
    block = Block(
        cameras=cameras,
        points=start.places,
        sightings=replace(marks, sigma_px=np.ones(len(marks))),
        lenses=lens_priors([photo.view for photo in photos], start.lenses, 1.0),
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
        if not (weak := _weak(ties, len(used))):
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


class WeakPhotosError(Exception):
    """These photos were left with too few observations to say where they were taken."""

    def __init__(self, photos: list[int]) -> None:
        self.photos = photos


def _weak(ties: Sightings, photos: int) -> list[int]:
    return np.flatnonzero(np.bincount(ties.photo, minlength=photos) < _LEAST_TIES_PER_PHOTO).tolist()


def _with_fitting_lenses(start: Start, cameras: Sequence[Camera], ties: Sightings) -> Orientation:
    """Lenses are held near what is known of them, unless the photos then fit poorly or pull them away."""
    with suppress(UnmeasurableError, WeakPhotosError):
        if not _strained((found := adjusted(start, cameras, ties, 1.0)).solution.block):
            return found
    return adjusted(replace(start, imprints={}), cameras, ties, _KNOCKED_LENS)


def _strained(block: Block) -> bool:
    for prior in block.lenses:
        lens, sigma = block.cameras[prior.photos[0]].lens, prior.sigma.copy()
        sigma[0] = np.hypot(sigma[0], block.heat * lens.f)
        apart = [abs(getattr(lens, term) - getattr(prior.lens, term)) for term in LENS_TERMS]
        if np.any((apart > _KNOCKED_SIGMAS * sigma)[:3]):  # a window alone strains the distortion
            return True
    return False


def adjusted(start: Start, cameras: Sequence[Camera], ties: Sightings, lens_slack: float) -> Orientation:
    """From a rough pose for every photo and rough tie points, to fine ones and the final adjustment."""
    views, first_tie = [photo.view for photo in start.photos], len(start.expected)
    imprints = {n: found for n, view in enumerate(views) if (found := start.imprints.get(view.photo.camera))}
    panes = {photo: imprint.pane for photo, imprint in imprints.items()}
    rough = _screened(start, cameras, ties, panes, lens_slack * _LOOSE_LENS, final=False)[0]
    fine = refine(views, rough, first_tie, Plane.through(rough.points[np.unique(rough.sightings.point)]))
    block, marks = _screened(start, rough.cameras, fine, panes, lens_slack, final=True)
    kept = block.sightings.where(block.sightings.point >= first_tie)
    if weak := _weak(kept, len(views)):
        raise WeakPhotosError(weak)
    learnt, smooth_px = learn_panes(block.cameras, kept, set(range(len(views))) - set(panes))
    if learnt:
        panes |= learnt
        block, marks = _screened(start, block.cameras, fine, panes, lens_slack, final=True)
    rejected: list[int] = []
    relocated: list[int] = []
    if start.datum:
        solution, wrong = tie_to_relations(replace(block, control={}), start.relations, start.datum)
    else:
        solution, rejected, relocated = _controlled(block, start)
        solution, wrong = (
            tie_to_relations(solution.block, start.relations) if start.relations else (solution, [])
        )
    orientation = Orientation(
        photos=[replace(p, view=replace(p.view, pane=panes[n])) for n, p in enumerate(start.photos)],
        solution=solution,
        marks=marks,
        labels=start.labels,
        rejected=rejected,
        relocated=relocated,
        rejected_relations=wrong,
        smooth_px=smooth_px,
        control_excess=_excess(solution, start),
        check_excess=_check_excess(solution, start, rejected),
        repeated=len(imprints) == len(views),
        lens_slack=lens_slack,
    )
    if not (start.held or start.hand_held):
        named = np.count_nonzero(solution.block.sightings.point < first_tie)
        if named < _LEAST_NAMED * sum(min(len(photo.discs), first_tie) for photo in start.photos):
            raise UnmeasurableError("no control", NO_MATCH)
    if len(orientation.tie_points) < LEAST_TIE_POINTS or orientation.residual_px > MOST_RESIDUAL_PX:
        raise UnmeasurableError(
            "failed",
            f"The photos fit together poorly: {len(orientation.tie_points)} tie points at "
            f"{orientation.residual_px:.2f} px, where {LEAST_TIE_POINTS} at {MOST_RESIDUAL_PX:g} px are "
            "needed. Look for fog, blur or a lens that no longer matches its calibration.",
        )
    return orientation


def _screened(
    start: Start,
    cameras: Sequence[Camera],
    ties: Sightings,
    panes: dict[int, Pane],
    slack: float,
    final: bool,
) -> tuple[Block, list[Mark]]:
    """The block without its blunders, under control so loose that it cannot bend it."""
    lenses = lens_priors([photo.view for photo in start.photos], start.lenses, slack)
    marks, ties = place_marks(start.photos, cameras, start.places), corrected(ties, cameras, panes)
    points = intersect(cameras, ties.photo, ties.point, ties.pixels, ties.point.max(initial=-1) + 1)
    loose = _looseness(start) ** 2 * np.eye(3)
    block = Block(
        cameras=held_terms_reset(cameras, lenses),
        points=np.concatenate([start.places, points]),
        sightings=corrected(_sightings(marks, start), cameras, panes).joined(ties, len(start.expected)),
        lenses=lenses,
        control={n: replace(p, covariance=p.covariance + loose) for n, p in enumerate(start.expected)},
        poses={n: PosePrior(c, _CREEP_RAD, _CREEP) for n, c in enumerate(start.cameras) if start.held and c},
        heat=HEAT if "refined" in start.lenses.values() else 0.0,
    )
    kinds = np.array([mark.disc is None for mark in marks] + [2] * len(ties), int)
    independent = _INDEPENDENT_TIES_PER_PHOTO * len(cameras) if start.hand_held else _INDEPENDENT_TIES
    widening = np.sqrt(max(1, len(np.unique(ties.point)) / independent)) if final else 1.0
    return screen(block, kinds, 2 if final else 1, (1, 1, widening)), marks


def _looseness(start: Start) -> float:
    apart = start.places - [prior.position for prior in start.expected]
    return float(max(_LOOSE_CONTROL * start.places.std(0).max(), np.sqrt(np.mean(apart**2))))


def _sightings(marks: Sequence[Mark], start: Start) -> Sightings:
    """With the reference's own residuals taken off, so that only how a disc has moved since then counts."""
    pixels, sigma_px = [], []
    for mark in marks:
        view, doubt = start.photos[mark.photo].view, 0.0
        offset: Floats = np.zeros(2)
        if mark.disc and (imprint := start.imprints.get(view.photo.camera)) and imprint.marks:
            if (label := start.labels[mark.target]) in imprint.marks:
                offset = imprint.marks[label]
            else:
                doubt = float(np.sqrt(2 * np.mean(np.square(list(imprint.marks.values())))))
        pixels.append(mark.pixel - view.lens.width * offset)
        sigma_px.append(np.hypot(mark.sigma_px, view.lens.width * doubt))
    return Sightings(
        np.array([mark.photo for mark in marks], int),
        np.array([mark.target for mark in marks], int),
        np.reshape(pixels, (-1, 2)),
        np.array(sigma_px, float),
    )


def _excess(solution: Solution, start: Start) -> float:
    ratios = [
        p.covariance[0, 0] / start.expected[n].covariance[0, 0] for n, p in solution.block.control.items()
    ]
    return float(np.sqrt(np.median(ratios))) if ratios else 1.0


def _check_excess(solution: Solution, start: Start, rejected: Sequence[int]) -> float:
    block = solution.block
    seen = np.flatnonzero(block.sightings.counts(len(block.points))[: len(start.expected)] > 1).tolist()
    checks = set(seen) - start.control - start.unsurveyed - set(rejected)
    tests = misfits(
        solution, widened({n: start.expected[n] for n in checks}, _excess(solution, start))
    ).values()
    return max(1.0, float(np.sqrt((sum(tests) + _CHECKS_BELIEVED) / (3 * len(tests) + _CHECKS_BELIEVED))))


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
    solution, rejected = tie_to_control(block, control)
    if _excess(solution, start) > FAR_WORSE:
        solution, rejected = tie_to_control(block, believable(block, control, _looseness(start)))
    checks = {n: p for n, p in seen.items() if n not in control and counts[n] > 1}
    rejected += moved(solution, widened(checks, _excess(solution, start)))
    known = {n: start.relocated[n] for n in rejected if n in start.relocated and counts[n] > 1}
    settled = [n for n in known if n not in moved(solution, known)]
    if settled:
        control = solution.block.control | {n: known[n] for n in settled if n in start.control}
        solution, again = tie_to_control(solution.block, control)
        rejected = [n for n in rejected if n not in settled] + again
    return solution, sorted(rejected), [n for n in settled if n not in rejected]
