"""Each photo's marks, from the user or from its discs, and the first poses that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from rillwatch_surface._targets.centres import true_centres
from rillwatch_surface._targets.discs import Disc
from rillwatch_surface._targets.labelling import LEAST_TARGETS, label
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._poses import resect, resect_robustly
from rillwatch_surface.model._view import View

_GIVEN_SIGMA_PX = 0.5  # a careful click; the adjustment's residuals correct it
_KNOCKED_RAD = 0.025  # how far from its place a target is still recognised: 25 cm at 10 m
_ALONE_RAD = 0.004  # the same if one photo alone sees it, since nothing else would expose a stone


@dataclass(frozen=True)
class Detections:
    """What one photo shows of the targets. `given` marks and `coded` discs are by the target's index."""

    view: View
    discs: Sequence[Disc]
    given: Mapping[int, tuple[float, float]]
    coded: Mapping[int, Disc] = field(default_factory=dict)

    @property
    def centres(self) -> Floats:
        return np.reshape([disc.ellipse.centre for disc in self.discs], (-1, 2))


@dataclass(frozen=True)
class Mark:
    photo: int
    target: int
    pixel: Floats
    sigma_px: float
    disc: Disc | None


def first_poses(
    photos: Sequence[Detections], targets: Floats, earlier: Mapping[str, Camera]
) -> list[list[Camera]]:
    """For each photo, the poses that its targets allow: one, none, or several if the layout is symmetric."""
    poses: list[list[Camera]] = [[] for _ in photos]
    for index, photo in enumerate(photos):
        if len(photo.given) >= LEAST_TARGETS:
            known = photo.view.lens, targets[list(photo.given)], np.array(list(photo.given.values()))
            camera = resect_robustly(*known, LEAST_TARGETS) or resect(*known)
            poses[index] = [camera] if camera else []
        elif len(photo.coded) >= LEAST_TARGETS:
            # Most must agree, since the survey's labels may be numbers that are not the rings'.
            centres = np.array([disc.ellipse.centre for disc in photo.coded.values()])
            least = max(LEAST_TARGETS, 2 * len(centres) // 3 + 1)
            camera = resect_robustly(photo.view.lens, targets[list(photo.coded)], centres, least)
            poses[index] = [camera] if camera else []
    # The photos with most discs go first, and then tell the others which way the rig faces.
    for index in sorted(range(len(photos)), key=lambda index: -len(photos[index].discs)):
        photo = photos[index]
        if not poses[index]:
            hints = [camera for name, camera in earlier.items() if name == photo.view.photo.camera]
            hints += [found[0] for found in poses if len(found) == 1]
            cameras = [naming.camera for naming in label(photo.view.lens, targets, photo.centres, hints)]
            poses[index] = [camera for camera in cameras if _agrees(camera, photo, targets)] or cameras
    sure = [found[0] for found in poses if len(found) == 1]
    for index, photo in enumerate(photos):
        if sure and len(poses[index]) > 1:
            poses[index] = [naming.camera for naming in label(photo.view.lens, targets, photo.centres, sure)]
    return poses


def _agrees(camera: Camera, photo: Detections, targets: Floats) -> bool:
    """Whether the user's marks, too few for a pose, lie where this pose puts them."""
    apart = (np.linalg.norm(camera.project(targets[target]) - pixel) for target, pixel in photo.given.items())
    return all(distance < _KNOCKED_RAD * camera.lens.f for distance in apart)


def place_marks(photos: Sequence[Detections], cameras: Sequence[Camera], targets: Floats) -> list[Mark]:
    """The user's marks, and for every other target the disc that lies where it should be."""
    marks = [
        Mark(index, target, np.array(pixel), _GIVEN_SIGMA_PX, None)
        for index, photo in enumerate(photos)
        for target, pixel in photo.given.items()
    ]
    found: dict[int, list[tuple[int, Disc, float]]] = {}
    for index, (photo, camera) in enumerate(zip(photos, cameras, strict=True)):
        shown = np.flatnonzero(camera.sees(targets, -_ALONE_RAD * camera.lens.f))
        if not len(shown) or not photo.discs:
            continue
        apart = (
            np.linalg.norm(camera.project(targets[shown])[:, None] - photo.centres, axis=-1) / camera.lens.f
        )
        for row, disc in enumerate(apart.argmin(1)):
            rivals = np.concatenate([np.delete(apart[:, disc], row), np.delete(apart[row], disc), [np.inf]])
            if apart[row, disc] < min(_KNOCKED_RAD, rivals.min() / 2) and shown[row] not in photo.given:
                found.setdefault(int(shown[row]), []).append((index, photo.discs[disc], apart[row, disc]))
    for target, seen in found.items():
        if len(seen) > 1 or seen[0][2] < _ALONE_RAD:
            centres = true_centres([cameras[index] for index, _, _ in seen], [d.ellipse for _, d, _ in seen])
            marks += [
                Mark(index, target, centre, disc.sigma_px, disc)
                for (index, disc, _), centre in zip(seen, centres, strict=True)
            ]
    return marks
