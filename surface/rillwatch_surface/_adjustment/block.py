"""What a bundle adjustment works on."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rillwatch_surface.geometry import Lens
from rillwatch_surface.geometry._arrays import Bools, Floats, Ints
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.model import Constraint

_STEP = 1e-6  # metres, for a relation's Jacobian


@dataclass(frozen=True)
class Observations:
    """Row n says that `photo[n]` shows `point[n]` at `pixels[n]`, to within `sigma_px[n]`."""

    photo: Ints
    point: Ints
    pixels: Floats
    sigma_px: Floats

    def __len__(self) -> int:
        return len(self.photo)

    def where(self, keep: Bools) -> "Observations":
        return Observations(self.photo[keep], self.point[keep], self.pixels[keep], self.sigma_px[keep])

    def joined(self, other: "Observations", first_point: int) -> "Observations":
        """With `other` after these, its points numbered from `first_point`."""
        return Observations(
            np.concatenate([self.photo, other.photo]),
            np.concatenate([self.point, other.point + first_point]),
            np.concatenate([self.pixels, other.pixels]),
            np.concatenate([self.sigma_px, other.sigma_px]),
        )

    def counts(self, points: int) -> Ints:
        """In how many photos each point is seen."""
        return np.bincount(self.point, minlength=points)


@dataclass(frozen=True)
class LensPrior:
    """A lens shared by `photos`, with a σ for each of `LENS_TERMS`: 0 holds a term and infinity frees it."""

    lens: Lens
    sigma: Floats
    photos: tuple[int, ...]


@dataclass(frozen=True)
class PointPrior:
    position: Floats
    covariance: Floats


@dataclass(frozen=True)
class PosePrior:
    camera: Camera
    sigma_rad: float
    sigma: float


@dataclass(frozen=True, eq=False)
class Relation:
    """`misfit` of the `points`' positions gives lengths that should be zero, to within `sigma`."""

    points: tuple[int, ...]
    misfit: Callable[[Floats], Floats]
    sigma: float
    source: Constraint | None = None

    def linearised(self, points: Floats) -> tuple[Floats, Floats]:
        """The misfits in units of σ, and their Jacobian by its own points' coordinates."""
        at = points[list(self.points)]
        steps = _STEP * np.eye(at.size).reshape(-1, *at.shape)
        slopes = np.transpose([self.misfit(at + step) - self.misfit(at - step) for step in steps])
        return self.misfit(at) / self.sigma, slopes / (2 * _STEP * self.sigma)


@dataclass(frozen=True)
class Block:
    """Current values, image measurements, and all else that is known, as weighted observations.

    `heat` is the σ of one stretch that all focal lengths share, beyond what their own priors allow.
    """

    cameras: tuple[Camera, ...]
    points: Floats
    observations: Observations
    lenses: tuple[LensPrior, ...]
    control: dict[int, PointPrior] = field(default_factory=dict)
    poses: dict[int, PosePrior] = field(default_factory=dict)
    relations: tuple[Relation, ...] = ()
    heat: float = 0.0

    def columns(self) -> tuple[Ints, int]:
        """Each photo's unknowns (turn, centre, lens terms) as columns, -1 for held ones, and their number."""
        columns = np.full((len(self.cameras), 6 + len(self.lenses[0].sigma)), -1)
        count = 6 * len(self.cameras)
        columns[:, :6] = np.arange(count).reshape(-1, 6)
        for prior in self.lenses:
            free = 6 + np.flatnonzero(prior.sigma > 0)
            columns[np.ix_(np.array(prior.photos), free)] = count + np.arange(len(free))
            count += len(free)
        return columns, count

    def residuals_px(self) -> Floats:
        """Measured minus projected, for each observation."""
        residuals = self.observations.pixels.copy()
        for index, camera in enumerate(self.cameras):
            rows = self.observations.photo == index
            residuals[rows] -= camera.project(self.points[self.observations.point[rows]])
        return residuals
