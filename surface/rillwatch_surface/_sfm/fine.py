"""From rough poses and tie points to fine ones, and the final adjustment under the control."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rillwatch_surface._adjustment.block import Block, Observations, PosePrior
from rillwatch_surface._adjustment.bundle import Solution
from rillwatch_surface._adjustment.control import (
    FAR_WORSE,
    LEAST_CONTROL,
    believable,
    fixes_frame,
    misfits,
    moved,
    tie_to_control,
    widened,
)
from rillwatch_surface._adjustment.relations import tie_to_relations
from rillwatch_surface._adjustment.screening import screen
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.correction_grids import corrected, fit_grids
from rillwatch_surface._sfm.lenses import held_terms_reset, lens_priors
from rillwatch_surface._sfm.orientation import Orientation, Start
from rillwatch_surface._sfm.patches import refine
from rillwatch_surface._targets.marks import Mark, place_marks
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, Plane, intersect
from rillwatch_surface.model._view import CorrectionGrid

NO_MATCH = "The targets in the photos do not match targets.csv. Check the survey's axes and the lens files."
_LEAST_TIES_PER_PHOTO = 15
_LEAST_SPREAD = 0.03  # of the frame's width: their median distance from their middle
LOOSE_CONTROL = 0.01  # σ while blunders are sought, as a share of the targets' spread
_LOOSE_LENS = 4.0  # likewise, as a factor
_LEAST_NAMED = 0.5  # of the discs that could be targets; a pose that explains fewer fits by chance
_CHECKS_BELIEVED = 9  # the adjustment's own covariance counts as this many coordinates of check targets


class WeakPhotosError(Exception):
    """These photos were left with too few observations to say where they were taken."""

    def __init__(self, photos: list[int]) -> None:
        self.photos = photos


def weak_photos(ties: Observations, photos: int) -> list[int]:
    return np.flatnonzero(np.bincount(ties.photo, minlength=photos) < _LEAST_TIES_PER_PHOTO).tolist()


def _huddled(ties: Observations, cameras: Sequence[Camera]) -> list[int]:
    """The photos whose tie points lie in one spot, as behind a misted window. They fix no pose."""
    own = (ties.pixels[ties.photo == photo] for photo in range(len(cameras)))
    spreads = [np.median(np.linalg.norm(pixels - np.median(pixels, 0), axis=1)) for pixels in own]
    return [n for n, camera in enumerate(cameras) if spreads[n] < _LEAST_SPREAD * camera.lens.width]


def adjusted(start: Start, cameras: Sequence[Camera], ties: Observations, lens_slack: float) -> Orientation:
    """From a rough pose for every photo and rough tie points, to fine ones and the final adjustment."""
    views, first_tie = [photo.view for photo in start.photos], len(start.expected)
    systematic = {
        n: found for n, view in enumerate(views) if (found := start.systematic.get(view.photo.camera))
    }
    grids = {photo: errors.correction for photo, errors in systematic.items()}
    rough = _screened(start, cameras, ties, grids, lens_slack * _LOOSE_LENS, final=False)[0]
    fine = refine(views, rough, first_tie, Plane.through(rough.points[np.unique(rough.observations.point)]))
    block, marks = _screened(start, rough.cameras, fine, grids, lens_slack, final=True)
    kept = block.observations.where(block.observations.point >= first_tie)
    if weak := weak_photos(kept, len(views)) or ([] if start.hand_held else _huddled(kept, cameras)):
        raise WeakPhotosError(weak)
    learnt, smooth_px = fit_grids(block.cameras, kept, set(range(len(views))) - set(grids))
    if learnt:
        grids |= learnt
        block, marks = _screened(start, block.cameras, fine, grids, lens_slack, final=True)
    rejected: list[int] = []
    if start.datum:
        solution, wrong = tie_to_relations(replace(block, control={}), start.relations, start.datum)
    else:
        solution, rejected = _controlled(block, start)
        solution, wrong = (
            tie_to_relations(solution.block, start.relations) if start.relations else (solution, [])
        )
    orientation = Orientation(
        photos=[replace(p, view=replace(p.view, correction=grids[n])) for n, p in enumerate(start.photos)],
        solution=solution,
        marks=marks,
        labels=start.labels,
        rejected=rejected,
        control=start.control,
        held=start.held,
        rejected_relations=wrong,
        smooth_px=smooth_px,
        control_excess=_excess(solution, start),
        check_excess=_check_excess(solution, start, rejected),
        repeated=len(systematic) == len(views),
        lens_slack=lens_slack,
    )
    if not (start.held or start.hand_held):
        named = np.count_nonzero(solution.block.observations.point < first_tie)
        if named < _LEAST_NAMED * sum(min(len(photo.discs), first_tie) for photo in start.photos):
            raise UnmeasurableError("no control", NO_MATCH)
    least, most_px = start.options.least_tie_points, start.options.most_residual_px
    if len(orientation.tie_points) < least or orientation.residual_px > most_px:
        raise UnmeasurableError(
            "failed",
            f"The photos fit together poorly: {len(orientation.tie_points)} tie points at "
            f"{orientation.residual_px:.2f} px, where {least} at {most_px:g} px are "
            "needed. Look for fog, blur or a lens that no longer matches its calibration.",
        )
    return orientation


def _screened(
    start: Start,
    cameras: Sequence[Camera],
    ties: Observations,
    grids: dict[int, CorrectionGrid],
    slack: float,
    final: bool,
) -> tuple[Block, list[Mark]]:
    """The block without its blunders, under control so loose that it cannot bend it."""
    errors = start.errors
    lenses = lens_priors([photo.view for photo in start.photos], start.lenses, slack, errors)
    marks, ties = place_marks(start.photos, cameras, start.places), corrected(ties, cameras, grids)
    points = intersect(cameras, ties.photo, ties.point, ties.pixels, ties.point.max(initial=-1) + 1)
    loose = _looseness(start) ** 2 * np.eye(3)
    block = Block(
        cameras=held_terms_reset(cameras, lenses),
        points=np.concatenate([start.places, points]),
        observations=corrected(mark_observations(marks, start), cameras, grids).joined(
            ties, len(start.expected)
        ),
        lenses=lenses,
        control={n: replace(p, covariance=p.covariance + loose) for n, p in enumerate(start.expected)},
        poses={
            n: PosePrior(c, errors.camera_creep_rad, errors.camera_creep_mm / 1000)
            for n, c in enumerate(start.cameras)
            if start.held and c
        },
        heat=errors.heat_focal_share if "refined" in start.lenses.values() else 0.0,
    )
    kinds = np.array([mark.disc is None for mark in marks] + [2] * len(ties), int)
    # Relief inside a patch shifts its match, and in low sun it shifts them all one way, by 0.1 px and more.
    # So however many tie points there are, they weigh as a few independent ones.
    independent = (
        errors.independent_ties_per_photo * len(cameras) if start.hand_held else errors.independent_ties
    )
    widening = np.sqrt(max(1, len(np.unique(ties.point)) / independent)) if final else 1.0
    return screen(block, kinds, 2 if final else 1, (1, 1, widening), start.options.blunder_sigmas), marks


def _looseness(start: Start) -> float:
    apart = start.places - [prior.position for prior in start.expected]
    return float(max(LOOSE_CONTROL * start.places.std(0).max(), np.sqrt(np.mean(apart**2))))


def mark_observations(marks: Sequence[Mark], start: Start) -> Observations:
    """With the reference's own residuals taken off, so that only how a disc has moved since then counts."""
    pixels, sigma_px = [], []
    for mark in marks:
        view, missed = start.photos[mark.photo].view, 0.0
        offset: Floats = np.zeros(2)
        if mark.disc and (errors := start.systematic.get(view.photo.camera)) and errors.marks:
            if (label := start.labels[mark.target]) in errors.marks:
                offset = errors.marks[label]
            else:
                missed = float(np.sqrt(2 * np.mean(np.square(list(errors.marks.values())))))
        pixels.append(mark.pixel - view.lens.width * offset)
        sigma_px.append(np.hypot(mark.sigma_px, view.lens.width * missed))
    return Observations(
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
    seen = np.flatnonzero(block.observations.counts(len(block.points))[: len(start.expected)] > 1).tolist()
    checks = set(seen) - start.control - start.unsurveyed - set(rejected)
    tests = misfits(
        solution, widened({n: start.expected[n] for n in checks}, _excess(solution, start))
    ).values()
    return max(1.0, float(np.sqrt((sum(tests) + _CHECKS_BELIEVED) / (3 * len(tests) + _CHECKS_BELIEVED))))


def _controlled(block: Block, start: Start) -> tuple[Solution, list[int]]:
    """The final adjustment, and the targets left out. One that stays at a new place is taken up again."""
    counts, limit = block.observations.counts(len(block.points)), start.options.moved_target_sigmas
    seen = {n: prior for n, prior in enumerate(start.expected) if counts[n] and n not in start.unsurveyed}
    control = {n: prior for n, prior in seen.items() if n in start.control}
    if not start.held and not fixes_frame(np.reshape([p.position for p in control.values()], (-1, 3))):
        raise UnmeasurableError(
            "no control",
            f"Only {len(control)} control targets were measured. "
            f"{LEAST_CONTROL} that are not in a line are needed.",
        )
    solution, rejected = tie_to_control(block, control, limit)
    if _excess(solution, start) > FAR_WORSE:
        solution, rejected = tie_to_control(block, believable(block, control, _looseness(start)), limit)
    checks = {n: p for n, p in seen.items() if n not in control and counts[n] > 1}
    rejected += moved(solution, widened(checks, _excess(solution, start)), limit)
    known = {n: start.relocated[n] for n in rejected if n in start.relocated and counts[n] > 1}
    settled = [n for n in known if n not in moved(solution, known, limit)]
    if settled:
        control = solution.block.control | {n: known[n] for n in settled if n in start.control}
        solution, again = tie_to_control(solution.block, control, limit)
        rejected = [n for n in rejected if n not in settled] + again
    return solution, sorted(rejected)
