"""Carrying the reference's frame across a repair.

An epoch with a new survey is first adjusted to that survey alone. Three things may then tie it to the setup
before: the targets that stayed, the cameras that stayed, and the two surveys. Each is a set of priors. Two
sets A and B agree if χ²(A and B) - χ²(A) - χ²(B) + χ²(neither) is small, and all that agree are adjusted
together. The covariance of that adjustment is the link's error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from rillwatch_surface._adjustment.block import Block, PointPrior, PosePrior
from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface._adjustment.control import fixes_frame, tie_to_control, widened, with_control
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface._sfm.similarity import Similarity, fits_of_triples
from rillwatch_surface.change._model import HeightModel
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._plot import coarse_factor
from rillwatch_surface.geometry._rasters import block_mean
from rillwatch_surface.model import Settings, Site
from rillwatch_surface.pipeline._handover import Earlier, Setup
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._orientation_report import measured_targets
from rillwatch_surface.pipeline._start import setup_targets

Means = Literal["targets", "cameras", "surveys"]

_STILL = Similarity(1.0, np.eye(3), np.zeros(3))
_STAYED_CHI2 = 16.3  # chance exceeds it once in a thousand, with three degrees of freedom
_CAMERAS_CHI2 = 11.3  # and this once in a hundred, for a shift of the survey against the cameras
_PREFERRED_CHI2 = 6.0  # one frame is twenty times as likely as another
_BEND_RAD = 1e-4  # how far a survey's errors may bend the block, over the range
_FAR = 5.0  # if the other targets moved this many tolerances, none ended within one by chance
_CREEP_SIGMAS = 5.0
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


@dataclass(frozen=True)
class _Priors:
    """`motion` roughly brings the block from the new survey's frame to where these would have it.

    `cost` is the χ² between two priors of one point, which merging them would hide.
    """

    by: tuple[Means, ...] = ()
    motion: Similarity = _STILL
    control: Mapping[int, PointPrior] = field(default_factory=dict)
    poses: Mapping[int, PosePrior] = field(default_factory=dict)
    cost: float = 0.0

    def __add__(self, other: "_Priors") -> "_Priors":
        control, cost = {**self.control, **other.control}, self.cost + other.cost
        for n in self.control.keys() & other.control.keys():
            one, two = self.control[n], other.control[n]
            apart, weight = two.position - one.position, np.linalg.inv(one.covariance + two.covariance)
            gain, cost = one.covariance @ weight, cost + float(apart @ weight @ apart)
            control[n] = PointPrior(one.position + gain @ apart, gain @ two.covariance)
        return _Priors(self.by + other.by, self.motion, control, {**self.poses, **other.poses}, cost)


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
        return _across_surveys(site.settings, orientation, history.setup, history.reference, history)
    used = (orientation.labels[n] for n in orientation.solution.block.control)
    return Linked(orientation, ("targets",), tuple(used))


def _across_surveys(
    settings: Settings, orientation: Orientation, setup: Setup, reference: Earlier, history: History
) -> Linked:
    block, ties = orientation.solution.block, orientation.tie_points
    surveys, cameras = _surveys(orientation, reference), _cameras(settings, orientation, setup, history)
    targets, stayed = _targets(settings, orientation, setup, surveys)
    sigma = np.sqrt(np.median([prior.covariance[2, 2] for prior in block.control.values()]))
    gross = max(settings.engine.link_limit_mm / 1000, 5 * sigma)

    def apart(one: _Priors, other: _Priors) -> float:
        return float(np.median(np.linalg.norm(one.motion.points(ties) - other.motion.points(ties), axis=1)))

    def conflict(one: _Priors, other: _Priors) -> float:
        if apart(one, other) > gross:
            return np.inf
        both, first, second, neither = (
            adjust(_under(block, priors)).cost for priors in (one + other, one, other, _Priors())
        )
        return (one + other).cost - one.cost - other.cost + both - first - second + neither

    def off_ground(priors: _Priors) -> float:
        return _off_ground(priors.motion.points(ties) + reference.handover.origin, reference.model)

    # Targets that stayed come first, then the surveys. Only a third thing overturns that.
    is_firm = bool(targets and targets.motion is not _STILL)
    chosen, other = (targets, surveys) if targets and is_firm else (surveys + (targets or _Priors()), cameras)
    limit = settings.engine.moved_target_sigmas**2 if is_firm else _CAMERAS_CHI2
    rival, said = None, None
    if other and conflict(chosen, other) < limit:
        chosen += other
    elif other:
        distance, names = apart(chosen, other), f"The {chosen.by[0]} and the {other.by[0]}"
        votes = [conflict(one, cameras) if cameras and is_firm else np.inf for one in (chosen, other)]
        ground = off_ground(chosen), off_ground(other)
        if abs(min(votes[0], limit) - min(votes[1], limit)) > _PREFERRED_CHI2:
            chosen = (chosen, other)[int(np.argmin(votes))]
        elif ground[1] < ground[0] / 2 and distance > gross:
            chosen = other
        elif ground[0] >= ground[1] / 2:
            if distance > gross and not is_firm:
                raise UnlinkedError(f"{names} put the ground {distance:.2g} m apart, and no target stayed.")
            rival = other.motion
        if rival or chosen.by[0] != "surveys":
            outcome = "and the interval covers both" if rival else "since they fit the rest better"
            said = f"{names} put the ground {1000 * distance:.0f} mm apart. The {chosen.by[0]} are followed, "
            said += f"{outcome}. Is the new survey in the old one's frame?"
    if is_firm and cameras and conflict(chosen, cameras) < _CAMERAS_CHI2:
        chosen += cameras
    if "targets" not in chosen.by and gross < (off := off_ground(chosen)) < np.inf:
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


def _under(block: Block, priors: _Priors) -> Block:
    """Control that the priors do not name is kept so loosely that it only keeps the equations regular."""
    points, cameras = priors.motion.points(block.points), map(priors.motion.camera, block.cameras)
    loose = points[list(block.control)].var(0).max() * np.eye(3)
    control = {n: PointPrior(points[n], loose) for n in block.control} | dict(priors.control)
    return with_control(
        replace(block, cameras=tuple(cameras), points=points, poses=dict(priors.poses)), control
    )


def _surveys(orientation: Orientation, reference: Earlier) -> _Priors:
    """The reference's frame has the old survey's error. Each of n targets takes n times its variance."""
    model, control = reference.model, orientation.solution.block.control
    inside = block_mean(model.region.astype(np.float32), coarse_factor(model.grid)) > 0
    old = len(control) * np.diag((model.frame_modes[inside].mean(0, dtype=float) ** 2).sum(-1))
    new = widened(control, orientation.check_excess)
    return _Priors(
        ("surveys",), control={n: replace(p, covariance=p.covariance + old) for n, p in new.items()}
    )


def _targets(
    settings: Settings, orientation: Orientation, setup: Setup, surveys: _Priors
) -> tuple[_Priors | None, list[int]]:
    """Those that stayed: a figure that is still similar to the setup's, or a few that have not shifted."""
    now, then = measured_targets(orientation), setup_targets(setup, settings)
    both = [n for n in now if orientation.labels[n] in then]
    if not both:
        return None, []
    before = [then[orientation.labels[n]] for n in both]
    source, target = np.array([now[n].position for n in both]), np.array([p.position for p in before])
    reach = np.linalg.norm(source - np.mean([camera.centre for camera in orientation.cameras], 0), axis=1)
    spread = np.array([now[n].covariance + p.covariance for n, p in zip(both, before, strict=True)])
    spread += (_BEND_RAD * reach[:, None, None]) ** 2 * np.eye(3)

    def chi2(motion: Similarity, more: Floats | float = 0.0) -> Floats:
        apart = (motion.points(source) - target)[..., None]
        return (apart * np.linalg.solve(spread + more, apart)).sum((1, 2))

    def stands_out(tests: Floats, near: Bools) -> bool:
        return bool(near.all() or np.median(tests[~near]) > _FAR**2 * _STAYED_CHI2)

    motion = min(
        fits_of_triples(source, target), key=lambda m: np.minimum(chi2(m), _STAYED_CHI2).sum(), default=_STILL
    )
    if fixes_frame(target[near := chi2(motion) < _STAYED_CHI2]):
        motion = Similarity.between(source[near], target[near])
    near = (tests := chi2(motion)) < _STAYED_CHI2
    # Any three targets are nearly similar to their old figure, so it takes a fourth to show that they stayed.
    if near.sum() < 4 or not (2 * near.sum() >= len(near) or stands_out(tests, near)):
        frame = (
            2
            * np.mean([prior.covariance for prior in surveys.control.values()], axis=0)
            / len(surveys.control)
        )
        motion, near = _STILL, (tests := chi2(_STILL, frame)) < _STAYED_CHI2
        near &= stands_out(tests, near)
    stayed = {n: prior for n, prior, stays in zip(both, before, near, strict=True) if stays}
    control = {n: prior for n, prior in stayed.items() if n in orientation.control}
    if not fixes_frame(np.reshape([prior.position for prior in control.values()], (-1, 3))):
        motion = _STILL
    return _Priors(("targets",), motion, control) if control else None, list(stayed)


def _cameras(settings: Settings, orientation: Orientation, setup: Setup, history: History) -> _Priors | None:
    """The largest group of two or more that stand to each other as they did, to within their creep."""
    sigma_rad, sigma = settings.errors.camera_creep_rad, settings.errors.camera_creep_mm / 1000
    pairs = {
        n: (now, setup.cameras[name])
        for n, (photo, now) in enumerate(zip(orientation.photos, orientation.cameras, strict=True))
        if (name := photo.view.photo.camera) in setup.systematic.keys() - history.repair.cameras
    }
    turns = {
        n: Rotation.from_matrix(b.camera_from_world.T @ a.camera_from_world) for n, (a, b) in pairs.items()
    }

    def alike(one: int, other: int) -> bool:
        now, then = (pairs[other][side].centre - pairs[one][side].centre for side in (0, 1))
        allowed = _CREEP_SIGMAS * np.hypot(sigma, sigma_rad * np.linalg.norm(now))
        turned = (turns[one].inv() * turns[other]).magnitude()
        return bool(
            turned < _CREEP_SIGMAS * sigma_rad and np.linalg.norm(turns[one].apply(now) - then) < allowed
        )

    group = max(([n for n in pairs if alike(one, n)] for one in pairs), key=len, default=[])
    if len(group) < 2:
        return None
    rotation = Rotation.concatenate([turns[n] for n in group]).mean().as_matrix()
    shift = np.mean([pairs[n][1].centre - rotation @ pairs[n][0].centre for n in group], axis=0)
    poses = {n: PosePrior(pairs[n][1], sigma_rad, sigma) for n in group}
    return _Priors(("cameras",), Similarity(1.0, rotation, shift), poses=poses)


def _off_ground(points: Floats, model: HeightModel) -> float:
    """The median distance in height of map positions from a DEM. Infinite if they miss it."""
    column, row = np.rint(model.grid.index(points[:, 0], points[:, 1])).astype(int)
    on = (column >= 0) & (column < model.grid.width) & (row >= 0) & (row < model.grid.height)
    off = abs(points[on, 2] - model.height[row[on], column[on]])
    return float(np.nanmedian(off)) if np.isfinite(off).sum() >= _LEAST_GROUND_POINTS else np.inf
