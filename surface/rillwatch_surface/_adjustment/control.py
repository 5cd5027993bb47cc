"""Tying a block to its control, without the targets that have moved or were surveyed wrongly.

It is Baarda's (1968) data snooping, a point at a time: T = vᵀ (C_prior - C_adjusted)⁻¹ v for its residual v.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rillwatch_surface._adjustment.block import Block, PointPrior
from rillwatch_surface._adjustment.bundle import Solution, adjust
from rillwatch_surface.geometry._arrays import Floats

LEAST_CONTROL = 3
_MEDIAN_OF_CHI2_3 = 2.366
_MOST_REJECTED = 1 / 3  # beyond this share, it is the survey that is poor
_SETTLING_ROUNDS = 6
FAR_WORSE = 3.0  # than the stated σ
_LEAST_WIDTH = 0.02  # control narrower than this share of its length is a line


def fixes_frame(positions: Floats) -> bool:
    if len(positions) < LEAST_CONTROL:
        return False
    extent = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    return bool(extent[1] > _LEAST_WIDTH * extent[0])


def with_control(block: Block, control: Mapping[int, PointPrior]) -> Block:
    """The block under this control. A target in one photo alone tells nothing unless it is control."""
    observations = block.observations
    keep = (observations.counts(len(block.points))[observations.point] >= 2) | np.isin(
        observations.point, list(control)
    )
    return replace(block, control=dict(control), observations=observations.where(keep))


def widened(control: Mapping[int, PointPrior], factor: float) -> dict[int, PointPrior]:
    return {point: replace(p, covariance=p.covariance * factor**2) for point, p in control.items()}


def believable(block: Block, control: Mapping[int, PointPrior], loose: float) -> dict[int, PointPrior]:
    """The control with the σ that it shows, if that is far above what it claims, as a hand-held GPS's is.

    The σ is lowered to it from `loose`, since poor control that is held tightly would bend the block.
    """
    stated = np.sqrt(np.median([np.trace(prior.covariance) / 3 for prior in control.values()]))
    factor = loose / stated
    for _ in range(_SETTLING_ROUNDS):
        if factor < FAR_WORSE:
            break
        solution = adjust(with_control(block, widened(control, factor)))
        tests = list(misfits(solution, solution.block.control).values())
        block, change = solution.block, float(np.sqrt(np.median(tests) / _MEDIAN_OF_CHI2_3))
        factor *= change
        if abs(change - 1) < 0.1:
            break
    return widened(control, factor if factor >= FAR_WORSE else 1.0)


def tie_to_control(
    block: Block, control: Mapping[int, PointPrior], sigmas: float
) -> tuple[Solution, list[int]]:
    """Adjust, and leave out one by one the targets that lie `sigmas` from where the rest put them.

    If the rest scatter more than their σ claims, that σ is widened, so that the precision stays honest.
    """
    control = dict(control)
    solution = adjust(with_control(block, control))
    tests = misfits(solution, control)
    rejected: list[int] = []
    most = len(control) * _MOST_REJECTED
    # One blunder spreads into the others' tests, so each is judged by what is left once all suspects are out.
    suspects: list[int] = []
    rest, trial, trial_tests = dict(control), solution, tests
    while trial_tests and max(trial_tests.values()) > sigmas**2 and len(suspects) < most:
        worst = max(trial_tests, key=trial_tests.__getitem__)
        del rest[worst]
        if not fixes_frame(np.reshape([prior.position for prior in rest.values()], (-1, 3))):
            break
        suspects.append(worst)
        worst_test, trial = trial_tests[worst], adjust(with_control(trial.block, rest))
        trial_tests = misfits(trial, rest)
        if worst_test > sigmas**2 * _excess(trial_tests):
            control, solution, tests, rejected = dict(rest), trial, trial_tests, list(suspects)
    if (excess := _excess(tests)) > 1:
        solution = adjust(with_control(solution.block, widened(control, np.sqrt(excess))))
    return solution, rejected


def moved(solution: Solution, expected: Mapping[int, PointPrior], sigmas: float) -> list[int]:
    """Which of these points, none of them control, are not where they were."""
    return [point for point, test in misfits(solution, expected).items() if test > sigmas**2]


def misfits(solution: Solution, expected: Mapping[int, PointPrior]) -> dict[int, float]:
    """χ² of each point's distance from its expected place, as if it had been left out of the adjustment."""
    tests, block = {}, solution.block
    covariances = solution.point_covariances(np.array(list(expected), int))
    for (point, prior), covariance in zip(expected.items(), covariances, strict=True):
        spread = prior.covariance + (-covariance if point in block.control else covariance)
        spread = spread + 1e-6 * np.trace(prior.covariance) * np.eye(3)  # where nothing checks a direction
        misfit = block.points[point] - prior.position
        tests[point] = abs(float(misfit @ np.linalg.solve(spread, misfit)))
    return tests


def _excess(tests: Mapping[int, float]) -> float:
    return max(1.0, float(np.median(list(tests.values()))) / _MEDIAN_OF_CHI2_3) if tests else 1.0
