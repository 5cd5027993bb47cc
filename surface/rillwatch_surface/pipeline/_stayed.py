"""What stayed at a repair, as priors in the frame of the setup before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from rillwatch_surface._adjustment.block import PointPrior, PosePrior
from rillwatch_surface._adjustment.control import fixes_frame, widened
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface._sfm.similarity import Similarity, fits_of_triples
from rillwatch_surface.geometry._arrays import Bools, Floats
from rillwatch_surface.geometry._plot import coarse_factor
from rillwatch_surface.geometry._rasters import block_mean
from rillwatch_surface.model import Settings, Site, Target
from rillwatch_surface.pipeline._handover import Earlier, Setup
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._orientation_report import measured_targets
from rillwatch_surface.pipeline._start import FIXED_SIGMA, setup_targets

Means = Literal["targets", "cameras", "surveys"]

STILL = Similarity(1.0, np.eye(3), np.zeros(3))
_STAYED_CHI2 = 16.3  # chance exceeds it once in a thousand, with three degrees of freedom
_BEND_RAD = 1e-4  # how far a survey's errors may bend the block, over the range
_FAR = 5.0  # if the other targets moved this many tolerances, none ended within one by chance
_LEAST_HEIGHTS = 7
_CREEP_SIGMAS = 5.0


@dataclass(frozen=True)
class Priors:
    """`motion` roughly brings the block from the new survey's frame to where these would have it.

    `cost` is the χ² between two priors of one point, which merging them would hide.
    """

    by: tuple[Means, ...] = ()
    motion: Similarity = STILL
    control: Mapping[int, PointPrior] = field(default_factory=dict)
    poses: Mapping[int, PosePrior] = field(default_factory=dict)
    cost: float = 0.0

    def __add__(self, other: "Priors") -> "Priors":
        control, cost = {**self.control, **other.control}, self.cost + other.cost
        for n in self.control.keys() & other.control.keys():
            one, two = self.control[n], other.control[n]
            apart, weight = two.position - one.position, np.linalg.inv(one.covariance + two.covariance)
            gain, cost = one.covariance @ weight, cost + float(apart @ weight @ apart)
            control[n] = PointPrior(one.position + gain @ apart, gain @ two.covariance)
        return Priors(self.by + other.by, self.motion, control, {**self.poses, **other.poses}, cost)


def by_surveys(site: Site, orientation: Orientation, reference: Earlier) -> Priors:
    """The reference's frame has the old survey's error. Each of n targets takes n times its variance.

    Heights take their σ from their own residuals, since the photos' errors in depth swell those in plan.
    """
    model, then, block = reference.model, reference.handover, orientation.solution.block
    inside = block_mean(model.region.astype(np.float32), coarse_factor(model.grid)) > 0
    old = (model.frame_modes[inside].mean(0, dtype=float) ** 2).sum(-1)
    if variances := _height_variances(then.survey or (), then.targets, then.origin):
        weights = [
            1 / variances[t.label] for t in then.survey or () if t.label in variances and t.role == "control"
        ]
        old[2] = min(old[2], 1 / sum(weights)) if weights else old[2]
    measured = {orientation.labels[n]: prior for n, prior in measured_targets(orientation).items()}
    new, control = _height_variances(site.targets, measured, then.origin), {}
    for n, prior in widened(block.control, orientation.check_excess).items():
        variance = np.diag(prior.covariance).copy()
        variance[2] = new.get(orientation.labels[n], variance[2])
        control[n] = replace(prior, covariance=np.diag(variance + len(block.control) * old))
    return Priors(("surveys",), control=control)


def _height_variances(
    survey: Sequence[Target], measured: Mapping[str, PointPrior], origin: Floats
) -> dict[str, float]:
    """As stated, or as much larger as the residuals show. Empty if they are too few to show it."""
    seen = [target for target in survey if target.label in measured and not target.plan_only]
    if len(seen) < _LEAST_HEIGHTS:
        return {}
    stated = np.maximum([target.sigmas[2] for target in seen], FIXED_SIGMA) ** 2
    squares = np.square([measured[t.label].position[2] + origin[2] - t.position[2] for t in seen]) / stated
    sound = squares < _FAR**2 * max(1, 2 * np.median(squares))
    # The frame takes up three residuals, and the stated σ counts as three.
    factor = max(1.0, (squares[sound].sum() + 3) / sound.sum())
    return {
        t.label: factor * float(v) for t, v, is_sound in zip(seen, stated, sound, strict=True) if is_sound
    }


def by_targets(
    settings: Settings, orientation: Orientation, setup: Setup, surveys: Priors
) -> tuple[Priors | None, list[int]]:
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
        fits_of_triples(source, target), key=lambda m: np.minimum(chi2(m), _STAYED_CHI2).sum(), default=STILL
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
        motion, near = STILL, (tests := chi2(STILL, frame)) < _STAYED_CHI2
        near &= stands_out(tests, near)
    stayed = {n: prior for n, prior, stays in zip(both, before, near, strict=True) if stays}
    control = {n: prior for n, prior in stayed.items() if n in orientation.control}
    if not fixes_frame(np.reshape([prior.position for prior in control.values()], (-1, 3))):
        motion = STILL
    return Priors(("targets",), motion, control) if control else None, list(stayed)


def by_cameras(settings: Settings, orientation: Orientation, setup: Setup, history: History) -> Priors | None:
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
    return Priors(("cameras",), Similarity(1.0, rotation, shift), poses=poses)
