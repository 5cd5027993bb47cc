"""Carrying the reference's frame across a repair.

An epoch with a new survey is first adjusted to that survey alone. Three things may then tie it to the setup
before: the targets that stayed, the cameras that stayed, and the two surveys. Each is a set of priors. Two
sets A and B agree if χ²(A and B) - χ²(A) - χ²(B) + χ²(neither) is small, and all that agree are adjusted
together. The covariance of that adjustment is the link's error.
"""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from rillwatch_surface._adjustment.block import Block, PointPrior
from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface._adjustment.control import tie_to_control, with_control
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface._sfm.similarity import Similarity
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.model import Site
from rillwatch_surface.pipeline._handover import Earlier, Setup
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._stayed import STILL, Means, Priors, by_cameras, by_surveys, by_targets

_CAMERAS_CHI2 = 11.3  # chance exceeds it once in a hundred, for a shift of the survey against the cameras
_PREFERRED_CHI2 = 6.0  # one frame is twenty times as likely as another
_LEAST_GROUND_POINTS = 20


class UnlinkedError(Exception):
    """Nothing links the epoch to its reference. The message is a sentence that says why."""


@dataclass(frozen=True)
class Linked:
    """`rival` moves the adjusted block to another frame that could not be ruled out."""

    orientation: Orientation
    by: tuple[Means, ...]
    targets: tuple[str, ...]
    cameras: tuple[str, ...] = ()
    rival: Similarity | None = None
    conflict: str | None = None


def require_same_map(site: Site, time: datetime, history: History) -> None:
    """Maps on another grid or in another system cannot be subtracted. It takes the site with its history."""
    if history.reference is None:
        return
    then = history.reference.handover
    settings, before = site.at(time).settings, site.at(then.time).settings
    if settings.cell not in (None, before.cell, then.grid.cell):
        raise UnlinkedError(f"The cell is {settings.cell:g} m, and the reference's {then.grid.cell:g} m.")
    if (
        settings.region
        and settings.region != before.region
        and Grid.around(settings.region, then.grid.cell) != then.grid
    ):
        raise UnlinkedError("The region is not the reference's.")
    if settings.crs and before.crs not in (None, settings.crs):
        raise UnlinkedError(f"The coordinate system is {settings.crs}, and the reference's {before.crs}.")
    if history.repair.resurveyed and history.setup and history.setup.targets:
        old = np.array([prior.position for prior in history.setup.targets.values()]) + then.origin
        apart = np.linalg.norm(
            np.median([t.position for t in site.at(time).targets], axis=0) - np.median(old, axis=0)
        )
        if apart > np.linalg.norm(np.ptp(old, axis=0)) + then.grid.cell * max(then.grid.shape):
            raise UnlinkedError(
                f"The new survey is in another frame: it lies {apart:.0f} m from the old one."
            )


def link_across(site: Site, orientation: Orientation, history: History) -> Linked | None:
    """None if no repair lies between this epoch and its setup, or if its targets are lost."""
    if not (history.reference and history.setup and history.repair) or orientation.held:
        return None
    if history.repair.resurveyed:
        return _across_surveys(site, orientation, history.setup, history.reference, history)
    used = (orientation.labels[n] for n in orientation.solution.block.control)
    return Linked(orientation, ("targets",), tuple(used))


def _across_surveys(
    site: Site, orientation: Orientation, setup: Setup, reference: Earlier, history: History
) -> Linked:
    settings, block, ties = site.settings, orientation.solution.block, orientation.tie_points
    surveys, cameras = (
        by_surveys(site, orientation, reference),
        by_cameras(settings, orientation, setup, history),
    )
    targets, stayed = by_targets(settings, orientation, setup, surveys)
    sigma = np.sqrt(np.median([prior.covariance[2, 2] for prior in block.control.values()]))
    gross = max(settings.engine.link_limit_mm / 1000, 5 * sigma)

    def apart(one: Priors, other: Priors) -> float:
        return float(np.median(np.linalg.norm(one.motion.points(ties) - other.motion.points(ties), axis=1)))

    def conflict(one: Priors, other: Priors) -> float:
        if apart(one, other) > gross:
            return np.inf
        both, first, second, neither = (
            adjust(_under(block, priors)).cost for priors in (one + other, one, other, Priors())
        )
        return (one + other).cost - one.cost - other.cost + both - first - second + neither

    def off_ground(priors: Priors) -> Floats:
        return _off_ground(priors.motion.points(ties) + reference.handover.origin, reference.model)

    # Targets that stayed come first, then the surveys. Only a third thing overturns that.
    is_firm = bool(targets and targets.motion is not STILL)
    chosen, other = (targets, surveys) if targets and is_firm else (surveys + (targets or Priors()), cameras)
    limit = settings.engine.moved_target_sigmas**2 if is_firm else _CAMERAS_CHI2
    rival, said = None, None
    if other and conflict(chosen, other) < limit:
        chosen += other
    elif other:
        distance, names = apart(chosen, other), f"The {chosen.by[0]} and the {other.by[0]}"
        votes = [conflict(one, cameras) if cameras and is_firm else np.inf for one in (chosen, other)]
        mine, theirs = off_ground(chosen), off_ground(other)
        ground_favours = int(any(mine < theirs / 2)) - int(any(theirs < mine / 2))
        if abs(min(votes[0], limit) - min(votes[1], limit)) > _PREFERRED_CHI2:
            chosen = (chosen, other)[int(np.argmin(votes))]
        elif ground_favours < 0 and distance > gross:
            chosen = other
        elif ground_favours <= 0:
            if distance > gross and not is_firm:
                raise UnlinkedError(f"{names} put the ground {distance:.2g} m apart, and no target stayed.")
            rival = other.motion
        if rival or chosen.by[0] != "surveys":
            outcome = "and the interval covers both" if rival else "since they fit the rest better"
            said = f"{names} put the ground {1000 * distance:.0f} mm apart. The {chosen.by[0]} are followed, "
            said += f"{outcome}. Is the new survey in the old one's frame?"
    if is_firm and cameras and conflict(chosen, cameras) < _CAMERAS_CHI2:
        chosen += cameras
    if "targets" not in chosen.by and gross < (off := off_ground(chosen)[0]) < np.inf:
        raise UnlinkedError(
            f"No target stayed, and by the {chosen.by[0]} the ground lies {1000 * off:.0f} mm from the "
            "reference's. The new survey may be in another frame."
        )
    start = _under(block, chosen)
    solution, unsteady = tie_to_control(start, chosen.control, settings.engine.moved_target_sigmas)
    kept = [n for n in stayed if n not in unsteady] if "targets" in chosen.by else []
    rejected = [n for n in orientation.rejected if n not in kept]
    if rival:
        rival = Similarity.between(chosen.motion.points(ties), rival.points(ties))
    return Linked(
        replace(orientation, solution=solution, rejected=rejected, check_excess=1.0),
        chosen.by,
        tuple(orientation.labels[n] for n in kept),
        tuple(orientation.photos[n].view.photo.camera for n in chosen.poses),
        rival,
        said,
    )


def _under(block: Block, priors: Priors) -> Block:
    """Control that the priors do not name is kept so loosely that it only keeps the equations regular."""
    points, cameras = priors.motion.points(block.points), map(priors.motion.camera, block.cameras)
    loose = points[list(block.control)].var(0).max() * np.eye(3)
    control = {n: PointPrior(points[n], loose) for n in block.control} | dict(priors.control)
    return with_control(
        replace(block, cameras=tuple(cameras), points=points, poses=dict(priors.poses)), control
    )


def _off_ground(points: Floats, model: HeightModel) -> Floats:
    """How far map positions lie from a DEM in height, and how far they scatter. Infinite if they miss it.

    The scatter shows a shift to the side, however much the soil has sunk.
    """
    column, row = np.rint(model.grid.index(points[:, 0], points[:, 1])).astype(int)
    on = (column >= 0) & (column < model.grid.width) & (row >= 0) & (row < model.grid.height)
    off = points[on, 2] - model.height[row[on], column[on]]
    if len(off := off[np.isfinite(off)]) < _LEAST_GROUND_POINTS:
        return np.full(2, np.inf)
    return np.median(np.abs([off, off - np.median(off)]), axis=1)
