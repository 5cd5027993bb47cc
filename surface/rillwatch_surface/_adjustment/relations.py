"""Tying a block to what was measured between its targets (Nouwakpo and others), less what is wrong.

Each misfit g(points) / σ is one more observation, and is tested by Baarda's (1968) w = v / σ_v.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rillwatch_surface._adjustment.block import Block, Relation
from rillwatch_surface._adjustment.bundle import Solution, adjust
from rillwatch_surface._adjustment.control import with_control
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface.geometry._arrays import Floats

_WRONG_SIGMAS = 5.0
_STANDS_OUT = 1.05  # two that only check each other fail alike, and then neither can be blamed
_LEAST_CHECKED = 0.02  # the share of an error that shows in its own residual
_MOST_REJECTED = 1 / 3  # beyond this share, it is the tape that is poor


def tie_to_relations(
    block: Block, measured: Sequence[Relation], datum: Sequence[Relation] = ()
) -> tuple[Solution, list[Relation]]:
    """Adjust, and leave out one by one the measurements that disagree with the rest.

    If the rest scatter more than their σ claims, that σ is widened, so that the precision stays honest.
    """
    block = with_control(block, block.control)
    seen = block.observations.counts(len(block.points)) > 0
    kept = [one for one in measured if seen[list(one.points)].all()]
    if not all(seen[list(one.points)].all() for one in datum) or (datum and not kept):
        raise UnmeasurableError("no control", "The targets of the datum could not be measured in two photos.")
    rejected: list[Relation] = []
    while True:
        solution = adjust(replace(block, relations=(*datum, *kept)))
        block, tests = solution.block, [_tests(solution, one) for one in kept]
        worst = np.array([test.max(initial=0) for test in tests])
        second, first = np.sort([0, 0, *worst])[-2:]
        if first < max(_WRONG_SIGMAS, _STANDS_OUT * second) or len(rejected) >= _MOST_REJECTED * len(
            measured
        ):
            break
        rejected.append(kept.pop(int(worst.argmax())))
    every = np.concatenate([[], *tests])
    if len(every) and (excess := float(np.sqrt(np.mean(every**2)))) > 1:
        widened = (replace(one, sigma=one.sigma * excess) for one in kept)
        solution = adjust(replace(block, relations=(*datum, *widened)))
    return solution, rejected


def _tests(solution: Solution, relation: Relation) -> Floats:
    """Baarda's test of each of its lengths that something else checks: the residual over its own σ."""
    misfit, slopes = relation.linearised(solution.block.points)
    checked = 1 - np.diag(slopes @ solution.joint_covariance(np.array(relation.points)) @ slopes.T)
    return abs(misfit[checked > _LEAST_CHECKED]) / np.sqrt(checked[checked > _LEAST_CHECKED])
