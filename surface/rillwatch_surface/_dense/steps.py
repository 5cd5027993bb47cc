"""The two compiled halves of a Gauss-Newton step on parallax."""

import numpy as np

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._compiled import kernel


@kernel
def normal_terms(
    textures: Floats, weights: Floats, slides: Floats, window: Floats, hessian: Floats, gradient: Floats
) -> None:
    """Per pixel, the terms of hessian · change = gradient that bring the warped photos to their mean.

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
            first[column] = hessian[row, column] = gradient[row, column] = 0
        for photo in range(count):
            side, down, forward = slides[photo, 0], slides[photo, 1], slides[photo, 2]
            for column in range(width):
                x = left + np.float32(np.int32(column)) * step
                rate = slope_x[column] * (side - forward * x) + slope_y[column] * (down - forward * y)
                weighted = weights[photo, row, column] * rate
                first[column] += weighted
                hessian[row, column] += weighted * rate
                gradient[row, column] += weighted * (textures[photo, row, column] - mean[row, column])
        for column in range(width):
            hessian[row, column] -= first[column] * first[column] / (total[row, column] + tiny)


@kernel
def relax(
    parallax: Floats,
    start: Floats,
    hessian: Floats,
    gradient: Floats,
    smoothness: np.float32,
    edge: np.float32,
    sweeps: int,
) -> Floats:
    """From `start`, minimise Σ hessian (p - parallax)² - 2 gradient p + smoothness |∇p|².

    The last term weakens across differences above `edge`, so clods keep their sides. The sweeps are
    Jacobi's, with momentum, because they vectorise. The outermost pixels keep their start.
    """
    height, width = parallax.shape
    size, one, momentum = height * width, np.float32(1), np.float32(0.4)
    east, south = np.zeros(size, np.float32), np.zeros(size, np.float32)
    gain, right = np.empty(size, np.float32), np.empty(size, np.float32)
    now, old = start.reshape(-1).copy(), start.reshape(-1).copy()
    flat, weight, descent = parallax.reshape(-1), hessian.reshape(-1), gradient.reshape(-1)
    next_to, under = now[1:], now[width:]
    for n in range(size - width):
        across, down = (next_to[n] - now[n]) / edge, (under[n] - now[n]) / edge
        east[n], south[n] = (
            smoothness / np.sqrt(one + across * across),
            smoothness / np.sqrt(one + down * down),
        )
    for n in range(size):
        right[n] = weight[n] * flat[n] + descent[n]
    for sweep in range(sweeps):
        for row in range(1, height - 1):
            at = row * width + 1
            to_west, to_east, to_north, to_south = east[at - 1 :], east[at:], south[at - width :], south[at:]
            row_gain, row_right, row_weight, out = gain[at:], right[at:], weight[at:], old[at:]
            if sweep == 0:
                for n in range(width - 2):
                    row_gain[n] = one / (row_weight[n] + to_west[n] + to_east[n] + to_north[n] + to_south[n])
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
