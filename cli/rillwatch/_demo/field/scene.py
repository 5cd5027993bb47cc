"""The field, a kind of day, and the field on that day. Positions given and returned are on the map."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

import cv2
import numpy as np
from numpy.random import Generator

from rillwatch._demo.field import ground, layout, light, render
from rillwatch._demo.field.canvas import Bools, Bytes, Floats, Ints
from rillwatch._demo.field.ground import Ground
from rillwatch._demo.field.layout import Camera
from rillwatch_surface import Settings, Site, Target

Shift = tuple[float, float, float]

SURVEY_SIGMA = 0.001
_CALIBRATION_AGEING = 1e-3
_STILL = (0.0, 0.0, 0.0)
_SOIL, _COURSE, _RAIN, _CAMERAS, _TARGETS, _SURVEY, _MOMENT = range(7)  # independent random streams


@dataclass(frozen=True, kw_only=True)
class Day:
    """What differs from a dry, overcast day. Shifts are metres on the map."""

    storm: float = 0.0  # the share of the storm that has fallen; a rill forms beyond 0.25
    sun: float = 0.15  # the share of direct light
    daylight: float = 1.0
    seed: int | None = None  # of the sun's height, the cameras' creep and the noise; None takes the time
    cameras: Collection[str] | None = None  # those that take a photo; None is all
    moved_cameras: Mapping[str, Shift] = field(default_factory=dict)
    moved_targets: Mapping[str, Shift] = field(default_factory=dict)
    lost_targets: Collection[str] = ()
    alter: Callable[[Ground, Generator], Ground] | None = None  # applied after the rain
    windows: Mapping[str, Callable[[Floats, Generator], Floats]] = field(
        default_factory=dict
    )  # on linear RGB


@dataclass(frozen=True, kw_only=True)
class Field:
    """A plot of 3 m by 3 m with its centre at `origin`, turned anticlockwise from uphill being north."""

    seed: int = 1
    origin: Shift = (1000.0, 2000.0, 250.0)
    yaw_deg: float = 0.0
    width_px: int = 1200

    def at(self, time: datetime, day: Day | None = None) -> "Scene":
        """The field at a moment."""
        return Scene(self, time, day or Day())

    @cached_property
    def site(self) -> Site:
        """What its owner knows: a survey with its errors, and calibrations that have aged a little."""
        rng = self.random(_SURVEY)
        corners = self.to_map(np.pad(layout.REGION, ((0, 0), (0, 1)))).round(4).tolist()
        targets = []
        for label, plate in self.plates.items():
            x, y, z = (self.to_map(plate.centre) + rng.normal(0, SURVEY_SIGMA, 3)).round(4).tolist()
            target = Target(label=label, position=(x, y, z), sigma=SURVEY_SIGMA)
            targets.append(replace(target, role="check") if label in layout.CHECK_POINTS else target)
        region = tuple((x, y) for x, y, _ in corners)
        return Site(
            settings=Settings(name="Simulated slope", region=region, cell=0.005, bulk_density=1.26),
            targets=tuple(targets),
            lenses={
                name: layout.drifted(c.lens, rng, _CALIBRATION_AGEING) for name, c in self.mounts.items()
            },
        )

    def soil(self, storm: float) -> Ground:
        """The bare ground after a share of the storm."""
        return (
            ground.rained_on(self.seedbed, self.random(_RAIN), self.course, storm) if storm else self.seedbed
        )

    def true_change(self, storm: float, x: Floats, y: Floats) -> Floats:
        """How far a share of the storm raises the soil."""
        return ground.sample(self.soil(storm).relief - self.seedbed.relief, *self.from_map(x, y))

    def true_mean_change(self, storm: float) -> float:
        """Its mean over the region."""
        (west, south), _, (east, north), _ = layout.REGION
        inside = (west <= ground.X) & (east >= ground.X) & (south <= ground.Y) & (north >= ground.Y)
        return float((self.soil(storm).relief - self.seedbed.relief)[inside].mean())

    def rill(self) -> Floats:
        """Points (x, y) along the deep part of the rill that a whole storm cuts."""
        y = ground.Y[:, 0]
        deep = (y > ground.RILL_MOUTH_Y + 0.35) & (y < 0.6)
        return self.to_map(np.column_stack([self.course, y, np.zeros_like(y)])[deep][::10])[:, :2]

    def random(self, *stream: int) -> Generator:
        return np.random.default_rng([self.seed, *stream])

    def to_map(self, points: Floats) -> Floats:
        return points @ self.map_from_field.T + self.origin

    def from_map(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        east, north = np.asarray(x, float) - self.origin[0], np.asarray(y, float) - self.origin[1]
        cos, sin = self.map_from_field[:2, 0]
        return cos * east + sin * north, cos * north - sin * east

    @cached_property
    def map_from_field(self) -> Floats:
        return cv2.Rodrigues(np.array([0.0, 0.0, np.radians(self.yaw_deg)]))[0]

    @cached_property
    def seedbed(self) -> Ground:
        return ground.tilled(self.random(_SOIL))

    @cached_property
    def course(self) -> Floats:
        return ground.rill_course(self.random(_COURSE))

    @cached_property
    def mounts(self) -> dict[str, Camera]:
        return layout.mount_cameras(self.random(_CAMERAS), self.seed, self.width_px)

    @cached_property
    def plates(self) -> dict[str, layout.Plate]:
        return layout.plant_targets(self.random(_TARGETS))


class Scene:
    """The field at one moment: its photos, and the truth that they show."""

    def __init__(self, place: Field, time: datetime, day: Day) -> None:
        self.field, self.time, self.day = place, time, day
        turn = place.map_from_field
        self._ground = place.soil(day.storm)
        if day.alter:
            self._ground = day.alter(self._ground, self._random("cover"))
        self._terrain = render.Terrain.of(ground.CANVAS, self._ground.relief + self._ground.cover)
        self._shading = light.illuminate(self._terrain, self._ground.colour, self._random("sun"), day.sun)
        self._plates = {
            label: replace(plate, centre=plate.centre + turn.T @ day.moved_targets.get(label, _STILL))
            for label, plate in place.plates.items()
            if label not in day.lost_targets
        }
        self._cameras = {
            name: layout.crept(
                camera, self._random("creep", name), turn.T @ day.moved_cameras.get(name, _STILL)
            )
            for name, camera in place.mounts.items()
            if day.cameras is None or name in day.cameras
        }
        self.targets = {label: place.to_map(plate.centre) for label, plate in self._plates.items()}
        self.cameras = {
            name: replace(camera, centre=place.to_map(camera.centre), rotation=camera.rotation @ turn.T)
            for name, camera in self._cameras.items()
        }

    def photograph(self, camera: str) -> Bytes:
        """One camera's RGB picture."""
        rng = self._random("sensor", camera)
        image = render.expose(self._terrain, self._shading, self._plates.values(), self._cameras[camera])
        if window := self.day.windows.get(camera):
            image = window(image, rng)
        return light.develop(image, rng, self.day.daylight)

    def height(self, x: Floats, y: Floats) -> Floats:
        """The soil's true height, beneath any cover. Arguments broadcast."""
        across, uphill = self.field.from_map(x, y)
        return (
            self.field.origin[2] + ground.SLOPE * uphill + ground.sample(self._ground.relief, across, uphill)
        )

    def change(self, x: Floats, y: Floats) -> Floats:
        """How far the soil has risen since the first dry day."""
        return ground.sample(self._ground.relief - self.field.seedbed.relief, *self.field.from_map(x, y))

    def hidden(self, x: Floats, y: Floats) -> Bools:
        """Where something lies on the soil."""
        return ground.sample(self._ground.cover, *self.field.from_map(x, y)) > 0

    def views(self, x: Floats, y: Floats) -> Ints:
        """How many cameras see the soil there, past clods, cover and plates."""
        points = np.stack([*self.field.from_map(x, y), self.height(x, y) - self.field.origin[2]], -1)
        count = np.zeros(points.shape[:-1], int)
        for camera in self._cameras.values():
            rays, pixels = points - camera.centre, camera.project(points)
            reach = render.ground_reach(self._terrain, camera.centre, rays)
            for plate in self._plates.values():
                reach = np.minimum(reach, render.plate_reach(plate, camera.centre, rays)[0])
            framed = ((pixels >= 0) & (pixels <= (camera.lens.width - 1, camera.lens.height - 1))).all(-1)
            count += framed & ((1 - reach) * np.linalg.norm(rays, axis=-1) < ground.CELL)
        return count * ~self.hidden(x, y)

    def _random(self, *purpose: str) -> Generator:
        moment = int(self.time.timestamp()) if self.day.seed is None else self.day.seed
        return self.field.random(_MOMENT, moment, *" ".join(purpose).encode())
