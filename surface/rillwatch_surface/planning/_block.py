"""The engine's bundle adjustment, run on the observations that a layout would give."""

from typing import Literal

import numpy as np

from rillwatch_surface._adjustment.block import Block, LensPrior, Observations, PointPrior
from rillwatch_surface._adjustment.bundle import Solution, adjust
from rillwatch_surface._adjustment.control import LEAST_CONTROL, fixes_frame, with_control
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.lenses import lens_sigma
from rillwatch_surface._sfm.orientation import LEAST_RIG_PHOTOS
from rillwatch_surface._targets.labelling import LEAST_TARGETS
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.planning._layout import Layout

_MARK_PX = 0.015  # a clean disc's centre
_TIE_GRID = 7, 5  # across and down each photo
_TIE_REACH = 1.6  # times the farthest range of the region; beyond it the ground is too oblique to match


def adjusted(layout: Layout, ground: Floats, tie_px: float, epoch: Literal["reference", "later"]) -> Solution:
    """A reference rests on the survey and the lens files, and a later epoch on the reference.

    `ground` are points of the region. Raises `UnmeasurableError` where the engine would.
    """
    cameras, errors, places = tuple(layout.cameras.values()), layout.settings.errors, layout.places
    ties = np.concatenate([_tie_points(layout, ground), ground[:: 1 + len(ground) // 30]])
    points = np.concatenate([places, ties])
    sees = np.column_stack([layout.sees, [camera.sees(ties) for camera in cameras]])
    photo, point = np.nonzero(sees)
    widening = np.sqrt(max(1, (sees[:, len(places) :].sum(0) > 1).sum() / errors.independent_ties))
    pixels = np.concatenate([camera.project(points[row]) for camera, row in zip(cameras, sees, strict=True)])
    state: Literal["calibrated", "refined"] = "calibrated" if epoch == "reference" else "refined"
    block = Block(
        cameras=cameras,
        points=points,
        observations=Observations(
            photo, point, pixels, np.where(point < len(places), _MARK_PX, tie_px * widening)
        ),
        lenses=tuple(
            LensPrior(c.lens, lens_sigma(c.lens, state, errors), (n,)) for n, c in enumerate(cameras)
        ),
        heat=0.0 if epoch == "reference" else errors.heat_focal_share,
    )
    ranges = np.mean([np.linalg.norm(places - camera.centre, axis=1) for camera in cameras], axis=0)
    control = {
        n: PointPrior(
            places[n],
            np.diag(np.square(target.sigmas).clip(1e-14))
            if epoch == "reference"
            else (errors.target_drift_rad * ranges[n]) ** 2 * np.eye(3),
        )
        for n, target in enumerate(layout.targets)
        if target.role == "control" and layout.sees[:, n].any()
    }
    _require_control(layout, places[list(control)])
    try:
        return adjust(with_control(block, control))
    except np.linalg.LinAlgError:
        raise UnmeasurableError(
            "failed", "the cameras share too little ground to fix their positions"
        ) from None


def _require_control(layout: Layout, control: Floats) -> None:
    if (counts := np.sort(layout.sees.sum(1)))[-LEAST_RIG_PHOTOS] < LEAST_TARGETS:
        raise UnmeasurableError(
            "no control",
            f"two cameras must each see {LEAST_TARGETS} targets, and the best two see {counts[-1]} and "
            f"{counts[-2]}",
        )
    if not fixes_frame(control):
        raise UnmeasurableError(
            "no control", f"the cameras must see {LEAST_CONTROL} control targets that are not in a line"
        )


def _tie_points(layout: Layout, ground: Floats) -> Floats:
    """Spread evenly over each photo, as the engine's are."""
    across, down = ((np.arange(count) + 0.5) / count for count in _TIE_GRID)
    shares, points = np.stack(np.meshgrid(across, down), -1).reshape(-1, 2), []
    for camera in layout.cameras.values():
        rays = camera.directions(shares * [camera.lens.width, camera.lens.height])
        with np.errstate(divide="ignore"):
            depth = -layout.plane.height_of(camera.centre) / (rays @ layout.plane.normal)
        near = (depth > 0) & (depth < _TIE_REACH * camera.local(ground)[:, 2].max())
        points.append(camera.centre + depth[near, None] * rays[near])
    return np.concatenate(points)
