"""Reading an image between its pixels."""

import numpy as np
from numpy.typing import NDArray

from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._compiled import kernel


@kernel
def bilinear(image: NDArray[np.uint16], u: Floats, v: Floats, out: Floats) -> None:
    """Fill the flat array `out`. Positions beyond the frame take the nearest edge's value."""
    height, width = image.shape
    flat, one, stride = image.reshape(-1), np.uint32(1), np.uint32(width)
    last_u, last_v, zero = np.float32(width - 1.01), np.float32(height - 1.01), np.float32(0)
    for n in range(len(out)):
        x = u[n] if u[n] > zero else zero
        y = v[n] if v[n] > zero else zero
        x, y = (x if x < last_u else last_u), (y if y < last_v else last_v)
        column, row = np.int32(x), np.int32(y)
        across, down = x - np.float32(column), y - np.float32(row)
        at = np.uint32(row) * stride + np.uint32(column)
        a, b = np.float32(flat[at]), np.float32(flat[at + one])
        c, d = np.float32(flat[at + stride]), np.float32(flat[at + stride + one])
        top, bottom = a + across * (b - a), c + across * (d - c)
        out[n] = top + down * (bottom - top)


def sample(image: NDArray[np.uint16], pixels: Floats) -> Floats:
    """The image at positions (..., 2)."""
    u, v = (np.ascontiguousarray(pixels[..., axis], np.float32).reshape(-1) for axis in (0, 1))
    out = np.empty_like(u)
    bilinear(image, u, v, out)
    return out.reshape(pixels.shape[:-1])
