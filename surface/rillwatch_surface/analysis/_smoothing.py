"""A Kalman smoother for the change since a reference epoch, run forwards and back.

The level is xₖ = xₖ₋₁ + wₖ with var wₖ = q Δt, and an epoch reads it with its own error.
The surface is a random walk whose steps have heavy tails, so that quiet weeks are averaged and a storm's
step stays sharp. The reference is a noisy observation like any other, since its error is in every change.
"""

from collections.abc import Sequence

import numpy as np

from rillwatch_surface.geometry._arrays import Floats

_RATES = np.logspace(-12, -3, 37)  # m² a day: from a micrometre to 3 cm of wander
_DOUBT = 1.92  # the fastest rate within this log-likelihood of the best is used: the 95 % upper limit
_TAIL_FREEDOM = 2.0
_ROUNDS = 6
_SHORTEST_STEP_DAYS = 0.05  # epochs closer than this are a storm's, when the soil moves fastest
_LEAST_VARIANCE = 1e-14


def _likely_rate(days: Floats, values: Floats, noise: Floats) -> float:
    level, variance, likelihood = np.full(len(_RATES), values[0]), np.full(len(_RATES), noise[0]), 0 * _RATES
    for step, value, own in zip(days, values[1:], noise[1:], strict=True):
        variance = variance + _RATES * step
        spread, surprise = variance + own, value - level
        likelihood -= (np.log(spread) + surprise**2 / spread) / 2
        level, variance = level + variance / spread * surprise, variance * own / spread
    return float(_RATES[likelihood >= likelihood.max() - _DOUBT][-1])


def _both_ways(steps: Floats, values: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    """Levels and variances after Rauch, Tung and Striebel, and the gain that ties each level to the next."""
    levels, variances, gains = values.copy(), noise.copy(), np.empty(len(steps))
    for k, step in enumerate(steps):
        ahead = variances[k] + step
        weight = ahead / (ahead + noise[k + 1])
        levels[k + 1], variances[k + 1] = (
            levels[k] + weight * (values[k + 1] - levels[k]),
            weight * noise[k + 1],
        )
    for k in reversed(range(len(steps))):
        gains[k] = variances[k] / (ahead := variances[k] + steps[k])
        levels[k] += gains[k] * (levels[k + 1] - levels[k])
        variances[k] += gains[k] ** 2 * (variances[k + 1] - ahead)
    return levels, variances, gains


def smooth_change(
    days: Sequence[float] | Floats, change: Sequence[float] | Floats, sigma: Sequence[float] | Floats
) -> tuple[Floats, Floats]:
    """Smoothed changes and their standard deviations, from those measured `days` after the reference.

    The days are in order, and are negative before the reference.
    """
    if not len(days):
        return np.empty(0), np.empty(0)
    measured = np.maximum(np.square(sigma), _LEAST_VARIANCE)
    of_reference = measured.min() / 2
    at = int(np.searchsorted(days, 0))  # the reference's place
    values = np.insert(np.asarray(change, float), at, 0)
    noise = np.insert(measured - of_reference, at, of_reference)
    spans = np.maximum(np.diff(np.insert(days, at, 0)), _SHORTEST_STEP_DAYS)
    steps = _likely_rate(spans, values, noise) * spans
    for _ in range(_ROUNDS):
        levels, variances, gains = _both_ways(steps, values, noise)
        taken = np.diff(levels) ** 2 + variances[:-1] + (1 - 2 * gains) * variances[1:]
        # The rate that Student's t would give these steps, in which one storm weighs little.
        usual = np.sum(taken / steps) / np.sum(spans / steps)
        steps = np.maximum((_TAIL_FREEDOM * usual * spans + taken) / (_TAIL_FREEDOM + 1), _LEAST_VARIANCE)
    levels, variances, gains = _both_ways(steps, values, noise)
    shared = np.append(
        np.cumprod(gains[:at][::-1])[::-1] * variances[at], np.cumprod(gains[at:]) * variances[at + 1 :]
    )
    of_change = np.delete(variances, at) + variances[at] - 2 * shared
    return np.delete(levels, at) - levels[at], np.sqrt(np.maximum(of_change, 0))
