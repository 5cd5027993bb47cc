"""How an epoch's control fared: the tape's errors, wrong marks, and the targets as measured."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface._sfm.tape import TapeErrors, misfit, tape_errors
from rillwatch_surface.formats import write_targets
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.model import Constraint, Site, Target
from rillwatch_surface.model._result import ConstraintResult
from rillwatch_surface.pipeline._orientation_report import measured_targets

_WRONG_MARK_RAD = 0.002  # a mark nearer than this is only careless
_OFF_SIGMAS = 5.0


@dataclass(frozen=True)
class ControlReport:
    constraints: tuple[ConstraintResult, ...]
    checks: TapeErrors
    rejected_marks: dict[str, tuple[str, ...]]
    warnings: tuple[str, ...]


def report_control(site: Site, orientation: Orientation, origin: Floats) -> ControlReport:
    wrong_marks, warnings = _wrong_marks(orientation)
    positions, constraints = _positions(orientation, origin), []
    left_out = [relation.source for relation in orientation.rejected_relations]
    for one in site.constraints:
        result = _constraint_result(one, positions, any(one is other for other in left_out))
        constraints.append(result)
        name = f"The {one.kind} {'+'.join(one.labels)}"
        if result.error is None:
            warnings.append(f"{name} could not be checked: one of its targets was not found in two photos.")
        elif result.rejected or abs(result.error) > _OFF_SIGMAS * one.sigma:
            outcome = "It is left out." if result.rejected else "Measure it again."
            warnings.append(f"{name} is off by {1000 * abs(result.error):.1f} mm. {outcome}")
    for relation in orientation.rejected_relations:
        if relation.source is None:
            warnings.append(f"Target {orientation.labels[relation.points[0]]} is not level with the others.")
    errors = tape_errors(positions, [one for one in site.constraints if one.role == "check"])
    return ControlReport(tuple(constraints), errors, wrong_marks, tuple(warnings))


def _positions(orientation: Orientation, origin: Floats) -> dict[str, list[float]]:
    block = orientation.solution.block
    counts = block.observations.counts(len(block.points))
    return {
        label: (block.points[n] + origin).tolist()
        for n, label in enumerate(orientation.labels)
        if counts[n] > 1
    }


def _constraint_result(
    one: Constraint, positions: dict[str, list[float]], rejected: bool
) -> ConstraintResult:
    error = None
    if all(label in positions for label in one.labels):
        misfits = misfit(one, np.array([positions[label] for label in one.labels]))
        error = float(misfits[abs(misfits).argmax()])
    return ConstraintResult(
        kind=one.kind, labels=one.labels, role=one.role, value=one.value, error=error, rejected=rejected
    )


def _wrong_marks(orientation: Orientation) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    block, labels = orientation.solution.block, orientation.labels
    used = set(zip(block.observations.photo.tolist(), block.observations.point.tolist(), strict=True))
    counts, marked = block.observations.counts(len(block.points)), [mark.target for mark in orientation.marks]
    wrong: dict[str, tuple[str, ...]] = {}
    warnings = []
    for mark in orientation.marks:
        if mark.disc or (mark.photo, mark.target) in used or marked.count(mark.target) < 2:
            continue
        camera, name = block.cameras[mark.photo], orientation.photos[mark.photo].view.photo.name
        miss_px = float(np.linalg.norm(camera.project(block.points[mark.target]) - mark.pixel))
        if counts[mark.target] < 2 or miss_px > _WRONG_MARK_RAD * camera.lens.f:
            wrong[name] = (*wrong.get(name, ()), labels[mark.target])
            warnings.append(
                f"{name}: the mark of {labels[mark.target]} disagrees with the other photos, and is left out."
            )
    return wrong, warnings


def save_targets(path: Path, orientation: Orientation, origin: Floats) -> None:
    """The targets as this epoch measured them, fit to be the `targets.csv` of later epochs or of a rig."""
    measured = measured_targets(orientation)
    shared = orientation.solution.point_covariances(np.array(list(measured), int))
    # One σ for all, since most of it is the frame's, and only the datum makes it small at the origin.
    covariance = shared.mean(0) + np.mean([prior.covariance for prior in measured.values()], axis=0)
    sigma = float(np.sqrt(np.trace(covariance) / 3))
    targets = [
        Target(label=orientation.labels[point], position=tuple((p.position + origin).tolist()), sigma=sigma)
        for point, p in measured.items()
    ]
    write_targets(path, sorted(targets, key=lambda target: (len(target.label), target.label)))
