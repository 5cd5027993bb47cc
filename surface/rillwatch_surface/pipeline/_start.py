"""What is known of a rig's epoch before its adjustment: targets, first poses, and whether snow lies."""

from collections.abc import Collection, Sequence

import numpy as np

from rillwatch_surface._adjustment.block import PointPrior
from rillwatch_surface._cover.classes import colourless, snowy
from rillwatch_surface._errors import UnmeasurableError
from rillwatch_surface._sfm.fine import NO_MATCH
from rillwatch_surface._sfm.orientation import Start
from rillwatch_surface._targets.discs import find_discs
from rillwatch_surface._targets.labelling import LEAST_TARGETS
from rillwatch_surface._targets.marks import Evidence, Mark, first_poses, place_marks
from rillwatch_surface._targets.rings import labels_by_code, unique
from rillwatch_surface.geometry import Grid
from rillwatch_surface.geometry._arrays import Floats
from rillwatch_surface.geometry._camera import Camera, Plane
from rillwatch_surface.geometry._compiled import in_threads
from rillwatch_surface.model import Site
from rillwatch_surface.model._site import region_of
from rillwatch_surface.model._view import View
from rillwatch_surface.pipeline._handover import Handover, History

_FIXED_SIGMA = 1e-7
_SET_UP_ANEW_RAD = 0.03
_MOST_CAST = 1.25  # between a white disc's channels; more is mud or clipping


def origin_of(site: Site, history: History) -> Floats:
    """A point near the plot. Working from it keeps map coordinates out of the arithmetic."""
    if history.reference:
        return history.reference.handover.origin
    return np.mean([target.position for target in site.targets] or [(0.0, 0.0, 0.0)], axis=0).round()


def find_targets(site: Site, views: Sequence[View]) -> list[Evidence]:
    index = {target.label: n for n, target in enumerate(site.targets)}

    def look(view: View) -> Evidence:
        marks = site.marks.get(view.photo.name, {})
        given = {index[label]: pixel for label, pixel in marks.items() if label in index}
        discs = find_discs(view, len(index)) if len(given) < len(index) else []
        coded = unique((disc.number, disc) for disc in discs)
        named = {index[label]: coded[n] for n, label in labels_by_code(index).items() if n in coded}
        return Evidence(view, discs, given, named)

    return in_threads(look, views)


def expected_targets(
    site: Site, history: History, origin: Floats, repeated: Collection[str] = ()
) -> dict[str, PointPrior]:
    """Where the reference epoch measured each target, so that survey error cancels, or else the survey.

    The error of that measurement cancels too for the targets whose marks are `repeated`.
    """
    expected = {
        target.label: PointPrior(
            np.array(target.position) - origin, np.diag(np.maximum(target.sigmas, _FIXED_SIGMA) ** 2)
        )
        for target in site.targets
    }
    if history.reference:
        handover = history.reference.handover
        centres = np.array([camera.centre for camera in handover.cameras.values()])
        for label, measured in handover.targets.items():
            wander = (
                site.settings.errors.target_drift_rad
                * np.linalg.norm(measured.position - centres, axis=1).mean()
            )
            covariance = wander**2 * np.eye(3) + (0 if label in repeated else measured.covariance)
            expected[label] = PointPrior(measured.position, covariance)
    return expected


def prepare(site: Site, photos: Sequence[Evidence], history: History, origin: Floats) -> Start:
    """The start of a rig's adjustment."""
    by_label, last = expected_targets(site, history, origin), history.last_cameras(origin)
    targets = np.reshape([by_label[target.label].position for target in site.targets], (-1, 3))
    options = first_poses(photos, targets, last)
    cameras = [poses[0] if len(poses) == 1 else None for poses in options]
    held = sum(camera is not None for camera in cameras) < 2
    if held:
        cameras = [_last_pose(photo.view, last) for photo in photos]
    placed = [(photo, camera) for photo, camera in zip(photos, cameras, strict=True) if camera]
    white = _white(placed, targets)
    if "snow" in site.settings.masks:
        _refuse_snow(site, photos, placed, white, history, origin)
    if len(placed) < 2:
        raise no_control(photos, symmetric=any(len(poses) > 1 for poses in options))
    labels = [target.label for target in site.targets]
    names = [photo.view.photo.camera for photo in photos]
    stayed, imprints = set(), {}
    if history.reference:
        handover = history.reference.handover
        stayed = (set(names) & set(handover.cameras)) - _moved(placed, handover)
        imprints = {name: handover.imprints[name] for name in stayed if name in handover.imprints}
    if len(imprints) == len(photos):
        repeated = {label for imprint in imprints.values() for label in imprint.marks}
        by_label = expected_targets(site, history, origin, repeated)
    return Start(
        photos=photos,
        cameras=cameras,
        labels=labels,
        expected=[by_label[label] for label in labels],
        places=targets,
        control=frozenset(n for n, target in enumerate(site.targets) if target.role == "control"),
        lenses={name: "refined" if name in stayed else "calibrated" for name in names},
        options=site.settings.engine,
        errors=site.settings.errors,
        held=held,
        relocated={labels.index(label): p for label, p in history.moved.items() if label in labels},
        imprints=imprints,
    )


def _moved(placed: Sequence[tuple[Evidence, Camera]], reference: Handover) -> set[str]:
    """The cameras that were set up anew, so that their lenses' errors fall on other ground."""
    return {
        photo.view.photo.camera
        for photo, now in placed
        if (then := reference.cameras.get(photo.view.photo.camera))
        and then.camera_from_world[2] @ now.camera_from_world[2] < np.cos(_SET_UP_ANEW_RAD)
    }


def no_control(photos: Sequence[Evidence], symmetric: bool = False) -> UnmeasurableError:
    if symmetric:
        reason = "The targets' layout looks alike from several sides. Name one target in marks.csv."
    elif (most := max(len(photo.discs) + len(photo.given) for photo in photos)) < LEAST_TARGETS:
        reason = f"At most {most} targets were found in a photo, and {LEAST_TARGETS} are needed."
    else:
        reason = NO_MATCH
    return UnmeasurableError("no control", reason)


def _last_pose(view: View, last: dict[str, Camera]) -> Camera | None:
    camera = last.get(view.photo.camera)
    return Camera(view.lens, camera.camera_from_world, camera.centre) if camera else None


def _white(placed: Sequence[tuple[Evidence, Camera]], targets: Floats) -> Floats | None:
    photos = [photo for photo, _ in placed]
    return white_of(photos, place_marks(photos, [camera for _, camera in placed], targets))


def white_of(photos: Sequence[Evidence], marks: Sequence[Mark]) -> Floats | None:
    """The colour of the targets' discs, if enough were found."""
    colours = [photos[mark.photo].view.colour_at(mark.pixel) for mark in marks if mark.disc]
    if len(colours) < LEAST_TARGETS:
        return None
    white = np.median(colours, axis=0) + 1
    return white if white.max() < _MOST_CAST * white.min() else np.full(3, white.max())


def _refuse_snow(
    site: Site,
    photos: Sequence[Evidence],
    placed: Sequence[tuple[Evidence, Camera]],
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
