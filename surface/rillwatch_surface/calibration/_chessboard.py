"""Finds the inner corners of a chessboard, whose size need not be known."""

import cv2
import numpy as np

from rillwatch_surface.geometry._arrays import Bytes, Floats

_SEARCHED_PX = 1400
_FEWEST_CORNERS = 20  # floor tiles and ring codes make smaller boards by chance
_REFINED = (cv2.TERM_CRITERIA_EPS + cv2.TERM_CRITERIA_COUNT, 40, 0.001)
_WINDOW_SHARE, _WIDEST_WINDOW_PX = 0.3, 20  # of a square's side; in a wider one, distortion bends the edges


def find_corners(grey: Bytes) -> Floats | None:
    """Pixels by row and column, in an order that is not mirrored."""
    small, scale = grey, 1
    while max(small.shape) > _SEARCHED_PX:
        small, scale = cv2.pyrDown(small), 2 * scale
    found, corners, layout = cv2.findChessboardCornersSBWithMeta(small, (4, 4), cv2.CALIB_CB_LARGER)
    if not found or layout.size < _FEWEST_CORNERS:
        return None
    grid = scale * corners.reshape(*layout.shape, 2)
    side = min(np.linalg.norm(np.diff(grid, axis=axis), axis=2).min() for axis in (0, 1))
    half = int(np.clip(_WINDOW_SHARE * side, 2, _WIDEST_WINDOW_PX))
    grid = cv2.cornerSubPix(grey, grid.reshape(-1, 1, 2), (half, half), (-1, -1), _REFINED).reshape(
        grid.shape
    )
    if np.linalg.det([grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]]) < 0:
        grid = grid[::-1]
    return grid.astype(float)
