"""From a plan to all that can be said of its rig before it is built."""

import calendar
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
from threadpoolctl import threadpool_limits

from rillwatch_surface._errors import InputError, UnmeasurableError
from rillwatch_surface._targets.labelling import LEAST_TARGETS
from rillwatch_surface.geometry import shape_of
from rillwatch_surface.planning._data import Data, size_data
from rillwatch_surface.planning._layout import DISC_PX, Layout, layout_of, pixel_sizes, sampled
from rillwatch_surface.planning._plan import Plan
from rillwatch_surface.planning._power import USUAL_LATITUDE, Power, size_power
from rillwatch_surface.planning._precision import QUICK_CELLS, PlanMaps, Precision, predict, views_of
from rillwatch_surface.planning._proposal import WHOLE, completed

_WIDEST_TRIED_DEG = 30  # between neighbouring cameras, as seen from the plot
_LARGE_PANEL_W = 800


@dataclass(frozen=True, kw_only=True)
class Loss:
    """The figures without one camera or target, or the `reason` why nothing could then be measured."""

    kind: str
    name: str
    precision: Precision | None = None
    reason: str | None = None


@dataclass(frozen=True, kw_only=True)
class CameraPlace:
    """For staking out. `azimuth_deg` is clockwise from +y, and `share` is of the region."""

    name: str
    centre: tuple[float, ...]
    above_ground: float
    azimuth_deg: float
    down_deg: float
    aim: tuple[float, ...]
    share: float
    targets: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class TargetPlace:
    """`cameras` is how many see it."""

    label: str
    position: tuple[float, ...]
    above_ground: float
    role: str
    cameras: int


@dataclass(frozen=True, kw_only=True)
class Forecast(Precision):
    """`plan` has the cameras and targets that were proposed. `target_diameter` is given or advised."""

    panel_w: float
    battery_wh: float
    data_mb_a_month: float
    area_m2: float
    target_diameter: float
    warnings: tuple[str, ...]
    cameras: tuple[CameraPlace, ...]
    targets: tuple[TargetPlace, ...]
    power: Power
    data: Data
    plan: Plan


def forecast(plan: Plan) -> Forecast:
    """What the rig would measure, draw and send. Raises `InputError` with the cause if it is impossible.

    >>> from rillwatch_surface.planning import make_plan
    >>> plot = make_plan({"region": [[0, 0], [4, 0], [4, 4], [0, 4]], "wanted_lod": 0.002})
    >>> found = forecast(plot)
    >>> len(found.cameras), found.median_lod < 0.002
    (3, True)
    """
    with threadpool_limits(1, "blas"):
        layout = layout_of(plan := completed(plan))
        precision = _predicted(layout)[0]
    cameras, area = list(layout.cameras.values()), shape_of(plan.region).area
    power = size_power(plan.power, len(cameras), plan.latitude)
    data = size_data(plan.data, [camera.lens for camera in cameras], area / layout.cell**2)
    advised = ceil(1000 * DISC_PX * np.nanmax(pixel_sizes(cameras, layout.places))) / 1000
    places, targets = tuple(_camera_places(plan, layout)), tuple(_target_places(plan, layout))
    return Forecast(
        **vars(precision),
        panel_w=power.panel_w,
        battery_wh=power.battery_wh,
        data_mb_a_month=data.mean_month_mb,
        area_m2=area,
        target_diameter=plan.target_diameter or advised,
        warnings=(
            *_of_layout(plan, layout, precision, advised),
            *_of_places(places, targets),
            *_of_power(plan, power),
        ),
        cameras=places,
        targets=targets,
        power=power,
        data=data,
        plan=plan,
    )


def plan_maps(plan: Plan) -> PlanMaps:
    """Coverage, ground resolution, σ and level of detection over the region."""
    with threadpool_limits(1, "blas"):
        return _predicted(layout_of(completed(plan)))[1]


def losses(plan: Plan) -> list[Loss]:
    """What the rig would give without each of its cameras and targets in turn."""
    layout = layout_of(completed(plan))

    def loss(kind: str, name: str, rest: Layout) -> Loss:
        try:
            return Loss(kind=kind, name=name, precision=predict(rest)[0])
        except UnmeasurableError as refusal:
            return Loss(kind=kind, name=name, reason=refusal.reason)

    with threadpool_limits(1, "blas"):
        return [
            *(loss("camera", name, layout.without(cameras=[name])) for name in layout.cameras),
            *(loss("target", one.label, layout.without(targets=[one.label])) for one in layout.targets),
        ]


def _predicted(layout: Layout) -> tuple[Precision, PlanMaps]:
    try:
        return predict(layout)
    except UnmeasurableError as refusal:
        raise InputError("", f"this rig could measure nothing: {refusal.reason}") from None


def _camera_places(plan: Plan, layout: Layout) -> Iterator[CameraPlace]:
    plot = sampled(layout.region, layout.plane, layout.origin, 4 * QUICK_CELLS)
    shares = views_of(layout, plot.coarse_points[plot.region]).mean(1)
    for name, camera, share, sees in zip(layout.cameras, plan.cameras, shares, layout.sees, strict=True):
        east, north, up = np.subtract(camera.aim, camera.centre)
        yield CameraPlace(
            name=name,
            centre=camera.centre,
            above_ground=camera.centre[2] - plan.slope * camera.centre[1],
            azimuth_deg=float(np.degrees(np.arctan2(east, north)) % 360),
            down_deg=float(np.degrees(np.arctan2(-up, np.hypot(east, north)))),
            aim=camera.aim,
            share=float(share),
            targets=tuple(target.label for target, seen in zip(layout.targets, sees, strict=True) if seen),
        )


def _target_places(plan: Plan, layout: Layout) -> Iterator[TargetPlace]:
    for target, count in zip(layout.targets, layout.sees.sum(0).tolist(), strict=True):
        yield TargetPlace(
            label=target.label,
            position=target.position,
            above_ground=target.position[2] - plan.slope * target.position[1],
            role=target.role,
            cameras=count,
        )


def _of_layout(plan: Plan, layout: Layout, precision: Precision, advised: float) -> Iterator[str]:
    if plan.wanted_lod and precision.median_lod > plan.wanted_lod:
        yield (
            f"The level of detection is {1000 * precision.median_lod:.2g} mm, not the "
            f"{1000 * plan.wanted_lod:g} mm wanted. Leave the cameras out to have them proposed."
        )
    if precision.overlap < WHOLE:
        yield f"{1 - precision.overlap:.0%} of the region is not seen twice, and will not be measured."
    if len(layout.cameras) == 2:
        yield "With two cameras, no third checks the matches, and the loss of one stops the rig."
    if plan.target_diameter and plan.target_diameter < advised:
        yield f"The farthest targets are small in the photos. Give their discs {1000 * advised:.0f} mm."
    rays = np.array([camera.centre / np.linalg.norm(camera.centre) for camera in layout.cameras.values()])
    if (apart := np.degrees(np.arccos(np.sort(rays @ rays.T)[:, -2].clip(-1, 1))).max()) > _WIDEST_TRIED_DEG:
        yield (
            f"A camera stands {apart:.0f}° from its nearest neighbour, as seen from the plot. Such photos "
            "match poorly, so these figures are too hopeful."
        )


def _of_places(cameras: tuple[CameraPlace, ...], targets: tuple[TargetPlace, ...]) -> Iterator[str]:
    for camera in cameras:
        if not camera.share:
            yield f"{camera.name} sees nothing of the region."
        elif len(camera.targets) < LEAST_TARGETS:
            yield f"{camera.name} sees fewer than {LEAST_TARGETS} targets, so its neighbours must place it."
    if unseen := [target.label for target in targets if target.cameras < 2]:
        yield f"Fewer than two cameras see target {', '.join(unseen)}."
    if buried := [target.label for target in targets if target.above_ground < 0]:
        yield f"Target {', '.join(buried)} lies below the ground, which is at z = slope × y."


def _of_power(plan: Plan, power: Power) -> Iterator[str]:
    if plan.latitude is None:
        yield f"No latitude is given, so the panel is sized for {USUAL_LATITUDE:g}° north."
    if short := [calendar.month_name[month.month] for month in power.months if month.balance_wh < 0]:
        yield f"The panel falls short in {', '.join(short)}. It takes {power.needed_panel_w:.0f} W."
    elif power.needed_panel_w > _LARGE_PANEL_W and not plan.power.panel_w:
        yield "The darkest month needs a very large panel. Consider mains power, or a pause in winter."
    if power.days_without_sun < plan.power.dark_days:
        yield f"The battery lasts only {power.days_without_sun:.1f} days without sun."
