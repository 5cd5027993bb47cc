"""Cameras and targets over plane ground: all that a forecast needs, from a plan or from a check."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rillwatch_surface.geometry import Grid, Lens, Polygon
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._camera import Camera, Plane
from rillwatch_surface.geometry._plot import Plot
from rillwatch_surface.model import Settings, Target
from rillwatch_surface.planning._plan import Kit, Plan, PlannedCamera, Soil

DISC_PX = 12  # a target's disc should span this much
_LEAST_DISC_PX = 6
_STAKE_SHARE, _HIGHEST_STAKE = 0.03, 0.2  # of the lowest camera's height; a plate stands clear of splash
_TARGETS_A_CHECK = 5
_CELLS = (0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
_USUAL_CELL, _CELLS_A_SIDE = 0.005, (600, 5000)


@dataclass(frozen=True)
class Layout:
    """Cameras and `plane` are local: map minus `origin`. `sees[n, m]` if camera n finds target m.

    The settings have a region and a cell.
    """

    settings: Settings
    soil: Soil
    origin: Floats
    plane: Plane
    cameras: Mapping[str, Camera]
    targets: Sequence[Target]
    sees: Bools

    @property
    def region(self) -> Polygon:
        assert self.settings.region
        return self.settings.region

    @property
    def cell(self) -> float:
        assert self.settings.cell
        return self.settings.cell

    @property
    def places(self) -> Floats:
        return np.reshape([target.position for target in self.targets], (-1, 3)) - self.origin

    def without(self, cameras: Sequence[str] = (), targets: Sequence[str] = ()) -> "Layout":
        rows = [name not in cameras for name in self.cameras]
        columns = [target.label not in targets for target in self.targets]
        return replace(
            self,
            cameras={name: camera for name, camera in self.cameras.items() if name not in cameras},
            targets=[target for target in self.targets if target.label not in targets],
            sees=self.sees[np.ix_(np.array(rows, bool), np.array(columns, bool))],
        )


def sampled(region: Polygon, plane: Plane, origin: Floats, cells: int) -> Plot:
    """The region on about so many cells. They are few enough to be their own coarse grid."""
    size = np.ptp(region, axis=0)
    grid = Grid.around(region, float(max(np.sqrt(size.prod() / cells), size.max() / 98)))
    return Plot(grid, grid.inside(region), origin, plane, 1)


def usual_cell(region: Polygon) -> float:
    """5 mm, unless the plot is very small or very large for that."""
    side = np.ptp(region, axis=0).max()
    cell = np.clip(_USUAL_CELL, side / _CELLS_A_SIDE[1], side / _CELLS_A_SIDE[0])
    return min(_CELLS, key=lambda one: abs(np.log(one / cell)))


def settings_of(plan: Plan) -> Settings:
    shared = plan.model_dump(include={"name", "timezone", "region", "latitude", "longitude", "m3c2_radius"})
    return Settings(**shared, cell=plan.cell or usual_cell(plan.region), bulk_density=plan.bulk_density)


def ground_of(plan: Plan) -> tuple[Floats, Plane]:
    """A local origin on the ground, and the ground in that frame."""
    x, y = np.mean(plan.region, axis=0)
    return np.array([x, y, plan.slope * y]), Plane(
        np.array([0, -plan.slope, 1]) / np.hypot(plan.slope, 1), 0.0
    )


def camera_of(planned: PlannedCamera, kit: Kit, origin: Floats) -> Camera:
    """One that looks straight down has +y at the top of its frame."""
    width, height = planned.width or kit.width, planned.height or kit.height
    lens = Lens(width, height, planned.focal_px or kit.focal_px, (width - 1) / 2, (height - 1) / 2)
    forward = np.subtract(planned.aim, planned.centre) / np.linalg.norm(
        np.subtract(planned.aim, planned.centre)
    )
    right = np.cross(forward, [0, 0, 1]) if np.hypot(*forward[:2]) > 1e-6 else np.array([1.0, 0, 0])
    right /= np.linalg.norm(right)
    return Camera(lens, np.array([right, np.cross(forward, right), forward]), planned.centre - origin)


def stake_height(plan: Plan) -> float:
    lowest = min(camera.centre[2] - plan.slope * camera.centre[1] for camera in plan.cameras)
    return round(min(_HIGHEST_STAKE, _STAKE_SHARE * lowest), 2)


def pixel_sizes(cameras: Sequence[Camera], points: Floats) -> Floats:
    """For each camera and point, a pixel's size across the line of sight. NaN outside the frame."""
    return np.array(
        [np.where(c.sees(points, DISC_PX), c.local(points)[..., 2] / c.lens.f, np.nan) for c in cameras]
    )


def layout_of(plan: Plan) -> Layout:
    """Of a plan that has its cameras. Targets are labelled from 1, and every fifth is a check."""
    origin, plane = ground_of(plan)
    cameras = [camera_of(camera, plan.kit, origin) for camera in plan.cameras]
    stake, has_checks = stake_height(plan), len(plan.targets) >= 8
    targets = [
        Target(
            label=str(number),
            position=(x, y, z[0] if z else plan.slope * y + stake),
            sigma=plan.survey_sigma,
            role="check" if has_checks and number % _TARGETS_A_CHECK == 3 else "control",
        )
        for number, (x, y, *z) in enumerate(plan.targets, 1)
    ]
    sizes = pixel_sizes(cameras, np.reshape([target.position for target in targets], (-1, 3)) - origin)
    sees = sizes * _LEAST_DISC_PX <= (plan.target_diameter or np.inf)
    named = dict(zip(plan.camera_names, cameras, strict=True))
    return Layout(settings_of(plan), plan.soil, origin, plane, named, targets, sees)
