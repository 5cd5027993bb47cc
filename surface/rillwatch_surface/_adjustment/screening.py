"""Removing wrong observations, and learning from the rest how good each kind is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rillwatch_surface._adjustment.block import Block
from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface.geometry._arrays import Bools, Floats, Ints
from rillwatch_surface.model import EngineOptions

_LEAST_BLUNDER_PX = 0.25  # a residual below this is never called wrong
_MEDIAN_OF_CHI2_2 = 1.386
_PRIOR_FREEDOM = 6  # the stated σ counts as this many residuals, so that a handful cannot halve it
_LEAST_SCALE = 0.2


def screen(
    block: Block,
    kinds: Ints,
    rounds: int,
    widening: Sequence[float],
    blunder_sigmas: float = EngineOptions().blunder_sigmas,
) -> Block:
    """Adjust robustly, drop blunders, and rescale the σ of each kind of observation to its residuals.

    A kind's σ is kept `widening[kind]` times its scatter, for errors that its observations share.
    """
    sigma_px = block.observations.sigma_px * np.array(widening)[kinds]
    block = replace(block, observations=replace(block.observations, sigma_px=sigma_px))
    for _ in range(rounds):
        block = adjust(block, robust=True).block
        observations, length = block.observations, np.linalg.norm(block.residuals_px(), axis=1)
        counts = observations.counts(len(block.points))[observations.point]
        # A free point absorbs three of its observations' coordinates, which shrinks their residuals.
        freedom = np.maximum(1 - 1.5 / counts, 0.0)
        squares = (length / observations.sigma_px * np.array(widening)[kinds]) ** 2 / np.maximum(
            freedom, 0.25
        )
        sigma_px, keep = observations.sigma_px.copy(), _in_front(block)
        for kind in np.unique(kinds):
            rows = kinds == kind
            telling = rows & keep & (counts > 1)
            if telling.any():
                limit = blunder_sigmas**2 * max(np.median(squares[telling]) / _MEDIAN_OF_CHI2_2, 0.1)
                keep &= ~rows | (squares < limit) | (length < _LEAST_BLUNDER_PX)
                sigma_px[rows] *= _scale(squares[telling & keep], freedom[telling & keep])
        left = observations.where(keep).counts(len(block.points))
        left[list(block.control)] += 1
        keep &= left[observations.point] >= 2
        block, kinds = (
            replace(block, observations=replace(observations, sigma_px=sigma_px).where(keep)),
            kinds[keep],
        )
    return block


def _scale(squares: Floats, freedom: Floats) -> float:
    variance = (squares @ freedom + _PRIOR_FREEDOM) / (2 * freedom.sum() + _PRIOR_FREEDOM)
    return max(_LEAST_SCALE, float(np.sqrt(variance)))


def _in_front(block: Block) -> Bools:
    photo = block.observations.photo
    centres = np.array([camera.centre for camera in block.cameras])[photo]
    axes = np.array([camera.camera_from_world[2] for camera in block.cameras])[photo]
    return ((block.points[block.observations.point] - centres) * axes).sum(1) > 0
