"""How the survey fits the photos, by the adjustment that would measure them."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np

from rillwatch_surface._adjustment.control import FAR_WORSE
from rillwatch_surface._sfm.orientation import Orientation
from rillwatch_surface._targets.discs import Disc
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, intersect
from rillwatch_surface.model import Site
from rillwatch_surface.planning._check.findings import Problem, SurveyFit

_SAME_DISC_RAD = 0.001
_SIZE_RATIO = 1.35  # a disc within this of the named ones' size is one of the set
_LIKE_CONTRAST = 0.4  # of theirs


def judge_survey(site: Site, orientation: Orientation, origin: Floats) -> tuple[SurveyFit, list[Problem]]:
    block = orientation.solution.block
    counts, targets = block.observations.counts(len(block.points)), site.targets
    offsets = {
        target.label: (block.points[n] + origin - target.position)[: 2 if target.plan_only else 3]
        for n, target in enumerate(targets)
        if counts[n] > 1
    }
    residuals = {label: float(np.linalg.norm(offset)) for label, offset in offsets.items()}
    wrong = [targets[n].label for n in orientation.rejected]
    unseen = {t.label: t.position for n, t in enumerate(targets) if not counts[n] and t.label not in wrong}
    rest = [value for label, value in residuals.items() if label not in wrong]
    rms, advice = float(np.sqrt(np.mean(np.square(rest)))) if rest else None, []
    for label in wrong:
        off = f"{1000 * residuals[label]:.0f} mm from" if label in residuals else "not at"
        advice.append(
            f"Target {label} stands {off} its place in the survey. Look for a slip, or survey it again."
        )
    for place in _unnamed_discs(orientation) + origin if unseen else ():
        if unseen:
            label = min(unseen, key=lambda label: np.linalg.norm(place - unseen[label]))
            wrong.append(label)
            residuals[label] = float(np.linalg.norm(place - unseen.pop(label)))
            advice.append(
                f"Target {label} is not where the survey puts it, and a target without a name stands at "
                f"{', '.join(f'{along:.2f}' for along in place)}. Look for a slip, or survey it again."
            )
    if rms and orientation.control_excess >= FAR_WORSE:
        advice.append(
            f"The survey fits the photos to {1000 * rms:.0f} mm, where it claims "
            f"{1000 * np.median([target.sigma for target in targets]):.2g} mm. Survey the targets again, and "
            "make sure that each camera has its own lens file."
        )
    fit = SurveyFit(rms=rms, residuals=residuals, wrong=tuple(wrong), unseen=tuple(unseen))
    return fit, [Problem(camera=None, kind="control", advice=one) for one in advice]


def _unnamed_discs(orientation: Orientation) -> Floats:
    """Where discs stand that are like the named ones and that several photos agree on."""
    cameras, points = orientation.cameras, orientation.solution.block.points
    named = [(mark.disc, cameras[mark.photo], points[mark.target]) for mark in orientation.marks if mark.disc]
    if not named:
        return np.empty((0, 3))
    size, contrast = np.median([(_radius(*one), one[0].contrast) for one in named], axis=0)
    taken = {id(disc) for disc, _, _ in named}
    spare = [
        [disc for disc in photo.discs if id(disc) not in taken and disc.contrast > _LIKE_CONTRAST * contrast]
        for photo in orientation.photos
    ]
    found: list[Floats] = []
    for place, disc, camera in _meetings(cameras, spare):
        is_new = all(
            np.linalg.norm(place - other) > 4 * size for other in (*found, *(one[2] for one in named))
        )
        if is_new and abs(np.log(_radius(disc, camera, place) / size)) < np.log(_SIZE_RATIO):
            found.append(place)
    return np.reshape(found, (-1, 3))


def _meetings(
    cameras: Sequence[Camera], spare: Sequence[Sequence[Disc]]
) -> Iterator[tuple[Floats, Disc, Camera]]:
    for a, b in combinations(range(len(cameras)), 2):
        for pair in product(spare[a], spare[b]):
            pixels, both = np.array([disc.ellipse.centre for disc in pair]), (cameras[a], cameras[b])
            place = intersect(both, np.arange(2), np.zeros(2, int), pixels, 1)[0]
            if all(
                c.local(place)[2] > 0 and np.linalg.norm(c.project(place) - pixel) < _SAME_DISC_RAD * c.lens.f
                for c, pixel in zip(both, pixels, strict=True)
            ):
                yield place, pair[0], cameras[a]


def _radius(disc: Disc, camera: Camera, place: Floats) -> float:
    return float(disc.ellipse.radii.max() * abs(camera.local(place)[2]) / camera.lens.f)
