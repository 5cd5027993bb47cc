"""What a tape, a level, a plumb line and a square say of targets, as observations and as checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rillwatch_surface._adjustment.block import Relation
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.model import Constraint

Positions = Mapping[str, Sequence[float]]


def misfit(constraint: Constraint, points: Floats) -> Floats:
    """The lengths by which points miss a constraint. Each has the constraint's σ."""
    step = points[1] - points[0]
    match constraint.kind:
        case "distance":
            return np.array([np.linalg.norm(step) - constraint.value])
        case "height":
            return step[2:] - constraint.value
        case "level":
            return points[:, 2] - points[:, 2].mean()
        case "plumb":
            return step[:2]
        case "right angle":
            other = points[2] - points[1]
            # The product of the arms over its gradient, which moves by this much for a metre at each target.
            return np.array([step @ other / np.linalg.norm([step, other, step - other])])


def relation(constraint: Constraint, index: Mapping[str, int]) -> Relation | None:
    """None unless its targets are in `index`. Two of a level set are enough."""
    points = tuple(index[label] for label in constraint.labels if label in index)
    if len(points) < (2 if constraint.kind == "level" else len(constraint.labels)):
        return None
    return Relation(points, partial(misfit, constraint), constraint.sigma, constraint)


@dataclass(frozen=True)
class TapeErrors:
    """After Nouwakpo and others. Each is a root mean square, and None where nothing was there to check it.

    `length` is in metres, over all distances. The deviations are sideways offsets over length: `x` and `y`
    of the plumb lines, and `z` of the level bars.
    """

    length: float | None
    x: float | None
    y: float | None
    z: float | None


def tape_errors(positions: Positions, constraints: Sequence[Constraint]) -> TapeErrors:
    """How well measured positions, by label, meet constraints whose targets they hold."""
    lengths, plumbs, levels = [], [], []
    for one in constraints:
        if not all(label in positions for label in one.labels):
            continue
        points = np.array([positions[label] for label in one.labels], float)
        steps = points[1:] - points[0]
        slants = steps / np.linalg.norm(steps, axis=1, keepdims=True)
        if one.kind == "distance":
            lengths.append(misfit(one, points)[0])
        elif one.kind == "plumb":
            plumbs.append(slants[0])
        elif one.kind == "level":
            levels.extend(slants[:, 2])
    columns = lengths, [slant[0] for slant in plumbs], [slant[1] for slant in plumbs], levels
    return TapeErrors(*(float(np.sqrt(np.mean(np.square(one)))) if one else None for one in columns))
