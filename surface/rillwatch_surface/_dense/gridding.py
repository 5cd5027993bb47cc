"""Laying a depth map's surface onto the map's cells."""

import numpy as np

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._compiled import kernel

CHANNELS = 8  # a whole vector register
AREA, HEIGHT, SQUARE, VARIANCE, LENGTH, SEEN, U, V = range(CHANNELS)
COLOUR_WEIGHT = 1e-3  # an unmatched pixel gives a cell its colour only if no matched one does


@kernel
def deposit(
    parallax: Floats,
    sigma_px: Floats,
    ncc: Floats,
    u: Floats,
    v: Floats,
    window: Floats,
    grid_from_camera: Floats,
    longest: np.float32,
    least_ncc: np.float32,
    sums: Floats,
) -> None:
    """Add each square of four pixels to the cells beneath it, weighted by the area that it covers there.

    `u` and `v` are the pixels' places in the photo, for colour. `grid_from_camera` gives column, row and
    height above the plane. A square with a NaN corner is left out, as is one longer than `longest` cells,
    which bridges hidden ground.
    """
    height, width = parallax.shape
    left, top, step, plane_x, plane_y, plane_z, unit = window
    xx, xy, xz, xw, yx, yy, yz, yw, zx, zy, zz, zw = grid_from_camera.reshape(-1)
    one, half = np.float32(1), np.float32(0.5)
    last_x, last_y = np.float32(sums.shape[1] - 1), np.float32(sums.shape[0] - 1)
    lines, values = np.empty((2, 4, width), np.float32), np.zeros(CHANNELS, np.float32)
    for row in range(height):
        near, far, y = lines[row % 2], lines[1 - row % 2], top + np.float32(row) * step
        for column in range(width):
            x = left + np.float32(np.int32(column)) * step
            depth = one / (plane_x * x + plane_y * y + plane_z + unit * parallax[row, column])
            rise = (zx * x + zy * y + zz) * depth
            near[0, column] = (xx * x + xy * y + xz) * depth + xw
            near[1, column] = (yx * x + yy * y + yz) * depth + yw
            near[2, column], near[3, column] = rise + zw, rise * depth * unit * sigma_px[row, column]
        for a in range(width - 1 if row else 0):
            b = a + 1
            x0, y0, z0 = far[0, a], far[1, a], far[2, a]
            across_x, across_y, across_z = far[0, b] - x0, far[1, b] - y0, far[2, b] - z0
            down_x, down_y, down_z = near[0, a] - x0, near[1, a] - y0, near[2, a] - z0
            twist_x, twist_y = near[0, b] - far[0, b] - down_x, near[1, b] - far[1, b] - down_y
            twist_z = near[2, b] - far[2, b] - down_z
            wide_x, wide_y = across_x + half * twist_x, across_y + half * twist_y
            long_x, long_y = down_x + half * twist_x, down_y + half * twist_y
            wide, long = (
                np.sqrt(wide_x * wide_x + wide_y * wide_y),
                np.sqrt(long_x * long_x + long_y * long_y),
            )
            if not (wide < longest and long < longest):
                continue
            columns, rows = np.int32(wide) + 1, np.int32(long) + 1
            area = abs(wide_x * long_y - wide_y * long_x) / np.float32(columns * rows)
            matched = np.float32(ncc[row, a] > least_ncc)
            values[AREA], values[VARIANCE] = matched, matched * near[3, a] * near[3, a]
            values[LENGTH], values[SEEN] = matched * max(wide, long), matched + np.float32(COLOUR_WEIGHT)
            values[U] = values[SEEN] * half * (u[row, a] + u[row - 1, b])
            values[V] = values[SEEN] * half * (v[row, a] + v[row - 1, b])
            for j in range(rows):
                t = (np.float32(j) + half) / np.float32(rows)
                for i in range(columns):
                    s = (np.float32(i) + half) / np.float32(columns)
                    x = x0 + s * across_x + t * (down_x + s * twist_x)
                    y1 = y0 + s * across_y + t * (down_y + s * twist_y)
                    if not (0 <= x < last_x and 0 <= y1 < last_y):
                        continue
                    z = z0 + s * across_z + t * (down_z + s * twist_z)
                    values[HEIGHT], values[SQUARE] = matched * z, matched * z * z
                    cell_x, cell_y = np.uint32(x), np.uint32(y1)
                    next_x, next_y = cell_x + np.uint32(1), cell_y + np.uint32(1)
                    east, south = x - np.float32(cell_x), area * (y1 - np.float32(cell_y))
                    west, north = one - east, area - south
                    for channel in range(CHANNELS):
                        value = values[channel]
                        sums[cell_y, cell_x, channel] += value * north * west
                        sums[cell_y, next_x, channel] += value * north * east
                        sums[next_y, cell_x, channel] += value * south * west
                        sums[next_y, next_x, channel] += value * south * east
