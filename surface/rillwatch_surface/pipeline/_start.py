"""A rig's way to an adjusted block: its targets, its first poses, and whether snow lies."""

from collections.abc import Collection, Sequence

import numpy as np

from rillwatch_surface._adjustment.block import PointPrior
from rillwatch_surface._cover.classes import colourless, snowy
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.fine import NO_MATCH
from rillwatch_surface._sfm.lenses import LensState
from rillwatch_surface._sfm.orient import orient
from rillwatch_surface._sfm.orientation import Orientation, Start
from rillwatch_surface._targets.discs import find_discs
from rillwatch_surface._targets.labelling import LEAST_TARGETS
from rillwatch_surface._targets.marks import Detections, Mark, first_poses, place_marks
from rillwatch_surface._targets.rings import labels_by_code, unique
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, Plane
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.model import Settings, Site
from rillwatch_surface.model._site import region_of
from rillwatch_surface.model._view import View
from rillwatch_surface.pipeline._handover import Setup
from rillwatch_surface.pipeline._history import History
from rillwatch_surface.pipeline._photos import Opened
from rillwatch_surface.pipeline._unannounced import TargetsMovedError

FIXED_SIGMA = 1e-7
_SET_UP_ANEW_RAD = 0.03
_MOST_CAST = 1.25  # between a white disc's channels; more is mud or clipping


def orient_rig(site: Site, opened: Sequence[Opened], history: History) -> Orientation:
    photos = find_targets(site, [one.view for one in opened if one.view])
    return orient_detected(site, photos, {one.photo.camera for one in opened if one.unannounced}, history)


def orient_detected(
    site: Site, photos: Sequence[Detections], replaced: set[str], history: History
) -> Orientation:
    start = _prepare(site, photos, replaced, history)
    try:
        return orient(start)
    except UnmeasurableError:
        if start.held:
            raise _no_control(photos, site, history) from None
        raise


def find_targets(site: Site, views: Sequence[View]) -> list[Detections]:
    index = {target.label: n for n, target in enumerate(site.targets)}

    def look(view: View) -> Detections:
        marks = site.marks.get(view.photo.name, {})
        given = {index[label]: pixel for label, pixel in marks.items() if label in index}
        discs = find_discs(view, len(index)) if len(given) < len(index) else []
        coded = unique((disc.number, disc) for disc in discs)
        named = {index[label]: coded[n] for n, label in labels_by_code(index).items() if n in coded}
        return Detections(view, discs, given, named)

    return in_threads(look, views)


def setup_targets(setup: Setup, settings: Settings, repeated: Collection[str] = ()) -> dict[str, PointPrior]:
    """Where a setup measured its targets. Its error cancels for those whose marks are `repeated`."""
    centres, priors = np.array([camera.centre for camera in setup.cameras.values()]), {}
    for label, measured in setup.targets.items():
        drift = settings.errors.target_drift_rad * np.linalg.norm(measured.position - centres, axis=1).mean()
        covariance = drift**2 * np.eye(3) + (0 if label in repeated else measured.covariance)
        priors[label] = PointPrior(measured.position, covariance)
    return priors


def expected_targets(site: Site, history: History, repeated: Collection[str] = ()) -> dict[str, PointPrior]:
    """The survey, if it is a new one. Otherwise the setup's own measurement, so that survey error cancels."""
    origin, setup = history.origin(site), None if history.repair.resurveyed else history.setup
    surveyed = {
        target.label: PointPrior(
            np.array(target.position) - origin, np.diag(np.maximum(target.sigmas, FIXED_SIGMA) ** 2)
        )
        for target in site.targets
    }
    return surveyed | (setup_targets(setup, site.settings, repeated) if setup else {})


def _prepare(site: Site, photos: Sequence[Detections], replaced: set[str], history: History) -> Start:
    """`replaced` are the cameras that are no longer those of their lens files."""
    origin, setup, new = history.origin(site), history.setup, replaced | history.repair.cameras
    by_label, last = expected_targets(site, history), history.last_cameras(origin)
    targets = np.reshape([by_label[target.label].position for target in site.targets], (-1, 3))
    options = first_poses(photos, targets, last)
    cameras = [poses[0] if len(poses) == 1 else None for poses in options]
    held = sum(camera is not None for camera in cameras) < 2
    if held:
        cameras = [
            None if photo.view.photo.camera in new else _last_pose(photo.view, last) for photo in photos
        ]
    placed = [(photo, camera) for photo, camera in zip(photos, cameras, strict=True) if camera]
    white = _white(placed, targets)
    if "snow" in site.settings.masks:
        _refuse_snow(site, photos, placed, white, history, origin)
    if len(placed) < 2:
        raise _no_control(photos, site, history, symmetric=any(len(poses) > 1 for poses in options))
    labels = [target.label for target in site.targets]
    names = [photo.view.photo.camera for photo in photos]
    if setup and not held:
        replaced = replaced | (_zoomed(placed, setup, targets, site.settings) - history.repair.cameras)
        new |= replaced
    stayed = (set(names) & set(setup.cameras)) - _moved(placed, setup) - new if setup else set()
    systematic = {name: setup.systematic[name] for name in stayed if setup and name in setup.systematic}
    states: dict[str, LensState] = {name: "refined" if name in stayed else "calibrated" for name in names}
    if len(systematic) == len(photos):
        repeated = {label for errors in systematic.values() for label in errors.marks}
        by_label = expected_targets(site, history, repeated)
    return Start(
        photos=photos,
        cameras=cameras,
        labels=labels,
        expected=[by_label[label] for label in labels],
        places=targets,
        control=frozenset(n for n, target in enumerate(site.targets) if target.role == "control"),
        lenses=states | dict.fromkeys(replaced, "replaced"),
        options=site.settings.engine,
        errors=site.settings.errors,
        held=held,
        relocated={labels.index(label): p for label, p in history.moved.items() if label in labels},
        systematic=systematic,
    )


def _moved(placed: Sequence[tuple[Detections, Camera]], setup: Setup) -> set[str]:
    """The cameras that were set up anew, so that their lenses' errors fall on other ground."""
    return {
        photo.view.photo.camera
        for photo, now in placed
        if (then := setup.cameras.get(photo.view.photo.camera))
        and then.camera_from_world[2] @ now.camera_from_world[2] < np.cos(_SET_UP_ANEW_RAD)
    }


def _zoomed(
    placed: Sequence[tuple[Detections, Camera]], setup: Setup, targets: Floats, settings: Settings
) -> set[str]:
    """The cameras that seem to have moved along their axes. Over flat ground, a new focal length looks so."""
    cameras = {name: now for photo, now in placed if (name := photo.view.photo.camera) in setup.cameras}
    if 2 * len(_moved(placed, setup)) > len(cameras):  # the rig was set up anew, so its shifts show nothing
        return set()
    shifts = {name: now.centre - setup.cameras[name].centre for name, now in cameras.items()}
    common, found = np.median(list(shifts.values()), axis=0) if len(shifts) > 2 else np.zeros(3), set()
    for name, now in cameras.items():
        *aside, along = now.camera_from_world @ (shifts[name] - common)
        least = settings.engine.focal_jump_share * np.median(now.local(targets)[:, 2])
        found |= {name} if abs(along) > max(least, 2 * np.hypot(*aside)) else set()
    return found


def shows_most_targets(photos: Sequence[Detections], targets: int) -> bool:
    return sum(len(photo.discs) > max(LEAST_TARGETS, targets / 2) for photo in photos) >= 2


def _no_control(
    photos: Sequence[Detections], site: Site, history: History, symmetric: bool = False
) -> UnmeasurableError:
    if symmetric:
        reason = "The targets' layout looks alike from several sides. Name one target in marks.csv."
    elif (most := max(len(photo.discs) + len(photo.given) for photo in photos)) < LEAST_TARGETS:
        reason = f"At most {most} targets were found in a photo, and {LEAST_TARGETS} are needed."
    elif history.setup and not history.repair.resurveyed and shows_most_targets(photos, len(site.targets)):
        return TargetsMovedError("no control", NO_MATCH)
    else:
        reason = NO_MATCH
    return UnmeasurableError("no control", reason)


def _last_pose(view: View, last: dict[str, Camera]) -> Camera | None:
    camera = last.get(view.photo.camera)
    return Camera(view.lens, camera.camera_from_world, camera.centre) if camera else None


def _white(placed: Sequence[tuple[Detections, Camera]], targets: Floats) -> Floats | None:
    photos = [photo for photo, _ in placed]
    return white_of(photos, place_marks(photos, [camera for _, camera in placed], targets))


def white_of(photos: Sequence[Detections], marks: Sequence[Mark]) -> Floats | None:
    """The colour of the targets' discs, if enough were found."""
    colours = [photos[mark.photo].view.colour_at(mark.pixel) for mark in marks if mark.disc]
    if len(colours) < LEAST_TARGETS:
        return None
    white = np.median(colours, axis=0) + 1
    return white if white.max() < _MOST_CAST * white.min() else np.full(3, white.max())


def _refuse_snow(
    site: Site,
    photos: Sequence[Detections],
    placed: Sequence[tuple[Detections, Camera]],
    white: Floats | None,
    history: History,
    origin: Floats,
) -> None:
    if placed:
        region = region_of(site)
        grid = Grid.around(region, float(np.ptp(region, axis=0).max()) / 60)
        plane = Plane.through(np.array([target.position for target in site.targets]) - origin)
        points = plane.lift(np.stack(np.meshgrid(*grid.centres()), -1)[grid.inside(region)] - origin[:2])
        colours = np.concatenate([p.view.colour_at(c.project(points[c.sees(points)])) for p, c in placed])
    else:
        colours = np.concatenate([photo.view.colour[::32, ::32].reshape(-1, 3) for photo in photos])
    if not len(colours):
        return
    most = site.settings.engine.most_snow_share
    if white is not None:
        share = snowy(colours, white).mean()
    else:
        # The camera exposes snow to grey. With the targets buried, only the loss of the soil's colour tells.
        was_grey = history.latest is not None and history.latest.colourless > most / 2
        monochrome = np.array_equal(colours[:, 0], colours[:, 2])
        marked = any(photo.given for photo in photos)
        share = 0 if was_grey or monochrome or marked else colourless(colours, None).mean()
    if share > most:
        raise UnmeasurableError("snow", f"Snow covers {share:.0%} of the plot.")
