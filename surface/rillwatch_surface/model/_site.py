"""What is known of a site before any photo is measured."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from rillwatch_surface.geometry import Lens, Polygon
from rillwatch_surface.geometry._polygon import hull_of
from rillwatch_surface.model._options import EngineOptions, ErrorModel

Mask = Literal["vegetation", "snow", "water"]
Role = Literal["control", "check"]


@dataclass(frozen=True, kw_only=True)
class Datum:
    """For control without coordinates: the targets at (0, 0, 0), on the +x axis, and at z = 0."""

    origin: str | None = None
    x_axis: str | None = None
    level: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """Something measured between targets with a tape, a level, a plumb line or a square.

    distance: `value` is the length between two targets. height: the second is `value` above the first.
    level: all are at one height. plumb: two lie on one vertical. right angle: at the second of three.
    `sigma` is in metres for each; for a right angle, it is that of each target's place.
    """

    kind: Literal["distance", "height", "level", "plumb", "right angle"]
    labels: tuple[str, ...]
    value: float = 0.0
    sigma: float = 0.0005  # a steel tape read with care
    role: Role = "control"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys of `site.toml`."""

    name: str
    timezone: str = "UTC"
    region: Polygon | None = None
    cell: float | None = None
    crs: str | None = None
    latitude: float | None = None  # degrees, for the sun's place where there is no `crs`
    longitude: float | None = None
    m3c2_radius: float = 0.05
    bulk_density: float | None = None
    tillage: tuple[datetime, ...] = ()  # with their zone, oldest first
    tillage_direction_deg: float | None = None  # clockwise from north
    masks: frozenset[Mask] = frozenset({"vegetation", "snow", "water"})
    mask_polygons: tuple[Polygon, ...] = ()
    stable_ground: tuple[Polygon, ...] = ()  # where repeat surveys are fitted to each other
    datum: Datum | None = None
    engine: EngineOptions = field(default_factory=EngineOptions)
    errors: ErrorModel = field(default_factory=ErrorModel)

    def period(self, time: datetime) -> int:
        """How many tillages lie at or before `time`. Only epochs of one period are compared."""
        return bisect_right(self.tillage, time)


@dataclass(frozen=True, kw_only=True)
class Target:
    """A surveyed point. A check point is measured but does not steer the adjustment.

    `sigma_z` is given where the height has a σ of its own. With `plan_only` the height was not surveyed:
    z is only a place to start from, and `sigma_z` says how far off it may be.
    """

    label: str
    position: tuple[float, float, float]
    sigma: float = 0.002  # a total station's usual accuracy; 0 holds the point fixed
    role: Role = "control"
    sigma_z: float | None = None
    plan_only: bool = False

    @property
    def sigmas(self) -> tuple[float, float, float]:
        return self.sigma, self.sigma, self.sigma if self.sigma_z is None else self.sigma_z


@dataclass(frozen=True, kw_only=True)
class Site:
    """Settings, survey, lenses by camera, and users' marks by photo name and then by label."""

    settings: Settings
    targets: tuple[Target, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    lenses: Mapping[str, Lens] = field(default_factory=dict)
    marks: Mapping[str, Mapping[str, tuple[float, float]]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Photo:
    """One image file. `name` stands for it in marks and results: in a site, its relative path."""

    name: str
    camera: str
    path: Path


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """The photos that answer one trigger, or the photos and videos of one hand-held survey."""

    time: datetime
    photos: tuple[Photo, ...]
    hand_held: bool = False


def region_of(site: Site) -> Polygon:
    """The site's region, or what its targets enclose."""
    if site.settings.region:
        return site.settings.region
    return hull_of(np.array([target.position[:2] for target in site.targets]))
