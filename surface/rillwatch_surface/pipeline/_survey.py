"""A hand-held survey's way to an adjusted block. From there on it is measured as a rig's epoch is."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rillwatch_surface._adjustment.block import Observations, PointPrior
from rillwatch_surface._adjustment.bundle import adjust
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.datum import datum_relations
from rillwatch_surface._sfm.fine import WeakPhotosError, adjusted
from rillwatch_surface._sfm.frame import by_tape, by_targets
from rillwatch_surface._sfm.lenses import LensState
from rillwatch_surface._sfm.naming import Shown
from rillwatch_surface._sfm.orientation import LEAST_SURVEY_PHOTOS, Orientation, Start
from rillwatch_surface._sfm.shape import find_shape
from rillwatch_surface._sfm.similarity import Similarity
from rillwatch_surface._sfm.tape import relation
from rillwatch_surface._targets.marks import Detections
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.model import Site
from rillwatch_surface.model._view import View
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._photos import Opened
from rillwatch_surface.pipeline._start import expected_targets


def orient_survey(site: Site, opened: Sequence[Opened], history: History) -> Orientation:
    views: Sequence[View] = [one.view for one in opened if one.view]
    guessed = {one.photo.camera for one in opened if one.focal_guessed}
    states: dict[str, LensState] = {
        view.photo.camera: "refocused" if view.photo.camera in site.lenses else "unknown" for view in views
    }
    views, model = find_shape(views, states, guessed)
    views, cameras = [views[photo] for photo in model.cameras], list(model.cameras.values())
    expected, datum = expected_targets(site, history), site.settings.datum
    named = {*expected, *(label for one in site.constraints for label in one.labels)}
    named |= {*filter(None, (datum.origin, datum.x_axis, *datum.level))} if datum else set()
    shown = in_threads(lambda view: Shown.by(view, named, site.marks.get(view.photo.name, {})), views)
    control = set(expected) - {target.label for target in site.targets if target.role == "check"}
    if expected or datum is None:
        known = {label: prior.position for label, prior in expected.items()}
        frame, found = by_targets(cameras, shown, known, control)
    else:
        frame, found = by_tape(cameras, shown, datum, site.constraints, model.ground)
    cameras = [frame.camera(camera) for camera in cameras]
    places = {label: _unseen(label, prior, cameras, shown) for label, prior in expected.items()}
    places |= {label: frame.points(place) for label, place in found.items()}
    index = {label: n for n, label in enumerate(places)}
    start = Start(
        photos=[
            Detections(view, own.discs, {index[n]: at for n, at in own.marks.items() if n in index})
            for view, own in zip(views, shown, strict=True)
        ],
        cameras=cameras,
        labels=list(places),
        expected=[expected.get(label) or PointPrior(at, np.zeros((3, 3))) for label, at in places.items()],
        places=np.array(list(places.values())),
        control=frozenset(index[label] for label in control),
        lenses=states | dict.fromkeys(guessed, "guessed"),
        options=site.settings.engine,
        errors=site.settings.errors,
        hand_held=True,
        unsurveyed=frozenset(n for label, n in index.items() if label not in expected),
    )
    # A later survey takes its frame from the reference's targets, so that the tape's error cancels.
    start = start if history.reference else _with_tape(start, site, index)
    ties = model.renumbered()
    with suppress(np.linalg.LinAlgError):
        while len(cameras) >= LEAST_SURVEY_PHOTOS:
            try:
                return adjusted(start, cameras, ties, 1.0)
            except WeakPhotosError as error:
                kept = [n for n in range(len(cameras)) if n not in error.photos]
                cameras, ties = [cameras[n] for n in kept], _of_photos(ties, kept)
                start = replace(start, photos=[start.photos[n] for n in kept], cameras=cameras)
    raise UnmeasurableError("failed", "The photos share too little to fix their positions.")


def _of_photos(ties: Observations, photos: Sequence[int]) -> Observations:
    """What these photos share, numbered without gaps."""
    ties = ties.where(np.isin(ties.photo, photos))
    ties = ties.where(np.bincount(ties.point)[ties.point] >= 2)
    point = np.unique(ties.point, return_inverse=True)[1]
    return replace(ties, photo=np.searchsorted(photos, ties.photo), point=point)


def _unseen(label: str, prior: PointPrior, cameras: Sequence[Camera], shown: Sequence[Shown]) -> Floats:
    """Where to start a target that no two photos agree on: on the ray of its only mark, if it has one."""
    rays = [(c, own.marks[label]) for c, own in zip(cameras, shown, strict=True) if label in own.marks]
    if len(rays) != 1:
        return prior.position
    ((camera, pixel),) = rays
    return camera.centre + camera.directions(np.array(pixel)) * abs(camera.local(prior.position)[2])


def _with_tape(start: Start, site: Site, index: Mapping[str, int]) -> Start:
    measured = [
        found for one in site.constraints if one.role == "control" and (found := relation(one, index))
    ]
    datum = site.settings.datum
    defined, claimed = datum_relations(datum, site.constraints, index) if datum else ((), ())
    return replace(start, relations=(*measured, *claimed), datum=defined)


def moved_as_one(orientation: Orientation, motion: Similarity, origin: Floats) -> Orientation:
    """Cameras, points and control after a rigid motion, which is in map coordinates."""
    local, block = replace(motion, shift=motion.points(origin) - origin), orientation.solution.block
    control = {
        point: PointPrior(local.points(p.position), local.rotation @ p.covariance @ local.rotation.T)
        for point, p in block.control.items()
    }
    cameras = tuple(local.camera(camera) for camera in block.cameras)
    block = replace(block, cameras=cameras, points=local.points(block.points), control=control)
    return replace(orientation, solution=adjust(block))
