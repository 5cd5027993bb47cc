"""The two compiled halves of a Gauss-Newton step on parallax."""

import numpy as np

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._compiled import kernel


@kernel
def normal_terms(
    textures: Floats, weights: Floats, slides: Floats, window: Floats, stiffness: Floats, pull: Floats
) -> None:
    """Per pixel, the terms of stiffness · change = pull that bring the warped photos to their mean.

    The mean's gradient stands for each photo's own, being less noisy.
    """
    count, height, width = textures.shape
    left, top, step = window[0], window[1], window[2]
    mean, total = np.zeros((height, width), np.float32), np.zeros((height, width), np.float32)
    half, tiny = np.float32(0.5), np.float32(1e-6)
    for row in range(height):
        for photo in range(count):
            for column in range(width):
                total[row, column] += weights[photo, row, column]
                mean[row, column] += weights[photo, row, column] * textures[photo, row, column]
        for column in range(width):
            mean[row, column] /= total[row, column] + tiny
    slope_x, slope_y = np.zeros(width, np.float32), np.zeros(width, np.float32)
    first = np.empty(width, np.float32)
    for row in range(height):
        above, below, y = max(row - 1, 0), min(row + 1, height - 1), top + np.float32(row) * step
        for column in range(width - 2):
            slope_x[column + 1] = half * (mean[row, column + 2] - mean[row, column])
        for column in range(width):
            slope_y[column] = half * (mean[below, column] - mean[above, column])
            first[column] = stiffness[row, column] = pull[row, column] = 0
        for photo in range(count):
            side, down, forward = slides[photo, 0], slides[photo, 1], slides[photo, 2]
            for column in range(width):
                x = left + np.float32(np.int32(column)) * step
                rate = slope_x[column] * (side - forward * x) + slope_y[column] * (down - forward * y)
                weighted = weights[photo, row, column] * rate
                first[column] += weighted
                stiffness[row, column] += weighted * rate
                pull[row, column] += weighted * (textures[photo, row, column] - mean[row, column])
        for column in range(width):
            stiffness[row, column] -= first[column] * first[column] / (total[row, column] + tiny)


@kernel
def relax(
    parallax: Floats,
    start: Floats,
    stiffness: Floats,
    pull: Floats,
    tension: np.float32,
    edge: np.float32,
    sweeps: int,
) -> Floats:
    """From `start`, approach the least of stiffness (p - parallax)² - 2 pull p + tension |∇p|².

    Tension slackens across differences above `edge`, so clods keep their sides. The sweeps are Jacobi's,
    with momentum, because they vectorise. The outermost pixels keep their start.
    """
    height, width = parallax.shape
    size, one, momentum = height * width, np.float32(1), np.float32(0.4)
    east, south = np.zeros(size, np.float32), np.zeros(size, np.float32)
    gain, right = np.empty(size, np.float32), np.empty(size, np.float32)
    now, old = start.reshape(-1).copy(), start.reshape(-1).copy()
    flat, stiff, pulled = parallax.reshape(-1), stiffness.reshape(-1), pull.reshape(-1)
    next_to, under = now[1:], now[width:]
    for n in range(size - width):
        across, down = (next_to[n] - now[n]) / edge, (under[n] - now[n]) / edge
        east[n], south[n] = tension / np.sqrt(one + across * across), tension / np.sqrt(one + down * down)
    for n in range(size):
        right[n] = stiff[n] * flat[n] + pulled[n]
    for sweep in range(sweeps):
        for row in range(1, height - 1):
            at = row * width + 1
            to_west, to_east, to_north, to_south = east[at - 1 :], east[at:], south[at - width :], south[at:]
            row_gain, row_right, row_stiff, out = gain[at:], right[at:], stiff[at:], old[at:]
            if sweep == 0:
                for n in range(width - 2):
                    row_gain[n] = one / (row_stiff[n] + to_west[n] + to_east[n] + to_north[n] + to_south[n])
            west, eastward, north, southward = (
                now[at - 1 :],
                now[at + 1 :],
                now[at - width :],
                now[at + width :],
            )
            for n in range(width - 2):
                around = to_west[n] * west[n] + to_east[n] * eastward[n]
                around += to_north[n] * north[n] + to_south[n] * southward[n]
                plain = (row_right[n] + around) * row_gain[n]
                out[n] = plain + momentum * (plain - out[n])
        now, old = old, now
    return now.reshape(height, width)
