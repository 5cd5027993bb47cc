"""Cameras and targets for a plan that has none: beams along one side of the plot, targets around it."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
import shapely

from rillwatch_surface._errors import InputError, UnmeasurableError
from rillwatch_surface._targets.labelling import LEAST_TARGETS
from rillwatch_surface.geometry import shape_of
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.planning._layout import (
    camera_of,
    ground_of,
    layout_of,
    pixel_sizes,
    sampled,
    stake_height,
)
from rillwatch_surface.planning._plan import Plan, PlannedCamera
from rillwatch_surface.planning._precision import QUICK_CELLS, predict

USUAL_LOD = 0.003
WHOLE = 0.95  # of the region, seen twice
_RESERVE = 0.97  # of the wanted level, since the search samples the plot more coarsely than the forecast
_BEAMS = (1, 2, 3, 4, 6, 8)
_ON_A_BEAM = (3, 5)  # three survive the loss of one
_HEIGHT_SHARES = (0.6, 0.8, 1.0)  # of the highest mast that is of use
_STEEP_DEG = 25  # a mast is lowered only while it looks down on all of the plot by this much
_SPACING, _LONGEST_BEAM = 0.15, 4.0  # the first of the range: wider, and neighbours look less alike
_SETBACKS = np.arange(0.1, 3, 0.05)  # from the plot's edge, in mast heights
_TARGETS, _TARGETS_A_BEAM, _MOST_TARGETS = 9, 3, 40
_RIM_SHARE, _RIM = 0.03, (0.03, 0.3)  # targets stand this share of the plot's side outside it


def completed(plan: Plan) -> Plan:
    """The plan with cameras and targets. It takes the fewest cameras, and then the lowest mast."""
    if plan.cameras:
        return _with_targets(plan)
    wanted, best = plan.wanted_lod or USUAL_LOD, np.inf
    for beams, each in sorted(((b, n) for b in _BEAMS for n in _ON_A_BEAM), key=np.prod):
        if beams * (each := min(each, plan.kit.most_cameras)) > plan.kit.most_cameras:
            continue
        for facing in _facings(plan):
            *lower, highest = _candidates(plan, facing, beams, each)
            if (lod := _lod(highest)) <= _RESERVE * wanted:
                enough = (one for one in lower if _looks_down(one) and _lod(one) <= _RESERVE * wanted)
                return _with_targets(next(enough, highest))
            best = min(best, lod)
    kit = f"{plan.kit.most_cameras} cameras on masts of up to {plan.kit.highest:g} m"
    if best == np.inf:
        raise InputError(
            "", f"{kit} cannot frame the plot. Choose a smaller one, a higher mast or a wider lens"
        )
    raise InputError(
        "",
        f"a level of detection of {1000 * wanted:g} mm is out of reach: {kit} give "
        f"{1000 * best / _RESERVE:.2g} mm at best. Try a smaller plot, finer cameras or a wider m3c2_radius",
    )


def _looks_down(plan: Plan) -> bool:
    origin, plane = ground_of(plan)
    centres = np.array([camera.centre for camera in plan.cameras]) - origin
    ranges = np.linalg.norm(plane.lift(plan.region - origin[:2])[:, None] - centres, axis=-1)
    return bool((plane.height_of(centres) / ranges).max(1).min() > np.sin(np.radians(_STEEP_DEG)))


def _lod(plan: Plan) -> float:
    with suppress(UnmeasurableError):
        found = predict(layout_of(_with_targets(plan)), QUICK_CELLS)[0]
        return found.median_lod if found.overlap >= WHOLE else np.inf
    return np.inf


def _facings(plan: Plan) -> list[Floats]:
    """Square to the plot's sides: first uphill, where the ground leans towards the cameras, then across."""
    box = np.array(
        shapely.oriented_envelope(
            shapely.MultiPoint(np.subtract(plan.region, plan.region[0]))
        ).exterior.coords
    )
    sides = np.diff(box, axis=0) / np.linalg.norm(np.diff(box, axis=0), axis=1, keepdims=True)
    uphill = sides[np.argmax(sides[:, 1] * (-1 if plan.slope < 0 else 1))]
    return [uphill, np.array([uphill[1], -uphill[0]])]


def _candidates(plan: Plan, facing: Floats, beams: int, each: int) -> Iterator[Plan]:
    """By rising mast. Each beam takes one strip of the plot."""
    axes, middle = np.array([[facing[1], -facing[0]], facing]), np.mean(plan.region, axis=0)
    outline = shapely.MultiPoint((plan.region - middle) @ axes.T).convex_hull.buffer(
        _rim(plan), join_style="mitre"
    )
    left, near, right, far = outline.bounds
    edges = np.linspace(left, right, beams + 1)
    strips = [shapely.get_coordinates(outline & shapely.box(a, near, b, far)) for a, b in pairwise(edges)]
    useful = min(plan.kit.highest, 1.2 * max(far - near, edges[1] - left))
    for share in _HEIGHT_SHARES:
        cameras = (_beam(plan, strip @ axes + middle, axes, share * useful, each) for strip in strips)
        yield plan.model_copy(update={"cameras": tuple(camera for beam in cameras for camera in beam)})


def _beam(plan: Plan, strip: Floats, axes: Floats, height: float, count: int) -> list[PlannedCamera]:
    """As near as it can stand with the whole strip in its frames, or else where it frames most."""
    origin, plane = ground_of(plan)
    corners = plane.lift(strip - origin[:2])
    across, along = (corners[:, :2] @ axes.T).T
    half = np.array([plan.kit.width, plan.kit.height]) / (2 * plan.kit.focal_px)
    tried = []
    for setback in _SETBACKS * height:
        foot = plane.lift(np.array([(across.min() + across.max()) / 2, along.min() - setback]) @ axes)
        spacing = min(
            _SPACING * np.linalg.norm(corners.mean(0) - foot - [0, 0, height]), _LONGEST_BEAM / (count - 1)
        )
        offsets = np.outer(spacing * (np.arange(count) - (count - 1) / 2), [*axes[0], 0])
        # A beam is level, and `height` is its greatest above the ground.
        centres = foot + offsets + [0, 0, height - abs(plan.slope * offsets[:, 1]).max()]
        aims, reach = zip(*(_aim(centre, corners) for centre in centres), strict=True)
        tried.append((max(1.0, (np.max(reach, axis=0) / half).max() * 1.02), centres, aims))
        if tried[-1][0] == 1:
            break
    _, centres, aims = min(tried, key=lambda one: one[0])
    cameras = []
    for centre, ray in zip(centres, aims, strict=True):
        aim = centre - ray * plane.height_of(centre) / min(-0.05, ray @ plane.normal)
        cameras.append(
            PlannedCamera(centre=(centre + origin).round(2).tolist(), aim=(aim + origin).round(2).tolist())
        )
    return cameras


def _aim(centre: Floats, corners: Floats) -> tuple[Floats, Floats]:
    """The direction that puts the corners in the middle of the frame, and their reach from there as rays."""
    rays = (corners - centre) / np.linalg.norm(corners - centre, axis=1, keepdims=True)
    forward = rays.mean(0)
    for _ in range(3):
        forward /= np.linalg.norm(forward)
        right = np.cross(forward, [0, 0, 1])
        frame = np.array([right, np.cross(forward, right)]) / np.linalg.norm(right)
        seen = rays @ frame.T / (rays @ forward).clip(0.1)[:, None]
        forward = forward + np.arctan([seen.min(0), seen.max(0)]).mean(0) @ frame
    return forward / np.linalg.norm(forward), abs(seen).max(0)


def _rim(plan: Plan) -> float:
    return float(np.clip(_RIM_SHARE * np.ptp(plan.region, axis=0).max(), *_RIM))


def _with_targets(plan: Plan) -> Plan:
    """Far from each other, and unevenly so, since a symmetric layout of plain discs cannot be named."""
    if plan.targets:
        return plan
    origin, plane = ground_of(plan)
    cameras = [camera_of(camera, plan.kit, origin) for camera in plan.cameras]
    ring = shape_of(plan.region).convex_hull.buffer(_rim(plan) * 0.8).exterior
    around = shapely.get_coordinates(
        shapely.line_interpolate_point(ring, np.arange(200) / 200, normalized=True)
    )
    plot = sampled(plan.region, plane, origin, QUICK_CELLS)
    places = np.concatenate([plane.lift(around - origin[:2]), plot.coarse_points[plot.region]])
    sees = np.isfinite(pixel_sizes(cameras, places + np.array([0, 0, stake_height(plan)])))
    # A stake in the plot disturbs the runoff, so one stands there only where the edge is out of sight.
    worth = np.where(np.arange(len(places)) < len(around), 1, 0.15) * (sees.sum(0) > 1)
    worth *= np.random.default_rng(0).uniform(0.6, 1, len(places))
    chosen: list[int] = []
    apart = np.linalg.norm(places, axis=1)
    while len(chosen) < _MOST_TARGETS:
        short = (sees[:, chosen].sum(1) < LEAST_TARGETS + 2) & (sees & (worth * apart > 0)).any(1)
        is_enough = len(chosen) >= _TARGETS + _TARGETS_A_BEAM * max(1, len(cameras) // 4)
        if not (gain := worth * apart * (sees[short].any(0) if is_enough else 1)).any():
            break
        chosen.append(int(gain.argmax()))
        apart = np.linalg.norm(places[:, None] - places[chosen], axis=-1).min(1)
    targets = (places[sorted(chosen), :2] + origin[:2]).round(2 if _rim(plan) > 0.1 else 3)
    return plan.model_copy(update={"targets": tuple(map(tuple, targets.tolist()))})
