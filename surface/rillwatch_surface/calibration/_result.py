"""A calibration, with what tells how far to trust it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rillwatch_surface._adjustment.block import Block
from rillwatch_surface._adjustment.bundle import Solution
from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._lens import LENS_TERMS

_CELLS = (9, 6)  # along the frame's longer side, and its shorter
_LEAST_COVERAGE = 0.85
_MOST_FOCAL_SHARE = 0.002
_MOST_RESIDUAL = 2e-4  # of the frame's length; sharp dots give a fifth of this
_LEAST_CONVERGENCE_DEG, _LEAST_ROLL_DEG = 35.0, 45.0


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """`sigmas` and `correlations` are by the names of `Lens`, for the terms that were fitted.

    `cells` counts the measurements in each part of the frame, top row first, and `coverage` is the share of
    those parts that have any. `photos` gives each used photo's residual in pixels, and `left_out` the others'
    causes.
    """

    lens: Lens
    field: str
    sigmas: Mapping[str, float]
    correlations: Mapping[str, Mapping[str, float]]
    residual_px: float
    points: int
    measurements: int
    coverage: float
    cells: tuple[tuple[int, ...], ...]
    photos: Mapping[str, float]
    left_out: Mapping[str, str]
    warnings: tuple[str, ...]


def _rms(residuals: Floats) -> float:
    return float(np.sqrt((residuals**2).sum() / max(1, len(residuals))))


def _advice(block: Block, focal_sigma: float, coverage: float, is_board: bool) -> Iterator[str]:
    lens = block.cameras[0].lens
    axes = np.array([camera.camera_from_world for camera in block.cameras])
    if coverage < _LEAST_COVERAGE:
        yield (
            f"The field covered only {coverage:.0%} of the frame, and distortion is a guess elsewhere. "
            "Add photos with the field in the empty parts."
        )
    if focal_sigma > _MOST_FOCAL_SHARE * lens.f:
        yield f"The focal length is known to only {focal_sigma / lens.f:.1%}. Add close, oblique photos."
    if (axes[:, 2] @ axes[:, 2].T).min() > np.cos(np.radians(_LEAST_CONVERGENCE_DEG)):
        yield "All photos look the same way. Add some at about 45° from each side of the field."
    if not is_board and abs(axes[:, 0] @ axes[:, 0].T).min() > np.cos(np.radians(_LEAST_ROLL_DEG)):
        yield "The camera was never turned on its side. Add such photos, to fix the principal point."
    if _rms(block.residuals_px()) > _MOST_RESIDUAL * max(lens.width, lens.height):
        yield (
            "The residuals are large. Check that focus and zoom were locked, stabilisation was off, "
            f"and the {'board is flat' if is_board else 'field did not move'}."
        )


def describe(
    solution: Solution, field: str, photos: Sequence[str], left_out: Mapping[str, str]
) -> Calibration:
    block = solution.block
    lens, seen, residuals = block.cameras[0].lens, block.observations, block.residuals_px()
    columns = block.columns()[0][0, 6:]
    terms, at = (
        [t for t, column in zip(LENS_TERMS, columns, strict=True) if column >= 0],
        columns[columns >= 0],
    )
    covariance = solution.sigma0**2 * solution.camera_covariance[np.ix_(at, at)]
    sigmas = np.sqrt(np.diag(covariance))
    correlations = (covariance / np.outer(sigmas, sigmas)).tolist()
    bins = _CELLS[::-1] if lens.width >= lens.height else _CELLS
    cells = np.histogram2d(seen.pixels[:, 1], seen.pixels[:, 0], bins, [(0, lens.height), (0, lens.width)])[0]
    coverage = float((cells > 0).mean())
    return Calibration(
        lens=lens,
        field=field,
        sigmas=dict(zip(terms, sigmas.tolist(), strict=True)),
        correlations={
            t: dict(zip(terms, row, strict=True)) for t, row in zip(terms, correlations, strict=True)
        },
        residual_px=_rms(residuals),
        points=len(np.unique(seen.point)),
        measurements=len(seen),
        coverage=coverage,
        cells=tuple(map(tuple, cells.astype(int).tolist())),
        photos={name: _rms(residuals[seen.photo == n]) for n, name in enumerate(photos)},
        left_out=dict(sorted(left_out.items())),
        warnings=tuple(_advice(block, sigmas[0], coverage, field == "chessboard")),
    )
