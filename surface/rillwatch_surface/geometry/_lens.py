"""The one lens model: Brown's (1971), with the divisor of OpenCV's rational one.

For the ray (x, y, 1) in the camera's frame, with r² = x² + y²:

    s  = (1 + k1 r² + k2 r⁴ + k3 r⁶ + k4 r⁸) / (1 + d1 r² + d2 r⁴ + d3 r⁶)
    x' = s x + 2 p1 x y + p2 (r² + 2 x²)        u = cx + (f + b1) x' + b2 y'
    y' = s y + 2 p2 x y + p1 (r² + 2 y²)        v = cy + f y'
"""

from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from rillwatch_surface.geometry._arrays import Floats

LENS_TERMS = ("f", "cx", "cy", "b1", "b2", "k1", "k2", "k3", "k4", "p1", "p2")
_RADII = np.tan(np.linspace(0, np.radians(85), 5000))  # of the rays among which Newton's method starts
_NEWTON_STEPS, _CONVERGED, _REACHED_PX = 12, 1e-12, 1e-3


def image_point(x: Any, y: Any, terms: tuple[Any, ...]) -> tuple[Any, Any]:
    """(u, v) for arrays, or compiled for scalars. It has no literals, which would widen float32."""
    fx, skew, cx, fy, cy, one, k1, k2, k3, k4, d1, d2, d3, p1, p2 = terms
    xx, yy, xy = x * x, y * y, (x + x) * y
    r2 = xx + yy
    s = (one + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4)))) / (one + r2 * (d1 + r2 * (d2 + r2 * d3)))
    x, y = s * x + p1 * xy + p2 * (r2 + xx + xx), s * y + p2 * xy + p1 * (r2 + yy + yy)
    return cx + fx * x + skew * y, cy + fy * y


@dataclass(frozen=True)
class Lens:
    """A calibration in pixels, with the centre of the top-left pixel at (0, 0).

    With (x, y) a ray after Brown's distortion, u = cx + (f + b1) x + b2 y and v = cy + f y.
    `p1` and `p2` are in OpenCV's order, the reverse of Metashape's. The radial factor is divided by
    1 + d1 r² + d2 r⁴ + d3 r⁶. OpenCV calls these k4 to k6, and no adjustment changes them.
    """

    width: int
    height: int
    f: float
    cx: float
    cy: float
    b1: float = 0.0
    b2: float = 0.0
    k1: float = 0.0
    k2: float = 0.0
    k3: float = 0.0
    k4: float = 0.0
    p1: float = 0.0
    p2: float = 0.0
    _: KW_ONLY
    d1: float = 0.0
    d2: float = 0.0
    d3: float = 0.0

    @property
    def is_rational(self) -> bool:
        return bool(self.d1 or self.d2 or self.d3)

    def resized(self, width: int, height: int) -> "Lens":
        """The same lens for the same frame saved at another resolution."""
        across, down = width / self.width, height / self.height
        return replace(
            self,
            width=width,
            height=height,
            f=self.f * down,
            cx=(self.cx + 0.5) * across - 0.5,
            cy=(self.cy + 0.5) * down - 0.5,
            b1=(self.f + self.b1) * across - self.f * down,
            b2=self.b2 * across,
        )

    def terms(self, scale: float = 1.0) -> tuple[float, ...]:
        """The coefficients in the order of the formula, for pixel coordinates times `scale`."""
        matrix = (scale * term for term in (self.f + self.b1, self.b2, self.cx, self.f, self.cy))
        return *matrix, 1.0, self.k1, self.k2, self.k3, self.k4, self.d1, self.d2, self.d3, self.p1, self.p2

    def pixels(self, rays: Floats) -> Floats:
        """Where rays (x/z, y/z) land in the photo."""
        return np.stack(image_point(rays[..., 0], rays[..., 1], self.terms()), -1)

    def rays(self, pixels: Floats) -> Floats:
        """The rays (x/z, y/z) that land on these pixels, to within 0.001 px.

        A polynomial that was not fitted out to a frame's corners may fold back before it reaches them.
        No ray lands there, and the answer is NaN.

        >>> lens = Lens(4000, 3000, 2000, 2000, 1500, k1=-0.25)
        >>> lens.rays(np.array([[2937.5, 1500], [0, 0]])).round(6).tolist()
        [[0.5, 0.0], [nan, nan]]
        """
        rays = self.nearest_rays(pixels)
        return np.where(abs(self.pixels(rays) - pixels).max(-1, keepdims=True) < _REACHED_PX, rays, np.nan)

    def nearest_rays(self, pixels: Floats) -> Floats:
        """As `rays`, with the ray at the fold in place of NaN. It serves a lens that is being fitted."""
        wanted = self._normalised(np.reshape(pixels, (-1, 2)))
        distorted, radii = _radial_table(self)
        radius = np.maximum(np.linalg.norm(wanted, axis=1, keepdims=True), 1e-12)
        best = rays = wanted * np.interp(radius, distorted, radii) / radius
        least = np.full_like(radius, np.inf)
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                misfit = wanted - self._normalised(self.pixels(rays))
                length = np.linalg.norm(misfit, axis=1, keepdims=True)
                better = (length < least) & (np.linalg.norm(rays, axis=1, keepdims=True) < 1.001 * radii[-1])
                best, least = np.where(better, rays, best), np.where(better, length, least)
                if not (better & (length > _CONVERGED)).any():
                    break
                (xx, xy, yy), (across, down) = self._slopes(*rays.T)[:3], misfit.T
                step = np.column_stack([yy * across - xy * down, xx * down - xy * across])
                rays = rays + step / (xx * yy - xy * xy)[:, None]
        return best.reshape(np.shape(pixels))

    @property
    def widest(self) -> float:
        """The radius of the widest ray in the frame. Beyond it, distortion may fold rays back in."""
        return _widest(self)

    def jacobians(self, rays: Floats) -> tuple[Floats, Floats]:
        """Of `pixels` for rays (n, 2): by the ray (n, 2, 2), and by `LENS_TERMS` (n, 2, 11)."""
        (x, y), (seen_x, seen_y) = rays.T, self._normalised(self.pixels(rays)).T
        xx, xy, yy, r2, divisor = self._slopes(x, y)
        zero, one, powers = np.zeros_like(x), np.ones_like(x), [r2**n / divisor for n in (1, 2, 3, 4)]
        matrix = np.array([[self.f + self.b1, self.b2], [0, self.f]])
        by_ray, by_matrix, by_distortion = (
            np.array(rows).transpose(2, 0, 1)
            for rows in (
                [[xx, xy], [xy, yy]],
                [[seen_x, one, zero, seen_x, seen_y], [seen_y, zero, one, zero, zero]],
                [
                    [*(x * power for power in powers), 2 * x * y, r2 + 2 * x * x],
                    [*(y * power for power in powers), r2 + 2 * y * y, 2 * x * y],
                ],
            )
        )
        return matrix @ by_ray, np.concatenate([by_matrix, matrix @ by_distortion], axis=2)

    def _normalised(self, pixels: Floats) -> Floats:
        """(x', y') of pixels (n, 2)."""
        y = (pixels[:, 1] - self.cy) / self.f
        return np.column_stack([(pixels[:, 0] - self.cx - self.b2 * y) / (self.f + self.b1), y])

    def _slopes(self, x: Floats, y: Floats) -> tuple[Floats, ...]:
        """∂x'/∂x, ∂x'/∂y = ∂y'/∂x and ∂y'/∂y, then r² and the divisor of s."""
        r2, above, below = (
            x * x + y * y,
            [self.k4, self.k3, self.k2, self.k1, 1],
            [self.d3, self.d2, self.d1, 1],
        )
        divisor = np.polyval(below, r2)
        s = np.polyval(above, r2) / divisor
        slope = 2 * (np.polyval(np.polyder(above), r2) - s * np.polyval(np.polyder(below), r2)) / divisor
        xx = s + slope * x * x + 2 * self.p1 * y + 6 * self.p2 * x
        yy = s + slope * y * y + 6 * self.p1 * y + 2 * self.p2 * x
        return xx, slope * x * y + 2 * self.p1 * x + 2 * self.p2 * y, yy, r2, divisor


@lru_cache(64)
def _radial_table(lens: Lens) -> tuple[Floats, Floats]:
    """Distorted and true radii, as far as the first still grows with the second."""
    with np.errstate(all="ignore"):
        distorted = image_point(_RADII, 0.0, replace(lens, f=1, cx=0, b1=0, p1=0, p2=0).terms())[0]
    end = 1 + int(np.argmin(np.append(np.diff(distorted) > 0, False)))
    return distorted[:end], _RADII[:end]


@lru_cache(64)
def _widest(lens: Lens) -> float:
    corners = np.array([[0, 0], [lens.width, 0], [0, lens.height], [lens.width, lens.height]], float)
    return float(np.linalg.norm(lens.nearest_rays(corners), axis=1).max())
