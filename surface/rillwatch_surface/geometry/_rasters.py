"""Operations on grids that have holes."""

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Bools, Floats

_NARROW_CELLS, _REACH_CELLS = 7, 25  # the radius of a narrow gap, and how far a wide one is entered


def local_mean(values: Floats, sigma: float) -> Floats:
    """A Gaussian mean of the finite values, `sigma` cells wide. NaN where none is near."""
    known = np.isfinite(values)
    weight = cv2.GaussianBlur(known.astype(np.float32), (0, 0), sigma)
    total = cv2.GaussianBlur(np.where(known, values, 0).astype(np.float32, copy=False), (0, 0), sigma)
    return cv2.divide(total, weight)


def filled(values: Floats) -> Floats:
    """With each hole taking the values around it, however wide it is. All NaN stays so."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return values
    coarse = filled(block_mean(values, 2))
    return np.where(known, values, enlarged(coarse, 2, values.shape))


def bridged(values: Floats, region: Bools) -> Floats:
    """With each gap in the region taking the values around it, as far as they reach.

    A narrow gap takes those at its edge. A wide one takes a broad mean, since its edge is often spoilt.
    """
    gaps = np.isnan(values)
    wide = without_specks(gaps, _NARROW_CELLS)
    near = np.where(wide | ~region, np.float32(np.nan), filled(values))
    broad = enlarged(filled(local_mean(block_mean(near, 8), _REACH_CELLS / 8)), 8, values.shape)
    reached = cv2.distanceTransform(gaps.view(np.uint8), cv2.DIST_L2, 3) <= _REACH_CELLS
    return np.where(wide & region & reached, broad, near)


def block_sum(values: Floats | Bools, factor: int) -> Floats:
    """Sums over the cells of `Grid.coarser(factor)`."""
    height, width = (-(-size // factor) for size in values.shape)
    extra = height * factor - values.shape[0], width * factor - values.shape[1]
    whole = cv2.copyMakeBorder(
        values.astype(np.float32, copy=False), 0, extra[0], 0, extra[1], cv2.BORDER_CONSTANT
    )
    return cv2.resize(whole, (width, height), interpolation=cv2.INTER_AREA) * np.float32(factor**2)


def block_mean(values: Floats, factor: int) -> Floats:
    known = np.isfinite(values)
    return cv2.divide(block_sum(np.where(known, values, 0), factor), block_sum(known, factor))


def enlarged(coarse: Floats | Bools, factor: int, shape: tuple[int, ...]) -> Floats:
    """A grid that is `factor` times coarser, interpolated to `shape`."""
    fine = cv2.resize(coarse.astype(np.float32), None, fx=factor, fy=factor, interpolation=cv2.INTER_LINEAR)
    return fine[: shape[0], : shape[1]]


def disc(radius: float) -> np.ndarray:
    """Ones within `radius` cells of the middle."""
    span = np.arange(-int(radius), int(radius) + 1)
    return (np.hypot(span, span[:, None]) <= radius).astype(np.uint8)


def grown(mask: Bools, radius: float) -> Bools:
    return cv2.dilate(mask.view(np.uint8), disc(radius)).view(bool) if mask.any() else mask


def without_specks(mask: Bools, radius: float) -> Bools:
    """Only the parts that can hold a disc of `radius` cells."""
    return (
        cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_OPEN, disc(radius)).view(bool) if mask.any() else mask
    )


def slopes(height: Floats, cell: float) -> tuple[Floats, Floats]:
    """dz/dx and dz/dy of a north-up grid."""
    return (
        cv2.Sobel(height, -1, 1, 0, ksize=1, scale=0.5 / cell, borderType=cv2.BORDER_REPLICATE),
        cv2.Sobel(height, -1, 0, 1, ksize=1, scale=-0.5 / cell, borderType=cv2.BORDER_REPLICATE),
    )
