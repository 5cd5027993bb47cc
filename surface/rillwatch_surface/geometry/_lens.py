"""Brown's lens model, with the divisor of OpenCV's rational one."""

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from rillwatch_surface.geometry._arrays import Floats

LENS_TERMS = ("f", "cx", "cy", "b1", "b2", "k1", "k2", "k3", "k4", "p1", "p2")
_UNDISTORT_STEPS = 20  # each step gains about a digit on a wide-angle lens
_RADII = np.tan(np.linspace(0, np.radians(80), 20_000))  # of rays; interpolating among them errs by 1e-9


@dataclass(frozen=True)
class Lens:
    """A calibration in pixels, with the centre of the top-left pixel at (0, 0).

    With (x, y) a ray after distortion, u = cx + (f + b1) x + b2 y and v = cy + f y.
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

    def pixels(self, rays: Floats) -> Floats:
        """Where rays (x/z, y/z) land in the photo."""
        x, y = rays[..., 0], rays[..., 1]
        radial, shift_x, shift_y = self._distortion(x, y)
        x, y = x * radial + shift_x, y * radial + shift_y
        return np.stack([self.cx + (self.f + self.b1) * x + self.b2 * y, self.cy + self.f * y], -1)

    def rays(self, pixels: Floats) -> Floats:
        """The rays (x/z, y/z) that land on these pixels."""
        seen_y = (pixels[..., 1] - self.cy) / self.f
        seen_x = (pixels[..., 0] - self.cx - self.b2 * seen_y) / (self.f + self.b1)
        if self.is_rational:
            return self._rational_rays(seen_x, seen_y)
        x, y = seen_x, seen_y
        for _ in range(_UNDISTORT_STEPS):
            radial, shift_x, shift_y = self._distortion(x, y)
            x, y = (seen_x - shift_x) / radial, (seen_y - shift_y) / radial
        return np.stack([x, y], -1)

    def _rational_rays(self, seen_x: Floats, seen_y: Floats) -> Floats:
        """By a table, since such lenses bend too much to iterate. It ends where the model folds back."""
        bent = _RADII * self._distortion(_RADII, 0 * _RADII)[0]
        end = 1 + int(np.argmin(np.append(np.diff(bent) > 0, False)))
        x, y = 0 * seen_x, 0 * seen_y
        for _ in range(_UNDISTORT_STEPS):
            shift_x, shift_y = self._distortion(x, y)[1:]
            x, y = seen_x - shift_x, seen_y - shift_y
            seen = np.maximum(np.hypot(x, y), 1e-12)
            stretch = np.interp(seen, bent[:end], _RADII[:end]) / seen
            x, y = x * stretch, y * stretch
        return np.stack([x, y], -1)

    def _distortion(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        r2 = x * x + y * y
        radial = 1 + r2 * (self.k1 + r2 * (self.k2 + r2 * (self.k3 + r2 * self.k4)))
        return (
            radial / (1 + r2 * (self.d1 + r2 * (self.d2 + r2 * self.d3))) if self.is_rational else radial,
            2 * self.p1 * x * y + self.p2 * (r2 + 2 * x * x),
            2 * self.p2 * x * y + self.p1 * (r2 + 2 * y * y),
        )
