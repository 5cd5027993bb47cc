"""Brown's lens model."""

from dataclasses import dataclass, replace

import numpy as np

from rillwatch_surface._arrays import Floats

LENS_TERMS = ("f", "cx", "cy", "b1", "b2", "k1", "k2", "k3", "k4", "p1", "p2")
_UNDISTORT_STEPS = 20  # each step gains about a digit on a wide-angle lens


@dataclass(frozen=True)
class Lens:
    """A calibration in pixels, with the centre of the top-left pixel at (0, 0).

    With (x, y) a ray after distortion, u = cx + (f + b1) x + b2 y and v = cy + f y.
    `p1` and `p2` are in OpenCV's order, the reverse of Metashape's.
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
        x, y = seen_x, seen_y
        for _ in range(_UNDISTORT_STEPS):
            radial, shift_x, shift_y = self._distortion(x, y)
            x, y = (seen_x - shift_x) / radial, (seen_y - shift_y) / radial
        return np.stack([x, y], -1)

    def _distortion(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        r2 = x * x + y * y
        return (
            1 + r2 * (self.k1 + r2 * (self.k2 + r2 * (self.k3 + r2 * self.k4))),
            2 * self.p1 * x * y + self.p2 * (r2 + 2 * x * x),
            2 * self.p2 * x * y + self.p1 * (r2 + 2 * y * y),
        )
